# A pod whose connections all use siad. The kubelet must allow the sysctl:
#   allowedUnsafeSysctls: [net.ipv4.tcp_congestion_control]
apiVersion: v1
kind: Pod
metadata:
  name: web
spec:
  securityContext:
    sysctls:
      - name: net.ipv4.tcp_congestion_control
        value: siad
  containers:
    - name: web
      image: nginx
