# The pilot, with NATS's accounts kept in step with settlement, so that homes can join by invitation.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../pilot/nats
  - community
  - policies.yaml
patches:
  - path: nats.yaml
