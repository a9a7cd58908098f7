apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: pilot
resources:
  - ../../pilot/community
components:
  - ../../../components/invitations
