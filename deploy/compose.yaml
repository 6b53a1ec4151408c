# A whole stack to try, on loopback only: docker compose up --build
# For three instances on PostgreSQL and Dask: COMPOSE_PROFILES=scaled docker compose up --build
name: surveil

x-surveil: &surveil
  build: ..
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  depends_on:
    kafka: {condition: service_healthy}

services:
  kafka:
    image: apache/kafka:4.0.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_NUM_PARTITIONS: "3"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  surveil:
    <<: *surveil
    profiles: [single]
    ports: ["127.0.0.1:9477:9477"]
    volumes: ["./compose:/etc/surveil:ro", "surveil:/data"]
    environment:
      # Set it to acknowledge alerts from the pages.
      SURVEIL_HTTP__TOKEN:

  feed:
    <<: *surveil
    command: [demo, --feed, /etc/surveil/surveil.yaml]
    volumes: ["./compose:/etc/surveil:ro"]
    healthcheck: {disable: true}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=1y
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro"]

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/epidemiologists.json

  instances:
    <<: *surveil
    profiles: [scaled]
    deploy: {replicas: 3}
    ports: ["127.0.0.1:9477-9479:9477"]
    volumes: ["./compose:/etc/surveil:ro"]
    networks:
      default: {aliases: [surveil]}
    depends_on:
      kafka: {condition: service_healthy}
      postgres: {condition: service_healthy}
    environment:
      SURVEIL_HTTP__TOKEN:
      SURVEIL_KAFKA__GROUP_ID: surveil-scaled
      SURVEIL_STORE__URL: postgresql://surveil:${POSTGRES_PASSWORD:-surveil}@postgres/surveil
      SURVEIL_EXECUTOR: tcp://dask-scheduler:8786

  postgres:
    image: postgres:17
    profiles: [scaled]
    restart: unless-stopped
    volumes: ["postgres:/var/lib/postgresql/data"]
    environment:
      POSTGRES_USER: surveil
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-surveil}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, surveil]
      interval: 5s
      retries: 12

  dask-scheduler:
    <<: *surveil
    profiles: [scaled]
    entrypoint: [dask]
    command: [scheduler, --no-dashboard]
    depends_on: []
    healthcheck: {disable: true}

  dask-worker:
    <<: *surveil
    profiles: [scaled]
    entrypoint: [dask]
    command: [worker, "tcp://dask-scheduler:8786", --nworkers, "2", --nthreads, "1", --no-dashboard]
    depends_on: [dask-scheduler]
    healthcheck: {disable: true}

volumes:
  kafka:
  postgres:
  prometheus:
  surveil:
