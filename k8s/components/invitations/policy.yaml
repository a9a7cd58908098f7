# The accounts' container, beside NATS, asks settlement for its members' keys.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: logins
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: wattcommons-settlement
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 9471 }]
      from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: wattcommons-nats
