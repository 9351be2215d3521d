# A Ray head, two more nodes, MongoDB, and MLflow on PostgreSQL. docs/cluster.md has the steps.
# It needs RAY_AUTH_TOKEN, MONGO_PASSWORD and POSTGRES_PASSWORD. None has a default.
name: ecgswarm

x-own-image: &own-image
  image: ecgswarm:0.3.0
  pull_policy: never
  init: true

x-ray-node: &ray-node
  <<: *own-image
  shm_size: 2gb
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to the output of openssl rand -hex 32}

services:
  head:
    <<: *ray-node
    command: [ray, start, --head, --block, --port=6379, --dashboard-host=0.0.0.0, --dashboard-port=8265]
    ports: ["127.0.0.1:8265:8265"]
    volumes: ["head:/home/ecgswarm/.ecgswarm"]
    healthcheck:
      test: [CMD, ray, health-check, "--address=head:6379"]
      interval: 15s
      timeout: 30s
      start_period: 60s
    depends_on:
      mlflow: {condition: service_healthy}
      mongodb: {condition: service_healthy}

  node:
    <<: *ray-node
    command: [ray, start, --block, "--address=head:6379"]
    deploy: {replicas: 2}
    restart: unless-stopped
    depends_on:
      head: {condition: service_healthy}

  mongodb:
    image: mongo:7.0
    environment:
      MONGO_INITDB_ROOT_USERNAME: ecgswarm
      MONGO_INITDB_ROOT_PASSWORD: ${MONGO_PASSWORD:?set it to the output of openssl rand -hex 16}
    ports: ["127.0.0.1:27017:27017"]
    volumes: ["mongodb:/data/db"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, mongosh, --quiet, --host=mongodb, --eval, "db.runCommand({ping: 1})"]
      interval: 15s
      start_period: 60s

  mlflow:
    <<: *own-image
    command:
      - mlflow
      - server
      - --host=0.0.0.0
      - --port=5000
      - --allowed-hosts=mlflow:5000,localhost:5000,127.0.0.1:5000
      - --serve-artifacts
      - --artifacts-destination=/home/ecgswarm/artifacts
    environment:
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg2://mlflow@postgres/mlflow
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it to the output of openssl rand -hex 16}
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["artifacts:/home/ecgswarm/artifacts"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, wget, --quiet, --output-document=-, "http://127.0.0.1:5000/health"]
      interval: 15s
      start_period: 120s
    depends_on:
      postgres: {condition: service_healthy}

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to the output of openssl rand -hex 16}
    volumes: ["postgres:/var/lib/postgresql/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=mlflow]
      interval: 15s
      start_period: 60s

volumes:
  artifacts:
  head:
  mongodb:
  postgres:
