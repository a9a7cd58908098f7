apiVersion: v1
kind: Namespace
metadata:
  name: wattcommons
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-dns
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    # To any address, since clusters put their resolver in different places.
    - ports:
        - { protocol: UDP, port: 53 }
        - { protocol: TCP, port: 53 }
