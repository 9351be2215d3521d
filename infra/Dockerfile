# One image for Ray's nodes and for MLflow. Build it from the repository's root:
#   docker build --file infra/Dockerfile --tag ecgswarm:0.3.0 .
FROM python:3.11-slim-bookworm

# KubeRay's probes call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/ecgswarm
COPY pyproject.toml constraints.txt README.md ./
COPY ecgswarm ecgswarm
COPY orchestrator orchestrator
COPY workers workers
COPY sweeps sweeps
RUN pip install --no-cache-dir --constraint constraints.txt . "psycopg2-binary>=2.9,<3"

# With a bootstrap file in its home, Ray does not ask cloud metadata addresses where it runs.
RUN useradd --create-home --uid 1000 ecgswarm \
    && echo '{}' > /home/ecgswarm/ray_bootstrap_config.yaml \
    && install --directory --owner ecgswarm /home/ecgswarm/.ecgswarm /home/ecgswarm/artifacts
USER 1000
WORKDIR /home/ecgswarm
ENV HOME=/home/ecgswarm \
    RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    MLFLOW_DISABLE_TELEMETRY=true

CMD ["ecgswarm", "--help"]
