# A namespace that admits only restricted pods, and no traffic but DNS until a policy allows it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
