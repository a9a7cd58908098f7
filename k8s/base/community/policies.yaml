apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: services
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/part-of: wattcommons
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{ port: 9470 }, { port: 9471 }]
      from:
        - namespaceSelector:
            matchLabels:
              wattcommons/monitoring: "true"
    - ports: [{ port: 9471 }]
      from:
        - namespaceSelector:
            matchLabels:
              wattcommons/ingress: "true"
  egress:
    - ports: [{ port: 4222 }]
      to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: wattcommons-nats
          podSelector:
            matchLabels:
              app.kubernetes.io/name: nats
---
# Each holds a copy of the market journal, so they leave one at a time. Neither blocks a drain for long.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: services
spec:
  minAvailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/part-of: wattcommons
