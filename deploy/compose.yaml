# Runs each role in its own container, with redundant feeds and a standby calculator:
#   TICKDEX_REDIS_PASSWORD=... docker compose -f deploy/compose.yaml up --build
# Add your indices to the calculator's command.
name: tickdex

x-role: &role
  image: tickdex
  pull_policy: never
  entrypoint: [tickdex, serve, --config, /etc/tickdex/tickdex.toml, --data-dir, /data]
  environment:
    TICKDEX_REDIS_PASSWORD: ${TICKDEX_REDIS_PASSWORD:?choose a password for Valkey}
  volumes:
    - data:/data
    - ./compose.toml:/etc/tickdex/tickdex.toml:ro
  tmpfs: [/tmp]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 60s
  depends_on:
    valkey: {condition: service_healthy}

services:
  valkey:
    image: valkey/valkey:9
    command: [valkey-server, --appendonly, "yes", --appendfsync, always, --requirepass, "${TICKDEX_REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${TICKDEX_REDIS_PASSWORD}
    volumes: ["valkey:/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, valkey-cli ping | grep -q PONG]
      interval: 2s
      start_period: 60s

  feeds:
    <<: *role
    command: [--role, feeds]
    deploy: {replicas: 2}

  calculator:
    <<: *role
    command: [--role, calculator]
    deploy: {replicas: 2}

  publisher:
    <<: *role
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [--role, publisher]
    ports: ["127.0.0.1:8750:8750"]

  archiver:
    <<: *role
    command: [--role, archiver]

volumes:
  data:
  valkey:
