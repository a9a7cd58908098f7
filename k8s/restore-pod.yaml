# Holds a stopped operator's volume, to restore it. For settlement's or the backups', change the claim's name.
apiVersion: v1
kind: Pod
metadata:
  name: restore
spec:
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    runAsGroup: 65532
    fsGroup: 65532
    seccompProfile: { type: RuntimeDefault }
  containers:
    - name: wattcommons
      image: registry.example.org/wattcommons:0.1.0
      command: [sleep, infinity]
      resources:
        requests: { cpu: 100m, memory: 128Mi }
        limits: { cpu: "2", memory: 2Gi }
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: data, mountPath: /data }
        - { name: tmp, mountPath: /tmp }
  volumes:
    - name: data
      persistentVolumeClaim: { claimName: data-operator-0 }
    - name: tmp
      emptyDir: {}
