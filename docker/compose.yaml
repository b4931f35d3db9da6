# One service on SQLite, and the emulator's demo against it.
#   SLOTWISE_API_KEY=... docker compose -f docker/compose.yaml up --build
name: slotwise

x-slotwise: &slotwise
  image: slotwise:0.1.0
  pull_policy: never
  environment:
    SLOTWISE_API_KEY: ${SLOTWISE_API_KEY:?choose an API key}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  service:
    <<: *slotwise
    build:
      context: ..
      dockerfile: docker/Dockerfile
    ports: ["127.0.0.1:8000:8000", "127.0.0.1:8001:8001"]  # HTTP, and the lane.
    volumes: ["store:/data"]
    restart: unless-stopped
    stop_grace_period: 30s

  emulator:
    <<: *slotwise
    command: [slotwise-bs, demo, --url, "http://service:8000"]
    healthcheck:
      disable: true
    depends_on:
      service:
        condition: service_healthy

volumes:
  store:
