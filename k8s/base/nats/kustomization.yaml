# The NATS cluster that all communities share. Its namespace is part of its certificate's names.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: wattcommons-nats
resources:
  - ../../../deploy/nats
  - ../namespace
  - statefulset.yaml
  - services.yaml
  - policies.yaml
