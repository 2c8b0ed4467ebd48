# Prometheus and Grafana for one host: `docker compose up`, then open http://127.0.0.1:3000.
# Both share the host's network, to reach the daemon on loopback, and listen on loopback only.
name: siad-monitoring

services:
  prometheus:
    image: docker.io/prom/prometheus:v3.5.0
    network_mode: host
    command:
      - --config.file=/etc/prometheus/prometheus.yaml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2d
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ../prometheus:/etc/prometheus:ro,z
      - prometheus:/prometheus

  grafana:
    image: docker.io/grafana/grafana:12.1.0
    network_mode: host
    depends_on:
      - prometheus
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/siad/siad-overview.json
    volumes:
      - ./provisioning:/etc/grafana/provisioning:ro,z
      - ./dashboards:/etc/grafana/dashboards/siad:ro,z
      - grafana:/var/lib/grafana

volumes:
  prometheus:
  grafana:
