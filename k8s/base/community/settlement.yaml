apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: settlement
spec:
  serviceName: settlement
  selector:
    matchLabels:
      app.kubernetes.io/name: wattcommons-settlement
  template:
    metadata:
      labels:
        app.kubernetes.io/name: wattcommons-settlement
    spec:
      containers:
        - name: wattcommons
          args:
            - settlement
            - --listen=0.0.0.0:9471
            - --community=/etc/wattcommons/community/community.toml
            - --market-days-only
          ports:
            - { name: http, containerPort: 9471 }
      volumes:
        - name: keys
          secret: { secretName: settlement-keys, defaultMode: 0o440 }
---
apiVersion: v1
kind: Service
metadata:
  name: settlement
  labels:
    app.kubernetes.io/name: wattcommons-settlement
spec:
  # Settlement is not ready while NATS is away, but still takes readings and gives exports.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: wattcommons-settlement
  ports:
    - { name: http, port: 9471, targetPort: http }
