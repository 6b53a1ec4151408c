# Kafka with TLS and SASL, and pages that others can reach. Secrets come from the environment:
#   SURVEIL_KAFKA__SASL__PASSWORD
#   SURVEIL_HTTP__TOKEN
kafka:
  bootstrap_servers: [kafka-1.example.org:9093, kafka-2.example.org:9093]
  input_topic: health.case-counts
  alert_topic: health.alerts
  dead_letter_topic: health.case-counts.rejects
  create_topics: false        # this account may only read and write
  fields: {location: district, count: cases}    # the messages' own names
  tls: {}                     # the system's authorities; or ca_file, cert_file and key_file
  sasl:
    mechanism: SCRAM-SHA-512
    username: surveil
http:
  listen: 0.0.0.0:9477        # behind a proxy that does HTTPS
  public_url: https://surveil.example.org
  private: true               # reading needs the token too
streams:
  - name: salmonella
    period: week
    locations: locations.csv
