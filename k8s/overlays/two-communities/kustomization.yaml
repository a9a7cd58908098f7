# Two communities on one NATS cluster. The accounts' container keeps a mistake in one's keys from reaching the other.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../invitations
  - second
patches:
  - target: { kind: StatefulSet, name: nats }
    patch: |
      - op: add
        path: /spec/template/spec/volumes/-
        value: { name: second, secret: { secretName: logins-second, optional: true, defaultMode: 0o440 } }
      - op: add
        path: /spec/template/spec/containers/1/volumeMounts/-
        value: { name: second, mountPath: /etc/communities/second, readOnly: true }
