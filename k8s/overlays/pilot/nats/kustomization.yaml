apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: wattcommons-nats
resources:
  - ../../../base/nats
  - homes.yaml
configMapGenerator:
  - name: nats-accounts
    literals:
      - accounts.conf=include pilot.conf
patches:
  - target: { kind: StatefulSet, name: nats }
    patch: |
      - op: add
        path: /spec/template/spec/volumes/0/projected/sources/-
        value: { secret: { name: account-pilot } }
