# The pilot, with NATS's accounts kept in step with settlement, so that homes can join by invitation.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../pilot
  - policies.yaml
patches:
  - path: nats.yaml
  - target: { kind: StatefulSet, name: settlement, namespace: pilot }
    patch: |
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: "--public-nats=tls://nats.example.org:4222" }
