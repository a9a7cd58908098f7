# The accounts' container asks each settlement for its members' keys.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: logins
  namespace: wattcommons-nats
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: nats
  policyTypes: [Egress]
  egress:
    - ports: [{ port: 9471 }]
      to:
        - namespaceSelector: {}
          podSelector:
            matchLabels:
              app.kubernetes.io/name: wattcommons-settlement
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: logins
  namespace: pilot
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
