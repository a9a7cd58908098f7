apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: operator
spec:
  # The alerts know the jobs by this label's value.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: wattcommons-operator
  endpoints:
    # A round can be over in seconds.
    - { port: http, interval: 2s, scrapeTimeout: 2s }
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: settlement
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: wattcommons-settlement
  endpoints:
    - { port: http, interval: 15s }
