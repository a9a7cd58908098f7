apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: second
resources:
  - ../../invitations/community
components:
  - ../../../components/service-monitors
patches:
  - target: { kind: Ingress }
    patch: |
      - { op: replace, path: /spec/rules/0/host, value: second.example.org }
      - { op: replace, path: /spec/tls/0/hosts/0, value: second.example.org }
