global:
  # Short, so that a flow's sawtooth shows. 15s is enough for the overview and the alerts.
  scrape_interval: 1s
  evaluation_interval: 15s

rule_files:
  - alerts.yaml

scrape_configs:
  - job_name: siad
    static_configs:
      - targets: ["127.0.0.1:19367"]
