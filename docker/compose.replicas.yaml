# Three replicas that share PostgreSQL, behind nginx.
#   SLOTWISE_API_KEY=... POSTGRES_PASSWORD=... docker compose -f docker/compose.replicas.yaml up --build
name: slotwise-replicas

x-slotwise: &slotwise
  image: slotwise:0.1.0
  pull_policy: never
  environment:
    SLOTWISE_API_KEY: ${SLOTWISE_API_KEY:?choose an API key}
    SLOTWISE_STORE: postgresql://slotwise@postgres/slotwise
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a database password}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-replica: &replica
  <<: *slotwise
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:15-bookworm
    environment:
      POSTGRES_USER: slotwise
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a database password}
    volumes: ["store:/var/lib/postgresql/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, slotwise]
      interval: 2s
      retries: 30

  # nginx looks its upstreams up once, so each replica keeps one address.
  # The lane does not pass through nginx, so each replica publishes its own.
  slotwise-0:
    <<: *replica
    build:
      context: ..
      dockerfile: docker/Dockerfile
    networks: {default: {ipv4_address: 172.28.80.10}}
    ports: ["127.0.0.1:8001:8001"]
  slotwise-1:
    <<: *replica
    networks: {default: {ipv4_address: 172.28.80.11}}
    ports: ["127.0.0.1:8002:8001"]
  slotwise-2:
    <<: *replica
    networks: {default: {ipv4_address: 172.28.80.12}}
    ports: ["127.0.0.1:8003:8001"]

  nginx:
    image: nginxinc/nginx-unprivileged:1.28-alpine
    ports: ["127.0.0.1:8000:8080"]
    volumes: ["./nginx.conf:/etc/nginx/nginx.conf:ro"]
    restart: unless-stopped
    depends_on:
      slotwise-0: {condition: service_healthy}
      slotwise-1: {condition: service_healthy}
      slotwise-2: {condition: service_healthy}

  emulator:
    <<: *slotwise
    profiles: [demo]
    command: [slotwise-bs, demo, --url, "http://nginx:8080"]
    healthcheck:
      disable: true
    depends_on: [nginx]

networks:
  default:
    ipam:
      config:
        - subnet: 172.28.80.0/24
          ip_range: 172.28.80.128/25

volumes:
  store:
