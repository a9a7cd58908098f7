# For a cluster with the Prometheus Operator. Add it to a community's `components`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - monitors.yaml
