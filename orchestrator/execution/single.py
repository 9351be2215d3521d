"""One configuration in this process, without Ray: a sweep file's defaults, or a recorded trial again."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.common.console import note, to_plain
from orchestrator.common.process import use_one_thread
from orchestrator.common.versions import all_versions
from orchestrator.data.locate import open_store, pin_data
from orchestrator.data.prepare import Datasets, announce_data
from orchestrator.spec.data_names import resolve_data
from orchestrator.spec.plan import Plan
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.reader import TrialResult, load_results
from orchestrator.tracking.writer import flatten
from workers.errors import UserError
from workers.files import check_target
from workers.tasks import load_task
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Settings, Task, Trial
from workers.tasks.outcome import TIME_KEYS, Outcome

_ARITHMETIC = ("ecgswarm", "numpy", "scipy", "numba", "scikit-learn")


@dataclass(frozen=True)
class Rerun:
    trial: TrialResult
    outcome: Outcome
    data_changed: bool
    differences: dict[str, tuple[Any, Any]]  # metric -> recorded, now
    versions_changed: dict[str, tuple[str, str]]

    @property
    def matched(self) -> bool:
        return not self.differences and not self.data_changed


def run_plan(plan: Plan, home: Path, store: str | None = None, save: Path | None = None) -> Outcome:
    """Evaluate a plan's defaults, with its first seed."""
    task = load_task(plan.task)
    settings = build_settings(task, plan.defaults | plan.repeats[0])
    check_target("--save", save)
    data = Datasets(task, plan.data, open_store(store, home.expanduser())).prepare(settings)
    return _evaluate(task, settings, data, save)


def rerun_trial(
    tracking: Tracking,
    name_or_run_id: str,
    data: str | Path | None = None,
    store: str | None = None,
    save: Path | None = None,
) -> Rerun:
    """Evaluate a sweep's best trial, or the trial with this run id, and compare with what was recorded."""
    results = load_results(tracking, name_or_run_id)
    sweep = results.sweep
    trial = next((trial for trial in results.trials if trial.run_id == name_or_run_id), None) or results.best
    recorded = results.outcome(trial)
    task = load_task(sweep.plan.task)
    settings = build_settings(task, trial.settings)
    check_target("--save", save)
    note(f"Rerunning trial {trial.number} of '{sweep.plan.name}' (run {trial.run_id})")
    opened, fingerprint = open_store(store, tracking.home), sweep.datasets[trial.data_key]["fingerprint"]
    place = resolve_data(str(data), Path()) if data else pin_data(sweep.plan.data, fingerprint, opened)
    datasets = Datasets(task, place, opened)
    try:
        dataset = datasets.prepare(settings)
    except UserError as error:
        if data or settings.strict:
            raise
        if not datasets.store.has(trial.data_key):
            raise UserError(
                f"{error} If the sweep's data lies elsewhere now, give --data or --store."
            ) from error
        note(f"{error} Using the beats that the sweep prepared from it.")
        dataset = Dataset(datasets.store, trial.data_key)
    outcome = _evaluate(task, settings, dataset, save)
    before, after, versions = _numbers(recorded), _numbers(outcome), all_versions()
    return Rerun(
        trial,
        outcome,
        data_changed=dataset.info["fingerprint"] != fingerprint,
        differences={
            key: (value, after.get(key)) for key, value in before.items() if after.get(key) != value
        },
        versions_changed={
            name: (sweep.versions[name], versions[name])
            for name in _ARITHMETIC
            if sweep.versions[name] != versions[name]
        },
    )


def _evaluate(task: Task[Any], settings: Settings, data: Dataset, save: Path | None) -> Outcome:
    announce_data([data.info])
    task.check(settings, data)
    with use_one_thread():
        return task.evaluate(settings, data, Trial(save=save))


def _numbers(outcome: Outcome) -> dict[str, Any]:
    leaves = flatten(to_plain({"objective": outcome.objective} | outcome.metrics))
    return {".".join(path): value for path, value in leaves if not set(path) & set(TIME_KEYS)}
