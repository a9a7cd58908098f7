# Settlement speaks plain HTTP, so its TLS ends here. Let the controller take bodies of 64 MiB.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: settlement
spec:
  # One of those that `kubectl get ingressclass` lists.
  ingressClassName: traefik
  tls:
    - hosts: [pilot.example.org]
      secretName: settlement-https
  rules:
    - host: pilot.example.org
      http:
        # Not all of /, which would publish /metrics.
        paths:
          - path: /v1
            pathType: Prefix
            backend: &settlement
              service: { name: settlement, port: { name: http } }
          - { path: /manager, pathType: Prefix, backend: *settlement }
          - { path: /member, pathType: Prefix, backend: *settlement }
          - { path: /, pathType: Exact, backend: *settlement }
