apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nats
  namespace: wattcommons-nats
spec:
  template:
    spec:
      containers:
        - name: nats
        - name: accounts
          image: registry.example.org/wattcommons:0.1.0
          args: [nats-accounts, /etc/communities, --out=/etc/nats-accounts/accounts.conf]
          env:
            - { name: WATTCOMMONS_LOG_FORMAT, value: json }
          resources:
            requests: { cpu: 10m, memory: 32Mi }
            limits: { cpu: 500m, memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: accounts, mountPath: /etc/nats-accounts }
            - { name: pilot, mountPath: /etc/communities/pilot, readOnly: true }
      volumes:
        - { name: accounts, projected: null, emptyDir: {} }
        # Each further community needs such a volume and its mount above. NATS starts even if a Secret is missing.
        - name: pilot
          secret: { secretName: logins-pilot, optional: true, defaultMode: 0o440 }
