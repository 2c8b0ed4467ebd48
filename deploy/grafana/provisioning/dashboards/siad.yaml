apiVersion: 1
providers:
  - name: siad
    folder: SIAD
    type: file
    options:
      path: /etc/grafana/dashboards/siad
