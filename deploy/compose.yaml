# One community on one machine. Run `deploy/prepare SITE`, then `docker compose up -d` in SITE.
# Folders are mounted, never single files, which would go stale when they are replaced.
name: wattcommons

x-confined: &confined
  user: ${WATTCOMMONS_USER:?run deploy/prepare SITE, and then docker compose in SITE}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  mem_limit: 2g
  restart: unless-stopped
  logging:
    driver: local

x-service: &service
  <<: *confined
  image: ${WATTCOMMONS_IMAGE:-wattcommons:0.1.0}
  pull_policy: never
  depends_on: [nats]
  environment:
    WATTCOMMONS_DATA: /data
    WATTCOMMONS_KEYS: /etc/wattcommons/keys
    WATTCOMMONS_CA_FILE: /etc/wattcommons/keys/ca.pem
    WATTCOMMONS_NATS: tls://nats:4222
    TMPDIR: /data

# The image has no HTTP client, so bash asks the port that follows.
x-ready: &ready >-
  exec 3<>/dev/tcp/127.0.0.1/$$0 && printf 'GET /readyz HTTP/1.0\r\n\r\n' >&3 && grep -q '200 OK' <&3

services:
  nats:
    <<: *confined
    image: nats:2.15.1-alpine
    entrypoint: [sh, /etc/nats/serve.sh]
    command: [--config, /etc/nats/single.conf]
    ports: ["4222:4222"]
    ulimits:
      nofile: 65536
    volumes:
      - ./nats:/etc/nats:ro
      - ${WATTCOMMONS_SITE}/given/nats-accounts:/etc/nats-accounts:ro
      - ${WATTCOMMONS_SITE}/given/nats-tls:/etc/nats-tls:ro
      - ${WATTCOMMONS_SITE}/data/nats:/data
    healthcheck:
      test: [CMD, wget, -q, -O, "-", "http://127.0.0.1:8222/healthz"]

  # Lets in the homes that have joined by invitation, and shuts out those that have left.
  accounts:
    <<: *service
    command: [nats-accounts, /etc/communities, --out=/etc/nats-accounts/accounts.conf]
    volumes:
      - ${WATTCOMMONS_SITE}/given/accounts:/etc/communities/own:ro
      - ${WATTCOMMONS_SITE}/given/nats-accounts:/etc/nats-accounts

  operator:
    <<: *service
    # With the same name, a new container takes the lease back without waiting.
    hostname: operator
    command:
      - operator
      - /etc/wattcommons/community/community.toml
      - --listen=0.0.0.0:9470
      - --opens=${WATTCOMMONS_OPENS:-15:00}
      - --closes=${WATTCOMMONS_CLOSES:-18:00}
    volumes:
      - ${WATTCOMMONS_SITE}/community:/etc/wattcommons/community:ro
      - ${WATTCOMMONS_SITE}/given/operator:/etc/wattcommons/keys:ro
      - ${WATTCOMMONS_SITE}/data/operator:/data
    healthcheck:
      test: [CMD, bash, -c, *ready, "9470"]

  settlement:
    <<: *service
    command:
      - settlement
      - --listen=0.0.0.0:9471
      - --inbox=/inbox
      - --community=/etc/wattcommons/community/community.toml
      - --market-days-only
      - --public-nats=tls://${WATTCOMMONS_NATS_HOST:?run deploy/prepare SITE again}:4222
    ports: ["127.0.0.1:9471:9471"]
    volumes:
      - ${WATTCOMMONS_SITE}/community:/etc/wattcommons/community:ro
      - ${WATTCOMMONS_SITE}/given/settlement:/etc/wattcommons/keys:ro
      - ${WATTCOMMONS_SITE}/inbox:/inbox:ro
      - ${WATTCOMMONS_SITE}/data/settlement:/data
    healthcheck:
      test: [CMD, bash, -c, *ready, "9471"]

  # Writes a checked backup each day, and keeps the newest 30.
  backup:
    <<: *service
    depends_on: [settlement]
    init: true
    entrypoint: [sh, -c]
    command:
      - >-
        while :; do
        if wattcommons backup --url=http://settlement:9471 --token-file=/etc/wattcommons/keys/manager.token --into=/data --keep=30;
        then sleep 86400; else sleep 60; fi; done
    volumes:
      - ${WATTCOMMONS_SITE}/given/backup:/etc/wattcommons/keys:ro
      - ${WATTCOMMONS_SITE}/backups:/data

  # Stands in for the homes whose keys the manager made. A real home runs its own agent.
  agent:
    <<: *service
    profiles: [rehearsal]
    command: [agent, /etc/wattcommons/community/community.toml, "--listen=0.0.0.0:9472"]
    volumes:
      - ${WATTCOMMONS_SITE}/community:/etc/wattcommons/community:ro
      - ${WATTCOMMONS_SITE}/given/agent:/etc/wattcommons/keys:ro
      - ${WATTCOMMONS_SITE}/data/agent:/data
    healthcheck:
      test: [CMD, bash, -c, *ready, "9472"]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/data
      - --storage.tsdb.retention.time=90d
      - --web.listen-address=0.0.0.0:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - ${WATTCOMMONS_SITE}/data/prometheus:/data

  alertmanager:
    <<: *confined
    profiles: [alerts]
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/data
      - --web.listen-address=0.0.0.0:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ${WATTCOMMONS_SITE}/given/alertmanager:/etc/alertmanager:ro
      - ${WATTCOMMONS_SITE}/data/alertmanager:/data

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /etc/grafana-secrets/grafana.password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    tmpfs: [/tmp]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana-dashboards:ro
      - ${WATTCOMMONS_SITE}/given/grafana:/etc/grafana-secrets:ro
      - ${WATTCOMMONS_SITE}/data/grafana:/var/lib/grafana

  caddy:
    <<: *confined
    profiles: [https]
    image: caddy:2.11-alpine
    # The image's program does not start without it.
    cap_add: [NET_BIND_SERVICE]
    environment:
      WATTCOMMONS_HOST: ${WATTCOMMONS_HOST:-localhost}
      XDG_CONFIG_HOME: /data
    ports: ["80:8080", "443:8443"]
    volumes:
      - ./caddy:/etc/caddy:ro
      - ${WATTCOMMONS_SITE}/data/caddy:/data
