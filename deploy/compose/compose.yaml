# The twin with Mosquitto, InfluxDB 2 and Grafana. Copy .env.example to .env, fill it in, then: docker compose up -d

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "5" }

services:
  twin:
    <<: *service
    image: heat-twin:0.1.0
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    hostname: twin # the MQTT session is named after it, and must outlast the container
    environment:
      HEAT_TWIN_TOKEN: ${HEAT_TWIN_TOKEN:?set it in .env}
      INFLUX_TOKEN: ${INFLUX_TOKEN:?set it in .env}
      MQTT_TWIN_PASSWORD: ${MQTT_TWIN_PASSWORD:?set it in .env}
    volumes:
      - ./plant:/etc/heat-twin:ro
      - twin:/data
    ports: ["${LISTEN_ON:-127.0.0.1}:8080:8080"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 60s
    depends_on: [mosquitto, influxdb]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    entrypoint: [/bin/sh, /mosquitto/config/start.sh]
    environment:
      MQTT_TWIN_PASSWORD: ${MQTT_TWIN_PASSWORD:?set it in .env}
      MQTT_GATEWAY_PASSWORD: ${MQTT_GATEWAY_PASSWORD:?set it in .env}
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data
    ports: ["${LISTEN_ON:-127.0.0.1}:1883:1883"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]

  influxdb:
    <<: *service
    image: influxdb:2.7
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: heat-twin
      DOCKER_INFLUXDB_INIT_BUCKET: plant
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?set it in .env}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?set it in .env}
      INFLUX_READ_PASSWORD: ${INFLUX_READ_PASSWORD:?set it in .env}
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - ./influxdb:/docker-entrypoint-initdb.d:ro
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    ports: ["127.0.0.1:8086:8086"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
      INFLUX_READ_PASSWORD: ${INFLUX_READ_PASSWORD:?set it in .env}
    volumes:
      - ../grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["${LISTEN_ON:-127.0.0.1}:3000:3000"]
    cap_drop: [ALL]
    depends_on: [influxdb]

volumes:
  twin:
  mosquitto:
  influxdb:
  influxdb-config:
  grafana:
