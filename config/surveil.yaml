# A weekly notifiable disease. Paths are relative to this file.
# docs/configuration.md lists every key, and `surveil check --config FILE` checks them.
folder: {path: drop}          # tables of location,date,count are read as they appear
# kafka:
#   bootstrap_servers: 127.0.0.1:9092
store: {url: "sqlite:///surveil.db"}
http: {listen: "127.0.0.1:9477"}
sinks:
  - {type: jsonl, path: alerts.jsonl}
streams:
  - name: salmonella
    period: week              # ISO weeks; mmwr-week starts on Sunday
    timezone: Europe/Berlin
    locations: locations.csv
    schedule: "0 7 * * *"     # each morning, since late reports change last week's counts
    holidays: DE
    alerts_per_year: 4        # judged against this stream's own last three years
