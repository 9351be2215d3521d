"""The public Python API of ecgswarm: the names in `__all__`. Everything else may change."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgswarm import _shadowing  # noqa: F401
from orchestrator.common.console import to_plain
from orchestrator.common.defaults import DEFAULT_HOME
from orchestrator.execution.single import run_plan
from orchestrator.spec.loader import load_plan
from workers.ecg.recording import Recording
from workers.errors import UserError
from workers.plugins.registry import register_baseline, register_encoder, register_reader, unregister
from workers.tasks import register_task
from workers.tasks.identify.model import Candidate, Identification, Identifier
from workers.tasks.identify.model import load_identifier as load_model

__all__ = [
    "Candidate",
    "Identification",
    "Identifier",
    "Recording",
    "UserError",
    "load_model",
    "register_baseline",
    "register_encoder",
    "register_reader",
    "register_task",
    "run",
    "unregister",
]


def run(
    sweep: str | Path,
    *,
    data: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    save: str | Path | None = None,
    home: str | Path | None = None,
) -> dict[str, Any]:
    """Do what `ecgswarm run` does, and return what it prints with `--json`."""
    plan = load_plan(str(sweep), None if data is None else str(data), dict(settings or {}))
    folder = Path(home or os.environ.get("ECGSWARM_HOME") or DEFAULT_HOME)
    metrics: dict[str, Any] = to_plain(run_plan(plan, folder, save=Path(save) if save else None).metrics)
    return metrics
