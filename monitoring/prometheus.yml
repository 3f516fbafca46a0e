global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files:
  - alerts.yml
alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]
scrape_configs:
  - job_name: mtrs
    # Compose gives the name one address for each worker.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 6066
