kafka:
  bootstrap_servers: kafka:9092
store:
  # The Secret replaces this. Without it the instances fail, rather than keep a store each.
  url: postgresql://surveil@postgres/surveil
executor: tcp://surveil-dask:8786
workers: 8
templates:
  - names: [campylobacter, norovirus, salmonella]
    period: week
    locations: locations.csv
