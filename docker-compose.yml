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

# Every setting of the worker, the board and the city build. With no value here, each is taken from the env file or
# the shell, if it is set there.
x-settings: &settings
  {MTRS_ALGORITHM, MTRS_ARRIVAL_BUFFER, MTRS_BEAT_TRANSIT, MTRS_BOARD_RATE, MTRS_BOARD_TOKEN, MTRS_CACHE,
   MTRS_CHANGE_TIME, MTRS_CLOCK_SPEED, MTRS_CLOCK_START, MTRS_CLUSTER, MTRS_CLUSTER_COLUMNS, MTRS_CLUSTER_HIGH_RATIO,
   MTRS_CLUSTER_LOW_RATIO, MTRS_CLUSTER_MAX_SIZE, MTRS_CLUSTER_MIN_SIZE, MTRS_CLUSTER_ROWS, MTRS_CONFIG,
   MTRS_CONFIRM_WITHIN, MTRS_CONNECTION, MTRS_COST_KM, MTRS_COST_RIDER_HOUR, MTRS_COST_UNSERVED,
   MTRS_COST_VEHICLE_HOUR, MTRS_DATE_ORDER, MTRS_DEAD_LETTER_VALUES, MTRS_DEFAULT_REGION, MTRS_DEPARTURE_WINDOW,
   MTRS_ENCODING, MTRS_FARE, MTRS_FIRM, MTRS_GAP, MTRS_GTFS, MTRS_HANDOVER_TIME, MTRS_HORIZON, MTRS_IDEMPOTENCE,
   MTRS_KEEP, MTRS_LOG_FORMAT, MTRS_LOG_LEVEL, MTRS_LOOK_AHEAD, MTRS_MAX_CAR_SHARE, MTRS_MAX_CHANGE_WALK,
   MTRS_MAX_EXTRA_TIME, MTRS_MAX_GROUP, MTRS_MAX_OPEN, MTRS_MAX_PART, MTRS_MAX_RIDE_TIME, MTRS_MAX_SHIFT_GROUP,
   MTRS_MAX_SNAP, MTRS_MAX_WALK, MTRS_MEMORY_BUDGET, MTRS_MIN_TIME_SAVING, MTRS_MIN_TRANSIT, MTRS_NOTICE,
   MTRS_NO_SHOW_WAIT, MTRS_OBJECTIVE, MTRS_OFFER_LIFE, MTRS_OSM, MTRS_PARTITIONS, MTRS_PERSONAL_FIRST, MTRS_POSITIONS,
   MTRS_QUOTES, MTRS_QUOTE_RATE, MTRS_QUOTE_TOKEN, MTRS_REALTIME, MTRS_REALTIME_HEADER, MTRS_REALTIME_INTERVAL,
   MTRS_REALTIME_MAX_AGE, MTRS_REALTIME_MAX_SIZE, MTRS_REALTIME_TIMEOUT, MTRS_RECEIPTS, MTRS_RELIABILITY,
   MTRS_REMEMBER, MTRS_ROUTER, MTRS_ROUTER_KEY, MTRS_ROUTER_PROFILE, MTRS_ROUTER_TIMEOUT, MTRS_ROUTER_URL,
   MTRS_SASL_MECHANISM, MTRS_SASL_PASSWORD, MTRS_SASL_USERNAME, MTRS_SERVE_ALL, MTRS_SESSION_TIMEOUT,
   MTRS_SHARE_MARGINS, MTRS_STALL_AFTER, MTRS_STATIONS, MTRS_STATION_MODES, MTRS_STATUSES, MTRS_STOP_TIME,
   MTRS_TIMEZONE, MTRS_TIME_LIMIT, MTRS_TLS, MTRS_TLS_CA, MTRS_TLS_CERT, MTRS_TLS_KEY, MTRS_TOPIC_PREFIX, MTRS_TRAFFIC,
   MTRS_UNKNOWN_ACCESS, MTRS_URGENT, MTRS_WALK_SPEED, MTRS_WHEELCHAIR_STOP_TIME, MTRS_WINDOW, MTRS_ZONES}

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
      <<: *settings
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
      <<: *settings
      MTRS_BROKER: kafka:19092
      MTRS_CITY: ${MTRS_REGION:-demo}=/cities/city
      MTRS_KEEP: ${MTRS_KEEP:-7d}
      MTRS_ROUTER: ${MTRS_ROUTER:-osrm}
      MTRS_ROUTER_URL: ${MTRS_ROUTER_URL:-http://osrm:5000}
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
      <<: *settings
      MTRS_BROKER: kafka:19092
      MTRS_CITY: ${MTRS_REGION:-demo}=/cities/city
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
      MTRS_TOPIC_PREFIX:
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
    depends_on: [alertmanager]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 15s

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command:
      [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager,
       "--web.listen-address=0.0.0.0:9093", --cluster.listen-address=]
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./monitoring:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9093/-/ready"]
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
  alertmanager:
  grafana:
