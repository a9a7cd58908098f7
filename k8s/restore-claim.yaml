# An empty volume in place of a lost one, to restore into before the operator starts. For settlement's, change the name.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data-operator-0
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 20Gi }
