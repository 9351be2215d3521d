import pytest

from orchestrator.data.locate import open_store
from orchestrator.data.prepare import Datasets
from orchestrator.execution.dispatch import Dispatcher
from orchestrator.execution.driver import Setup, preview_sweep
from orchestrator.spec.loader import load_plan
from orchestrator.tracking.journal import Journal
from tests.orchestrator.support import write_sweep
from workers.actors import Attempt
from workers.tasks import load_task


@pytest.fixture
def dispatch(scripted, tmp_path):
    def dispatch(**content):
        plan = load_plan(write_sweep(tmp_path / "s.yaml", **content))
        sweep, journal = preview_sweep(plan, Setup(tmp_path))[0], Journal(tmp_path, "s")
        datasets = Datasets(load_task("scripted"), plan.data, open_store(None, tmp_path))
        return Dispatcher(sweep, journal, datasets, lambda trial: None), journal

    return dispatch


def test_past_the_time_budget_no_trial_starts_but_a_lost_one_is_finished(dispatch):
    dispatcher, _ = dispatch(grid={"n": [1, 2]}, search={"max_minutes": 1e-12})
    assert dispatcher.has_work()
    first = dispatcher.take()
    assert (first.proposal.number, dispatcher.take()) == (1, None)
    dispatcher.settle(first, Attempt("died"))
    assert (dispatcher.take().proposal.number, dispatcher.take(), dispatcher.halted) == (1, None, None)


def test_a_drawn_combination_that_is_invalid_fails_without_running(dispatch):
    dispatcher, journal = dispatch(defaults={"passes": 2}, space={"n": [1, 13]}, search={"trials": 2})
    assert dispatcher.take().assignment.settings["n"] == 1
    assert dispatcher.take() is None
    assert (journal.trials[2].status, journal.trials[2].cause) == (
        "failed",
        "n cannot be 13 with several passes.",
    )


def test_actors_that_never_start_end_the_sweep_and_fail_no_trial(dispatch):
    dispatcher, journal = dispatch(grid={"n": [1, 2]})
    for _ in range(3):
        dispatcher.settle(dispatcher.take(), Attempt("not_started", cause="No module named 'workers'"))
    assert "No module named 'workers'" in str(dispatcher.halted)
    assert (journal.trials, dispatcher.take()) == ({}, None)


@pytest.mark.parametrize(
    ("passes", "early_stopping", "listens"), [(2, True, True), (1, True, False), (2, False, False)]
)
def test_passes_are_scored_only_where_a_trial_could_be_stopped(dispatch, passes, early_stopping, listens):
    dispatcher, _ = dispatch(
        defaults={"passes": passes}, space={"n": [1, 2]}, search={"early_stopping": early_stopping}
    )
    assert (dispatcher.take().assignment.bars is not None) == listens
