# The pilot, and a second community on the same NATS cluster.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../pilot
  - second
configMapGenerator:
  - name: nats-accounts
    namespace: wattcommons-nats
    behavior: replace
    literals:
      - |
        accounts.conf=include pilot.conf
        include second.conf
patches:
  - target: { kind: StatefulSet, name: nats }
    patch: |
      - op: add
        path: /spec/template/spec/volumes/0/projected/sources/-
        value: { secret: { name: account-second } }
