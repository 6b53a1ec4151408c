# Paths are relative to this file. docs/configuration.md lists every key.
kafka: # leave out to run from a drop folder alone
  bootstrap_servers: 127.0.0.1:9092
store: {url: "sqlite:///surveil.db"}
http: {listen: "127.0.0.1:9477"}
sinks:
  - {type: jsonl, path: alerts.jsonl}
streams:
  - name: salmonella
    period: week # ISO weeks
    locations: locations.csv
    schedule: "0 7 * * *" # cron, or "every 10m"
    alerts_per_year: 4
