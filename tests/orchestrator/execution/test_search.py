import random
from statistics import fmean

import pytest

from orchestrator.execution.search import Proposer
from orchestrator.spec.plan import Plan, Range, Search
from orchestrator.tracking.records import SweepRecord, TrialRecord, rank

SPACE = {
    "x": Range(low=0.0, high=1.0),
    "y": Range(low=0.01, high=1.0, log=True),
    "n": Range(low=2, high=8, step=2),
    "kind": ["a", "b", None],
}
FIRST = {"x": 0.5, "y": 0.5, "n": 4, "kind": "a"}
SAMPLERS = ["tpe", "random", "cmaes"]


def make_sweep(space=SPACE, first=FIRST, cells=({},), seeds=(), **search):
    plan = Plan(
        name="s", task="t", cells=list(cells), space=space, seeds=list(seeds), search=Search(**search)
    )
    return SweepRecord(
        id="", started=0, plan=plan, objective="", settings=first, datasets={}, skipped_cells={}, versions={}
    )


def finish(proposal, **changes):
    params = proposal.params
    score = -((params.get("x", 0) - 0.8) ** 2) - (params.get("y", 0) - 0.2) ** 2
    known = {key: getattr(proposal, key) for key in ("number", "cell", "configuration", "params")}
    result = {"status": "finished", "objective": score, "curve": {1: score}} | changes
    return TrialRecord(**known, settings=params, started=0, ended=0, **result)


def search(sweep, ended=None, at_once=1, order=0, stop_after=None):
    """Play a sweep whose running trials end in a random order."""
    ended, running, shuffle = dict(ended or {}), [], random.Random(order)
    proposer = Proposer(sweep, ended)
    while len(ended) != stop_after:
        while len(running) < at_once and (proposal := proposer.propose()):
            running.append(proposal)
        if not running:
            break
        trial = finish(running.pop(shuffle.randrange(len(running))))
        assert trial.number not in ended
        ended[trial.number] = trial
    return dict(sorted(ended.items()))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_proposals_depend_on_the_seed_alone(sampler):
    def sweep(seed=0, trials=18):
        return make_sweep(cells=[{"c": 1}, {"c": 2}], seeds=[0, 1], sampler=sampler, trials=trials, seed=seed)

    straight = search(sweep())
    assert len(straight) == 72
    assert search(sweep(), at_once=9, order=1) == straight
    assert search(sweep(), search(sweep(), at_once=9, order=2, stop_after=41)) == straight  # resumed
    assert search(sweep(), search(sweep(trials=11))) == straight  # extended
    assert search(sweep(seed=1)) != straight


@pytest.mark.parametrize("sampler", ["tpe", "cmaes"])
def test_a_sampler_learns_from_results(sampler):
    def late_mean(sampler):
        trials = search(make_sweep(sampler=sampler, trials=80))
        return fmean(trial.objective for trial in list(trials.values())[50:])

    assert late_mean(sampler) > late_mean("random") / 2  # both are below 0


def test_each_cell_of_a_grid_runs_once_for_each_seed():
    trials = search(make_sweep({}, cells=[{"c": c} for c in range(5)], seeds=[3, 4]), at_once=4)
    assert [trial.params for trial in trials.values()] == [
        {"c": c, "seed": s} for c in range(5) for s in (3, 4)
    ]


@pytest.mark.parametrize("first", [FIRST, {"x": 7.0, "y": 0.5, "n": None, "kind": "z"}])
def test_the_defaults_come_first_even_from_outside_the_space(first):
    opening, *rest = search(make_sweep(first=first, trials=12)).values()
    assert opening.params == first
    assert all(0 <= trial.params["x"] <= 1 and trial.params["n"] in (2, 4, 6, 8) for trial in rest)


def test_a_small_space_is_used_up_before_a_configuration_is_repeated():
    space = {"x": Range(low=0.1, high=0.4, step=0.1), "kind": ["a", "b"]}
    trials = list(search(make_sweep(space, {"x": 0.3, "kind": "a"}, trials=10)).values())
    assert len(trials) == 10
    assert {tuple(t.params.values()) for t in trials[:8]} == {
        (x, k) for x in (0.1, 0.2, 0.3, 0.4) for k in "ab"
    }


def test_recorded_trials_stand_even_if_the_sampler_would_now_propose_others():
    earlier = search(make_sweep(seeds=[0, 1], trials=9, seed=1), stop_after=11)
    trials = search(make_sweep(seeds=[0, 1], trials=9, seed=2), earlier)
    assert trials[12].params == earlier[11].params | {"seed": 1}
    assert len(trials) == 18


def test_the_bar_for_stopping_is_the_median_of_finished_trials():
    ended, bars = {}, []
    proposer = Proposer(make_sweep(trials=6, concurrency=1), ended)
    for value, status in [
        (1, "finished"),
        (9, "finished"),
        (0, "stopped"),
        (2, "finished"),
        (4, "finished"),
        (0, "failed"),
    ]:
        proposal = proposer.propose()
        bars.append(proposal.bars)
        objective = value if status == "finished" else None
        ended[proposal.number] = finish(proposal, status=status, objective=objective, curve={1: value})
    assert bars == [{}, {}, {}, {}, {1: 2}, {1: 3}]


def test_ranking_is_by_the_mean_and_a_lucky_single_seed_does_not_win():
    proposer = Proposer(make_sweep({}, cells=[{"c": c} for c in range(3)], seeds=[0, 1]), {})
    objectives = [0.9, 0.1, 0.55, 0.6, 1.0, None]
    trials = [
        finish(proposer.propose(), objective=value, status="finished" if value else "failed")
        for value in objectives
    ]
    assert [group.first.number for group in rank(reversed(trials))] == [3, 1, 5]
