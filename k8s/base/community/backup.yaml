# A checked backup each night, of which the newest 14 are kept. Copy them off the cluster too.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: backup
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      activeDeadlineSeconds: 14400
      template:
        metadata:
          labels:
            app.kubernetes.io/name: wattcommons-backup
        spec:
          restartPolicy: OnFailure
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            fsGroup: 65532
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: wattcommons
              image: wattcommons
              args:
                - backup
                - --url=http://settlement:9471
                - --token-file=/etc/wattcommons/keys/manager.token
                - --into=/backups
                - --keep=14
              resources:
                requests: { cpu: 100m, memory: 128Mi }
                limits: { cpu: "1", memory: 2Gi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: backups, mountPath: /backups }
                - { name: keys, mountPath: /etc/wattcommons/keys, readOnly: true }
                - { name: tmp, mountPath: /tmp }
          volumes:
            - name: backups
              persistentVolumeClaim: { claimName: backups }
            - name: keys
              secret:
                secretName: settlement-keys
                defaultMode: 0o440
                items: [{ key: manager.token, path: manager.token }]
            - name: tmp
              emptyDir: { sizeLimit: 20Gi }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: backups
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 20Gi }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: backup-to-settlement
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: wattcommons-backup
  policyTypes: [Egress]
  egress:
    - ports: [{ port: 9471 }]
      to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: wattcommons-settlement
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: settlement-from-backup
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: wattcommons-settlement
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 9471 }]
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: wattcommons-backup
