# Lets k8s/base/nats use these files.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: nats-config
    files: [cluster.conf, common.conf, serve.sh]
