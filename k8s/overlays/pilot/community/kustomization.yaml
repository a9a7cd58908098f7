apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: pilot
resources:
  - ../../../base/community
  - ingress.yaml
images:
  - name: wattcommons
    newName: registry.example.org/wattcommons
    newTag: 0.1.0
patches:
  - target: { kind: StatefulSet, name: operator }
    patch: |
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: "--opens=15:00" }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: "--closes=18:00" }
# With the Prometheus Operator:
# components:
#   - ../../../components/service-monitors
