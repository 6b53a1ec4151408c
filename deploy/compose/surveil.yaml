# The Compose stack's daemon, on the demo's simulated streams.
kafka:
  bootstrap_servers: kafka:19092
store:
  url: sqlite:////data/surveil.db
http:
  public_url: http://localhost:9477
sinks:
  - type: alertmanager
    url: http://alertmanager:9093
streams:
  - name: fever
    period: day
    locations: locations.csv
    schedule: every 1m        # a scan is skipped while the data are unchanged
    calibration_years: 0.5    # the default of 3 takes longer at first start
  - name: salmonella
    period: week
    locations: locations.csv
    schedule: every 1m
    calibration_years: 2
