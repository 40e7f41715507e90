# A Prefect server, a Dask scheduler and two workers. Every container sees the folder $DATA as /data.
#   export DATA=$HOME/tables
#   docker compose -f deploy/compose.yaml up --build --detach
#   docker compose -f deploy/compose.yaml run --rm client \
#       irstream estimate readings.zarr --scheduler tcp://scheduler:8786
# Neither server asks for a password, so their ports are published on loopback only.
name: irstream

x-irstream: &irstream
  image: irstream
  pull_policy: never
  init: true
  volumes: ["${DATA:?Set DATA to the absolute path of the data's folder}:/data"]

services:
  prefect:
    <<: *irstream
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [prefect, server, start, --host, 0.0.0.0]
    environment: {PREFECT_UI_API_URL: "http://127.0.0.1:4200/api", PREFECT_UI_STATIC_DIRECTORY: /tmp/ui}
    ports: ["127.0.0.1:4200:4200"]
    volumes: ["prefect:/home/irstream/.prefect"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 10s
      start_period: 90s

  scheduler:
    <<: *irstream
    command: [dask, scheduler]
    ports: ["127.0.0.1:8787:8787"]

  worker:
    <<: *irstream
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --memory-limit, 2GiB]
    depends_on: [scheduler]
    deploy: {replicas: 2}

  client:
    <<: *irstream
    profiles: [client]
    environment: {PREFECT_API_URL: "http://prefect:4200/api", IRSTREAM_SCRATCH: /data/.scratch}
    depends_on:
      prefect: {condition: service_healthy}
      worker: {condition: service_started}

volumes:
  prefect:
