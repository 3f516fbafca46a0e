# See docs/deployment.md. With no settings this serves the invented town; `--profile demo` adds invented traffic,
# and the board, which needs MTRS_BOARD_TOKEN.
name: mtrs

# Only `city` builds the image, and all that run it wait for `city`: several builds of one tag would race.
x-mtrs: &mtrs
  image: mtrs:0.1.0
  pull_policy: never
  init: true
  volumes:
    - cities:/cities
    - cache:/cache
    - ${MTRS_INPUT:-./examples}:/input:ro

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INTERNAL://0.0.0.0:19092,HOST://0.0.0.0:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  city:
    <<: *mtrs
    build: .
    environment:
      MTRS_OSM: ${MTRS_OSM:-/cache/inventia.osm.pbf}
      MTRS_GTFS: ${MTRS_GTFS:-/cache/inventia-gtfs.zip}
      MTRS_STATION_MODES: ${MTRS_STATION_MODES:-metro,rail}
    command: [sh, -c, python -m simulation.town /cache && mtrs city build --out /cities/city]

  # The image that built the graph also serves it, so their versions of OSRM cannot differ.
  osrm:
    <<: *mtrs
    restart: unless-stopped
    command:
      [python, -m, routing.roads.osrm_graph, --ip, 0.0.0.0, --port, "5000", --max-table-size, "1000",
       --verbosity, WARNING, /cities/city/osrm/roads.osrm]
    environment:
      DISABLE_ACCESS_LOGGING: 1 # requests hold riders' locations
    depends_on:
      city: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:5000/nearest/v1/car/0,0')"]
      interval: 10s

  worker:
    <<: *mtrs
    restart: unless-stopped
    command: [mtrs, serve, --host, 0.0.0.0, --port, "6066"]
    environment:
      MTRS_BROKER: kafka:19092
      MTRS_CITY: ${MTRS_REGION:-demo}=/cities/city
      MTRS_WINDOW: ${MTRS_WINDOW:-30m}
      MTRS_KEEP: ${MTRS_KEEP:-7d}
      MTRS_QUOTE_TOKEN: ${MTRS_QUOTE_TOKEN:-}
      MTRS_ROUTER: osrm
      MTRS_ROUTER_URL: http://osrm:5000
    stop_grace_period: 30s
    depends_on:
      kafka: {condition: service_healthy}
      osrm: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:6066/readyz')"]
      interval: 10s
      start_period: 300s

  # A container cannot tell loopback from the network, so it always needs a token.
  board:
    <<: *mtrs
    restart: unless-stopped
    command: [mtrs, board, --host, 0.0.0.0, --port, "6067"]
    profiles: [demo, board]
    environment:
      MTRS_BROKER: kafka:19092
      MTRS_CITY: ${MTRS_REGION:-demo}=/cities/city
      MTRS_WINDOW: ${MTRS_WINDOW:-30m}
      MTRS_BOARD_TOKEN: ${MTRS_BOARD_TOKEN:-}
    ports: ["127.0.0.1:6067:6067"]
    depends_on:
      worker: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:6067/readyz')"]
      interval: 10s
      start_period: 120s

  traffic:
    <<: *mtrs
    profiles: [demo]
    environment:
      MTRS_BROKER: kafka:19092
      MTRS_CITY: /cities/city
    command:
      - sh
      - -c
      - while true; do mtrs generate --riders 100 --start "$$(date -u +%FT%TZ)" | mtrs send -; sleep 1800; done
    depends_on:
      worker: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus, "--web.listen-address=0.0.0.0:9090"]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./monitoring:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 15s

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD to a password of your own}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes: ["./monitoring/grafana:/etc/grafana/provisioning:ro", "grafana:/var/lib/grafana"]
    depends_on: [prometheus]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 15s

volumes:
  kafka:
  cities:
  cache:
  prometheus:
  grafana:
