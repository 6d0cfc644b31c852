# docs/station.md says what to put in local/ first.
#
# Every service shares the host's network and listens on 127.0.0.1 only. That way the daemon reaches a
# TNC, rotctld and rigctld that listen on the host's loopback, and the files in services/ serve unchanged.
services:
  groundstation:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    network_mode: host
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # A serial TNC, which must be plugged in at the start. The station file calls it serial:///dev/tnc.
    devices: ["${TNC_DEVICE:-/dev/null}:/dev/tnc"]
    group_add: ["${DIALOUT_GROUP:-20}"]
    volumes:
      - ./local/groundstation:/etc/groundstation:ro
      - archive:/var/lib/groundstation

  mosquitto:
    image: eclipse-mosquitto:2
    network_mode: host
    restart: unless-stopped
    volumes:
      - ../services/mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ../services/mosquitto/groundstation.acl:/etc/mosquitto/groundstation.acl:ro
      - ./local/groundstation.passwords:/etc/mosquitto/groundstation.passwords:ro

  prometheus:
    image: prom/prometheus:v2.53.0
    network_mode: host
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=2y
      - --web.listen-address=127.0.0.1:9090
      - --web.enable-remote-write-receiver
    volumes:
      - ../services/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.27.0
    network_mode: host
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=127.0.0.1:9093
      - --cluster.listen-address=
    volumes:
      - ./local/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:11.1.0
    network_mode: host
    restart: unless-stopped
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      # From a file, since `docker inspect` shows the environment.
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/grafana.password
    volumes:
      - ./local/grafana.password:/run/grafana.password:ro
      - ../services/grafana/provisioning:/etc/grafana/provisioning:ro
      - ../services/grafana/dashboards:/etc/grafana/groundstation:ro
      - grafana:/var/lib/grafana

volumes:
  archive:
  prometheus:
  alertmanager:
  grafana:
