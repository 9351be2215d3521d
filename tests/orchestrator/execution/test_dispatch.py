import pytest

from tests.orchestrator.support import DATA
from workers.actors import Attempt
from workers.errors import UserError
from workers.tasks.outcome import Headline, Outcome


def finish(objective, **more):
    headline = Headline(metric="", held_out="", protocol="", value=0.5, chance=0.5, baselines={})
    return Attempt("finished", Outcome(objective=objective, metrics={}, headline=headline, **more))


def test_past_the_time_budget_no_trial_starts_but_a_lost_one_is_finished(dispatch):
    dispatcher = dispatch(grid={"n": [1, 2]}, search={"max_minutes": 1e-12}).dispatcher
    first = dispatcher.take()
    assert (first.proposal.number, dispatcher.take()) == (1, None)
    dispatcher.settle(first, Attempt("died"))
    again = dispatcher.take()
    assert (again.proposal.number, dispatcher.take(), dispatcher.is_done()) == (1, None, False)
    dispatcher.settle(again, finish(1))
    assert (dispatcher.is_done(), dispatcher.halted) == (True, None)


def test_a_drawn_combination_that_is_invalid_fails_without_running(dispatch):
    made = dispatch(defaults={"passes": 2}, space={"n": [1, 13]}, search={"trials": 2})
    assert made.dispatcher.take().assignment.settings["n"] == 1
    assert made.dispatcher.take() is None
    second = made.journal.trials[2]
    assert (second.status, second.cause) == ("failed", "n cannot be 13 with several passes.")


@pytest.mark.parametrize(
    ("passes", "search", "listens"),
    [
        (2, {}, True),
        (1, {}, False),
        (2, {"early_stopping": False}, False),
        (2, {"objective": "height"}, False),
    ],
)
def test_passes_are_scored_only_where_a_trial_could_be_stopped(dispatch, passes, search, listens):
    made = dispatch(defaults={"passes": passes}, space={"n": [1, 2]}, search=search)
    assert (made.dispatcher.take().assignment.cutoffs is not None) == listens


@pytest.mark.parametrize(
    ("content", "at_once"),
    [
        ({}, 20),
        ({"version": 1}, 4),
        ({"version": 1, "search": {"sampler": "random"}}, 20),
        ({"version": 1, "search": {"sampler": "random"}, "defaults": {"passes": 2}}, 4),
        ({"search": {"concurrency": 3}}, 3),
    ],
)
def test_a_version_1_file_keeps_its_lag(dispatch, content, at_once):
    dispatcher = dispatch(space={"x": {"low": 0, "high": 1}}, **content).dispatcher
    assert dispatcher.count_useful_teams() == len(list(iter(dispatcher.take, None))) == at_once


def test_trials_that_were_under_way_come_again_from_the_journal_on_disk(dispatch):
    content = {"space": {"x": {"low": 0, "high": 1}}, "search": {"trials": 12}}
    first = dispatch(**content).dispatcher
    held = first.take()
    for _ in range(7):
        first.settle(first.take(), finish(0.5))
    late = first.take()
    second = dispatch(**content).dispatcher
    assert [second.take().proposal for _ in range(2)] == [held.proposal, late.proposal]
    assert late.proposal.under_way == [0]


def test_only_the_winner_gets_the_test_data_and_keeps_its_result_if_that_fails(dispatch, capsys):
    content = {"grid": {"n": [1, 2]}, "test_data": f"{DATA},seed=5", "ablations": True}
    made = dispatch(**content)
    for objective in (0.3, 0.6):
        pending = made.dispatcher.take()
        assert (pending.assignment.test_key, pending.assignment.ablations) == ("", False)
        made.dispatcher.settle(pending, finish(objective))
    final = made.dispatcher.take()
    assert (final.proposal.number, bool(final.assignment.test_key), final.assignment.ablations) == (
        2,
        True,
        True,
    )
    made.dispatcher.settle(final, Attempt("failed", cause="It broke."))
    assert made.dispatcher.is_done()
    assert "Trial 2 could not be scored on the test data and with its ablations" in capsys.readouterr().err

    made = dispatch(**content)
    assert made.journal.read_findings(2)[0].objective == 0.6
    made.dispatcher.settle(made.dispatcher.take(), finish(0.6, ablations={}))
    assert dispatch(**content).dispatcher.is_done()
    assert not dispatch(**content | {"test_data": f"{DATA},seed=6"}).dispatcher.is_done()


def test_bad_test_data_is_refused_before_any_trial(dispatch):
    with pytest.raises(UserError, match="--test-data: It holds the same recordings"):
        dispatch(test_data=DATA)
