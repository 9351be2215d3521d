"""From what a user names to the studies that `explain` trains: a recorded trial's, or a sweep file's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.common.console import note, warn
from orchestrator.data.locate import open_store, pin_data
from orchestrator.data.prepare import Datasets
from orchestrator.execution.rerun import check_plugins, prepare_or_reuse
from orchestrator.spec.data_names import resolve_data
from orchestrator.spec.loader import load_plan, parse_pins, shipped_sweeps
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.bundle import check_rerun
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.lookup import find_trial
from orchestrator.tracking.reader import find_parent
from workers.errors import UserError
from workers.tasks import load_task
from workers.tasks.core.explanation import refuse_task
from workers.tasks.core.trial import CoreTask, Study
from workers.tasks.interface import Fold


@dataclass(frozen=True)
class OpenedStudies:
    name: str  # The sweep's.
    title: str  # For people, such as "trial 7 of demo".
    datasets: Datasets
    data: str
    studies: list[Study[Any]]  # One, or one for each fold.


def open_studies(
    tracking: Tracking, reference: str, data: str | None, pins: list[str] | None, store: str | None
) -> OpenedStudies:
    """A recorded sweep goes before a shipped sweep file of the same name."""
    is_shipped = reference in shipped_sweeps() and find_parent(tracking, reference) is None
    if is_shipped or (reference.endswith((".yaml", ".yml")) and Path(reference).exists()):
        return _open_defaults(tracking.home, reference, data, pins, store)
    opened = _open_recorded(tracking, reference, data, store)
    if pins:
        raise UserError(
            f"'{reference}' is recorded, so --set does not apply. `ecgswarm export {opened.name}` writes its "
            "winner as a sweep file, which explain takes too."
        )
    return opened


def _open_defaults(
    home: Path, sweep: str, data: str | None, pins: list[str] | None, store: str | None
) -> OpenedStudies:
    plan = load_plan(sweep, data, parse_pins(pins))
    task = _load_core_task(plan.task)
    settings = build_settings(task, plan.defaults | plan.repeats[0])
    datasets = Datasets(task, plan.data, open_store(store, home))
    prepared, count = datasets.prepare(settings), plan.cross_validate
    task.check(settings, prepared)
    given = datasets.read_folds(settings) if count else None
    folds = [Fold(number, count, given) if count else None for number in plan.folds]
    studies = [task.open_study(settings, prepared, fold) for fold in folds]
    title = f"the defaults of {plan.name}"
    note(f"Training {title}")
    return OpenedStudies(plan.name, title, datasets, plan.data or "", studies)


def _open_recorded(tracking: Tracking, reference: str, data: str | None, store: str | None) -> OpenedStudies:
    results, trial = find_trial(tracking, reference)
    sweep = results.sweep
    recorded = check_rerun(results, results.outcome(trial), bool(data), has_test_data=True)
    for change in check_plugins(sweep.plan.task, recorded.plugins):
        warn(change)
    task, opened = _load_core_task(sweep.plan.task), open_store(store, tracking.home)
    fingerprint = sweep.datasets[trial.data_key]["fingerprint"]
    place = resolve_data(data, Path()) if data else pin_data(sweep.plan.data, fingerprint, opened)
    datasets, studies = Datasets(task, place, opened), []
    for one in results.winners if trial.is_pooled else [trial]:
        settings = build_settings(task, one.settings)
        prepared = datasets.prepare(settings) if data else prepare_or_reuse(datasets, settings, one.data_key)
        task.check(settings, prepared)
        studies.append(task.open_study(settings, prepared, sweep.describe_fold(one.fold)))
    if studies[0].data.info["fingerprint"] != fingerprint:
        warn("This is other data than the sweep's, so the answers are not the sweep's either.")
    which = "the folds' winners" if trial.is_pooled else f"trial {trial.number}"
    title = f"{which} of {sweep.plan.name}"
    note(f"Training {title} again")
    return OpenedStudies(sweep.plan.name, title, datasets, place or "", studies)


def _load_core_task(name: str) -> CoreTask[Any, Any]:
    task = load_task(name)
    if not isinstance(task, CoreTask):
        raise refuse_task(name)
    return task
