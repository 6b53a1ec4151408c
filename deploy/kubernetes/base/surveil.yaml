kafka:
  bootstrap_servers: kafka:9092
store:
  url: sqlite:////data/surveil.db
streams:
  - name: salmonella
    period: week
    locations: locations.csv
