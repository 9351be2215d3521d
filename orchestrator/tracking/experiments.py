"""The MLflow experiment that holds a sweep.

It has the sweep's name. A deleted experiment keeps its name, and restoring it would bring back all its runs,
whoever made them. So the sweep then goes to 'NAME (2)', or to the first such name that is free.
"""

import itertools
import re
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from orchestrator.common.redaction import redact
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.failures import TrackingError, explain_failure
from workers.errors import explain_os_errors

_PROBE = "ecgswarm-check.txt"


def find_experiments(tracking: Tracking, name: str) -> list[Any]:
    """The active experiments that may hold the sweep of this name. There is seldom more than one."""
    if tracking.is_default:
        similar = tracking.list_experiments()
        plain = [found for found in similar if found.name == name]
    else:
        with tracking.reaching() as client:
            named = client.get_experiment_by_name(name)
            similar = client.search_experiments(filter_string=f"name LIKE '{name} (%)'")
        plain = [named] if named and named.lifecycle_stage == "active" else []
    return plain + [found for found in similar if re.fullmatch(rf"{re.escape(name)} \(\d+\)", found.name)]


def create_experiment(tracking: Tracking, name: str) -> Any:
    names = itertools.chain([name], (f"{name} ({number})" for number in itertools.count(2)))
    artifacts = None if tracking.is_server else tracking.artifacts.as_uri()
    kind = {"mlflow.experimentKind": "custom_model_development"}  # With this, it opens on its runs.
    with tracking.reaching() as client:
        free = next(candidate for candidate in names if client.get_experiment_by_name(candidate) is None)
        return client.get_experiment(client.create_experiment(free, artifacts, kind))


def check_artifacts(tracking: Tracking, name: str) -> None:
    """Write one artifact where those of this sweep will go. Raise a lasting error if only that fails."""
    if not tracking.is_server:
        with explain_os_errors(f"write to {tracking.artifacts}"):
            tracking.artifacts.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=tracking.artifacts).close()
        return
    existing = find_experiments(tracking, name)
    experiment = existing[0] if existing else create_experiment(tracking, name)
    try:
        _write_probe(tracking, experiment.artifact_location)
    except Exception as error:  # Each kind of artifact store has errors of its own.
        find_experiments(tracking, name)  # If the whole server has gone away, this raises a passing error.
        if not existing:
            _discard(tracking, experiment)
        raise TrackingError(
            f"MLflow at {tracking.shown_uri} answers, but its artifacts cannot be written to "
            f"{redact(experiment.artifact_location)}: {explain_failure(error)[0]}.",
            is_lasting=True,
        ) from error


def _write_probe(tracking: Tracking, location: str) -> None:
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    with tempfile.TemporaryDirectory() as folder:
        probe = Path(folder, _PROBE)
        probe.write_text("ecgswarm wrote this to check that it can store artifacts here.\n")
        get_artifact_repository(location, tracking_uri=tracking.uri).log_artifact(str(probe))


def _discard(tracking: Tracking, experiment: Any) -> None:
    """Give up a new, empty experiment, which would keep its artifact location after the server is mended."""
    with suppress(TrackingError), tracking.reaching() as client:
        client.rename_experiment(
            experiment.experiment_id, f"{experiment.name} (unused {uuid.uuid4().hex[:8]})"
        )
        client.delete_experiment(experiment.experiment_id)
