"""The peer of `startup.py`: empty trials on Ray Tune, with its own OptunaSearch and MLflow callback.

    python benchmarks/plain_tune.py TRIALS

It writes to the working directory. It reuses its actor and starts no dashboard, which is fastest.
"""

import os
import sys
import tempfile
from pathlib import Path

LOOPBACK_ONLY = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


def objective(config: dict[str, float]) -> dict[str, float]:
    return {"score": -((config["x"] - 0.7) ** 2) - (config["y"] - 0.2) ** 2}


def main(trials: int, scratch: Path) -> None:
    # With a bootstrap file in its home, Ray does not ask cloud metadata addresses where it runs.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}")
    os.environ.update(LOOPBACK_ONLY, HOME=str(scratch))
    import ray
    from ray import tune
    from ray.air.integrations.mlflow import MLflowLoggerCallback
    from ray.tune.search.optuna import OptunaSearch

    ray.init(
        address="local",
        num_gpus=0,
        resources={"TPU": 0},
        include_dashboard=False,
        _node_ip_address="127.0.0.1",
        _temp_dir=str(scratch),
    )
    try:
        recorder = MLflowLoggerCallback(f"sqlite:///{Path.cwd()}/mlflow.db", experiment_name="plain")
        results = tune.Tuner(
            objective,
            param_space={"x": tune.uniform(0, 1), "y": tune.loguniform(0.01, 1)},
            tune_config=tune.TuneConfig(
                metric="score",
                mode="max",
                search_alg=OptunaSearch(seed=0),
                num_samples=trials,
                max_concurrent_trials=1,
                reuse_actors=True,
            ),
            run_config=tune.RunConfig(storage_path=str(Path.cwd()), callbacks=[recorder], verbose=0),
        ).fit()
    finally:
        ray.shutdown()
    if results.errors or len(results) != trials:
        sys.exit(f"Of {trials} trials, {len(results)} ran and {results.num_errors} failed.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # The paths of Ray's sockets must be short.
        main(int(sys.argv[1]), Path(folder))
