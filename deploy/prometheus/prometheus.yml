global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules and the dashboards expect this job name. Every address of the name is an instance.
  - job_name: surveil
    dns_sd_configs:
      - names: [surveil]
        type: A
        port: 9477
