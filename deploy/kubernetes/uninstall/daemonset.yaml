# Detaches siad on every node. Delete the siad DaemonSet first.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: siad-uninstall
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: siad-uninstall
  template:
    metadata:
      labels:
        app.kubernetes.io/name: siad-uninstall
    spec:
      hostNetwork: true
      automountServiceAccountToken: false
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      initContainers:
        - name: detach
          image: siad-loader:0.1.0
          args: [detach]
          securityContext:
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [BPF, PERFMON, NET_ADMIN]
            seccompProfile:
              type: Unconfined
            appArmorProfile:
              type: Unconfined
            seLinuxOptions:
              type: spc_t
          volumeMounts:
            - name: bpffs
              mountPath: /sys/fs/bpf
      containers:
        # Becomes ready once detach has succeeded, which is what "kubectl rollout status" waits for.
        - name: done
          image: registry.k8s.io/pause:3.10
      volumes:
        - name: bpffs
          hostPath:
            path: /sys/fs/bpf
            type: Directory
