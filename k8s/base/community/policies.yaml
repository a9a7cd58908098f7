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
# The operator fetches prices and weather. A policy cannot name hosts, so this allows HTTPS to any public address.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: feeds
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: wattcommons-operator
  policyTypes: [Egress]
  egress:
    - ports: [{ port: 443 }]
      to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16]
        - ipBlock:
            cidr: 2000::/3
---
# Settlement mails documents, through a submission port at any public address.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mail
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: wattcommons-settlement
  policyTypes: [Egress]
  egress:
    - ports: [{ port: 465 }, { port: 587 }]
      to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16]
        - ipBlock:
            cidr: 2000::/3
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
---
# cert-manager answers an HTTP-01 challenge from a pod of its own, in this namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: certificate-challenge
spec:
  podSelector:
    matchLabels:
      acme.cert-manager.io/http01-solver: "true"
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 8089 }]
      from:
        - namespaceSelector:
            matchLabels:
              wattcommons/ingress: "true"
