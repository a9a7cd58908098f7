apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: operator
spec:
  serviceName: operator
  selector:
    matchLabels:
      app.kubernetes.io/name: wattcommons-operator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: wattcommons-operator
    spec:
      containers:
        - name: wattcommons
          args:
            - operator
            - /etc/wattcommons/community/community.toml
            - --listen=0.0.0.0:9470
            - --replicas=3
          ports:
            - { name: http, containerPort: 9470 }
      volumes:
        - name: keys
          secret: { secretName: operator-keys, defaultMode: 0o440 }
---
apiVersion: v1
kind: Service
metadata:
  name: operator
  labels:
    app.kubernetes.io/name: wattcommons-operator
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: wattcommons-operator
  ports:
    - { name: http, port: 9470, targetPort: http }
