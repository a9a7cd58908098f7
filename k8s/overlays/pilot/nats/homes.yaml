# The homes' way in. The balancer must pass plain TCP, because NATS itself ends the TLS.
apiVersion: v1
kind: Service
metadata:
  name: nats-homes
spec:
  type: LoadBalancer
  selector:
    app.kubernetes.io/name: nats
  ports:
    - { name: client, port: 4222, targetPort: client }
