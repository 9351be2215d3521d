from types import SimpleNamespace

import pytest

from orchestrator.data.locate import open_store
from orchestrator.data.prepare import Datasets
from orchestrator.execution.dispatch import Dispatcher
from orchestrator.execution.driver import Setup, preview_sweep
from orchestrator.execution.final_evaluation import FinalEvaluation
from orchestrator.spec.loader import load_plan
from orchestrator.tracking.journal import Journal
from tests.orchestrator.support import write_sweep
from workers.tasks import load_task


@pytest.fixture
def dispatch(scripted, tmp_path):
    """Make a dispatcher for a sweep file's content, without Ray."""

    def dispatch(**content):
        plan = load_plan(write_sweep(tmp_path / "s.yaml", **content))
        sweep, journal = preview_sweep(plan, Setup(tmp_path))[0], Journal(tmp_path, "s")
        journal.load()
        datasets = Datasets(load_task("scripted"), plan.data, open_store(None, tmp_path))
        finale = FinalEvaluation(sweep, journal, datasets)
        dispatcher = Dispatcher(sweep, journal, datasets, finale, lambda trial: None, lambda: None)
        return SimpleNamespace(sweep=sweep, journal=journal, dispatcher=dispatcher)

    return dispatch
