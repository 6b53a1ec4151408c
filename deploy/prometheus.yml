scrape_configs:
  - job_name: surveil
    static_configs:
      - targets: ["127.0.0.1:9477"]
