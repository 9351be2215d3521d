"""One configuration in this process, without Ray."""

from pathlib import Path

from orchestrator.common.process import use_one_thread
from orchestrator.data.locate import open_store
from orchestrator.data.prepare import Datasets, announce_data
from orchestrator.data.second_data import prepare_test_data
from orchestrator.spec.plan import Plan
from orchestrator.spec.validation import build_settings
from workers.files import check_target
from workers.tasks import load_task
from workers.tasks.dataset import Dataset
from workers.tasks.evaluation import evaluate_trial
from workers.tasks.interface import Settings, Trial
from workers.tasks.outcome import Outcome


def run_plan(plan: Plan, home: Path, store: str | None = None, save: Path | None = None) -> Outcome:
    """Evaluate a plan's defaults, with its first seed."""
    task = load_task(plan.task)
    settings = build_settings(task, plan.defaults | plan.repeats[0])
    check_target("--save", save)
    datasets = Datasets(task, plan.data, open_store(store, home.expanduser()))
    return evaluate_here(plan, settings, datasets, datasets.prepare(settings), save)


def evaluate_here(
    plan: Plan, settings: Settings, datasets: Datasets, data: Dataset, save: Path | None
) -> Outcome:
    """Evaluate one configuration with the plan's objective, test data and ablations."""
    announce_data([data.info])
    test = prepare_test_data(datasets, plan.test_data, settings, data) if plan.test_data else None
    if test:
        announce_data([test.info])
    trial = Trial(save=save, test=test)
    with use_one_thread():
        return evaluate_trial(datasets.task, settings, data, trial, plan.search.objective, plan.ablations)
