"""One configuration in this process, without Ray."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from orchestrator.common.console import progress_bar
from orchestrator.common.process import use_one_thread
from orchestrator.data.locate import open_store
from orchestrator.data.prepare import Datasets, announce_data
from orchestrator.data.second_data import prepare_test_data
from orchestrator.execution.predictions import PredictionTable
from orchestrator.spec.plan import Plan
from orchestrator.spec.validation import build_settings
from workers.files import check_target
from workers.tasks import load_task
from workers.tasks.core.pooling import pool_outcomes
from workers.tasks.dataset import Dataset
from workers.tasks.evaluation import evaluate_trial, require_core
from workers.tasks.interface import Fold, Settings, Trial
from workers.tasks.outcome import Outcome


@dataclass(frozen=True)
class Configured:
    """A configuration, and the data as it needs it."""

    settings: Settings
    data: Dataset


def run_plan(
    plan: Plan,
    home: Path,
    store: str | None = None,
    save: Path | None = None,
    predictions: PredictionTable | None = None,
) -> Outcome:
    """Evaluate a plan's defaults, with its first seed."""
    task = load_task(plan.task)
    require_core(task, bool(plan.cross_validate), bool(predictions))
    settings = build_settings(task, plan.defaults | plan.repeats[0])
    check_target("--save", save)
    datasets = Datasets(task, plan.data, open_store(store, home.expanduser()))
    chosen = Configured(settings, datasets.prepare(settings))
    if not plan.cross_validate:
        return evaluate_here(plan, settings, datasets, chosen.data, save, predictions)
    folds = [chosen] * plan.cross_validate
    return cross_validate_here(
        plan, folds, chosen, datasets, datasets.read_folds(settings), save, predictions
    )


def evaluate_here(
    plan: Plan,
    settings: Settings,
    datasets: Datasets,
    data: Dataset,
    save: Path | None,
    predictions: PredictionTable | None = None,
    fold: Fold | None = None,
    quick: bool = False,
) -> Outcome:
    """Evaluate one configuration with the plan's objective, test data and ablations."""
    trial = replace(
        _make_trial(plan, Configured(settings, data), datasets, save, predictions), fold=fold, quick=quick
    )
    with use_one_thread():
        return evaluate_trial(datasets.task, settings, data, trial, plan.search.objective, plan.ablations)


def cross_validate_here(
    plan: Plan,
    folds: Sequence[Configured],
    saved: Configured,
    datasets: Datasets,
    given: Mapping[str, str] | None,
    save: Path | None,
    predictions: PredictionTable | None,
) -> Outcome:
    """Evaluate each fold's configuration, and pool them. If needed, `saved` then learns from everyone."""
    task: Any = datasets.task
    whole = _make_trial(plan, saved, datasets, save, predictions)
    if save:
        task.check_saving(saved.settings)
    outcomes = []
    with use_one_thread():
        with progress_bar("Folds") as update:
            for number, one in enumerate(folds, 1):
                trial = replace(whole, save=None, test=None, fold=Fold(number, len(folds), given))
                outcomes.append(
                    evaluate_trial(task, one.settings, one.data, trial, plan.search.objective, plan.ablations)
                )
                update(number, len(folds))
        pooled = pool_outcomes(outcomes, [one.data for one in folds])
        if whole.save or whole.test:
            everyone = replace(whole, fold=Fold(None, len(folds), given))
            if test := evaluate_trial(task, saved.settings, saved.data, everyone).test:
                pooled.add_test(test)
    return pooled


def _make_trial(
    plan: Plan, chosen: Configured, datasets: Datasets, save: Path | None, predictions: PredictionTable | None
) -> Trial:
    announce_data([chosen.data.info])
    test = (
        prepare_test_data(datasets, plan.test_data, chosen.settings, chosen.data) if plan.test_data else None
    )
    if test:
        announce_data([test.info])
    return Trial(save=save, test=test, on_predictions=predictions.add if predictions else None)
