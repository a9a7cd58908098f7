# One community's operator and settlement. An overlay gives each community a namespace.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../namespace
  - operator.yaml
  - settlement.yaml
  - backup.yaml
  - policies.yaml
patches:
  - path: shared.yaml
    target: { kind: StatefulSet }
