# What the operator and settlement have in common.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: each
spec:
  # A journal has one writer.
  replicas: 1
  # So that an update can replace a pod that is not ready.
  podManagementPolicy: Parallel
  template:
    metadata:
      labels:
        app.kubernetes.io/part-of: wattcommons
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: wattcommons
          image: wattcommons
          env:
            - { name: WATTCOMMONS_DATA, value: /data }
            - { name: WATTCOMMONS_KEYS, value: /etc/wattcommons/keys }
            - { name: WATTCOMMONS_CA_FILE, value: /etc/wattcommons/keys/ca.pem }
            - { name: WATTCOMMONS_NATS, value: "tls://nats.wattcommons-nats.svc:4222" }
            - { name: WATTCOMMONS_LOG_FORMAT, value: json }
            - { name: TMPDIR, value: /tmp }
          # A large store takes a while to open.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 10
            periodSeconds: 30
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { cpu: "2", memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: community, mountPath: /etc/wattcommons/community, readOnly: true }
            - { name: keys, mountPath: /etc/wattcommons/keys, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: community
          secret: { secretName: community, defaultMode: 0o440 }
        - name: tmp
          emptyDir: { sizeLimit: 4Gi }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
