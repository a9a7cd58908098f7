# NATS and one community. `k8s/secrets` makes the Secrets that they name.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - nats
  - community
