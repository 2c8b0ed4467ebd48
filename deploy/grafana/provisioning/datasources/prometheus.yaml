apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    isDefault: true
    jsonData:
      # Grafana derives its rate intervals from this: keep it equal to scrape_interval.
      timeInterval: 1s
