apiVersion: v1
kind: Namespace
metadata:
  name: siad-system
  labels:
    # Host paths, the host's network and CAP_BPF are beyond the baseline level.
    pod-security.kubernetes.io/enforce: privileged
