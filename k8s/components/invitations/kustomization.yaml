# A community's side of joining by invitation. NATS's side is in overlays/invitations.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - policy.yaml
patches:
  - target: { kind: StatefulSet, name: settlement }
    patch: |
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: "--public-nats=tls://nats.example.org:4222" }
