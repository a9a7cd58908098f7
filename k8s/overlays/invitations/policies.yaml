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
