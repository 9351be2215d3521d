"""Records of earlier releases, brought up to date as they are read from the journal or from MLflow."""

from typing import Any

from orchestrator.tracking.records import FORMAT_VERSION, SweepRecord, T
from workers.errors import UserError
from workers.tasks import load_task
from workers.tasks.upgrades import upgrade_record, upgrade_settings


def upgrade_sweep(sweep: SweepRecord) -> SweepRecord:
    """Its `version` stays, to tell which release began it."""
    model = _find_settings(sweep.plan.task, sweep.version)
    if model is None:
        return sweep
    plan = sweep.plan.model_copy(
        update={"defaults": upgrade_settings(model, sweep.plan.defaults, sweep.version)}
    )
    return sweep.model_copy(update={"plan": plan, "settings": upgrade_record(model, sweep.settings)})


def upgrade_trial(trial: T, task: str, version: int) -> T:
    model = _find_settings(task, version)
    return (
        trial
        if model is None
        else trial.model_copy(update={"settings": upgrade_record(model, trial.settings)})
    )


def _find_settings(task: str, version: int) -> type[Any] | None:
    """None if there is nothing to do. Without its plug-in, a sweep can be shown but never run."""
    if version == FORMAT_VERSION:
        return None
    try:
        return load_task(task).settings
    except UserError:
        return None
