# POSTGRES_PASSWORD=... docker compose up --build --detach; see docs/operations.md.
name: curelib

x-curelib: &curelib
  build: .
  init: true
  environment:
    CURELIB_DATABASE_URL: postgresql://curelib:${POSTGRES_PASSWORD:?set it, in letters and digits}@postgres/curelib
    CURELIB_BROKER_URL: redis://redis:6379/0

x-long-running: &long-running
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  migrate:
    <<: *curelib
    command: [curelib, migrate]
    mem_limit: 1g
    healthcheck: {disable: true}
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: [*curelib, *long-running]
    command: [curelib, serve, --no-worker, --host, "0.0.0.0", --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]  # put a TLS proxy in front of it
    # CURELIB_HEAVY_PROCESSES times CURELIB_MAX_HEAVY_MEMORY_BYTES, and 1 GB for the requests.
    mem_limit: 17g

  worker:
    <<: [*curelib, *long-running]
    command: [curelib, worker, --processes, "2"]
    mem_limit: 33g  # --processes times CURELIB_MAX_TASK_MEMORY_BYTES, and 1 GB to spare
    healthcheck: {disable: true}

  postgres:
    image: postgres:17
    mem_limit: 2g
    restart: unless-stopped
    environment:
      POSTGRES_USER: curelib
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it, in letters and digits}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, "127.0.0.1", --username, curelib]
      interval: 2s
      retries: 30

  redis:  # holds nothing that cannot be lost
    image: redis:7
    mem_limit: 256m
    restart: unless-stopped
    command: [redis-server, --save, "", --appendonly, "no"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

volumes:
  database:
