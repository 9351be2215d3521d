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
    search = {"concurrency": None} | search
    plan = Plan(
        name="s", task="t", cells=list(cells), space=space, seeds=list(seeds), search=Search(**search)
    )
    return SweepRecord(
        id="", started=0, plan=plan, objective="", settings=first, datasets={}, skipped_cells={}, versions={}
    )


def finish(proposal, **changes):
    params = proposal.params
    score = -(((params.get("x") or 0) - 0.8) ** 2) - (params.get("y", 0) - 0.2) ** 2
    known = {
        key: getattr(proposal, key) for key in ("number", "cell", "configuration", "params", "under_way")
    }
    result = {"status": "finished", "objective": score, "curve": {1: score}} | changes
    return TrialRecord(**known, settings=params, started=0, ended=0, **result)


class MemoryJournal:
    """What a `Proposer` uses of a journal."""

    def __init__(self, trials=(), proposals=()):
        self.trials, self.proposals = dict(trials), dict(proposals)

    def add_proposal(self, proposal):
        self.proposals[proposal.cell, proposal.configuration] = proposal


def play(sweep, journal, at_once=1, order=0, stop_after=None):
    """Play a sweep whose running trials end in a random order. Return the proposals that it made."""
    running, made, shuffle = [], {}, random.Random(order)
    proposer = Proposer(sweep, journal)
    while len(journal.trials) != stop_after:
        while len(running) < at_once and (proposal := proposer.propose()):
            running.append(proposal)
            made[proposal.number] = proposal
        if not running:
            break
        trial = finish(running.pop(shuffle.randrange(len(running))))
        assert trial.number not in journal.trials
        journal.trials[trial.number] = trial
    return made


def search(sweep, ended=(), **options):
    journal = MemoryJournal(ended)
    play(sweep, journal, **options)
    return dict(sorted(journal.trials.items()))


def count_proposals_at_once(sweep, **options):
    return len(list(iter(Proposer(sweep, MemoryJournal(), **options).propose, None)))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_with_a_fixed_lag_proposals_depend_on_the_seed_alone(sampler):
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


def search_with_failures(sweep, fails):
    """Return the share of the later half of the trials that failed."""
    journal = MemoryJournal()
    proposer = Proposer(sweep, journal)
    while proposal := proposer.propose():
        changes = {"status": "failed", "objective": None} if fails(proposal.params) else {}
        journal.trials[proposal.number] = finish(proposal, **changes)
    return fmean(trial.status == "failed" for trial in list(journal.trials.values())[sweep.planned // 2 :])


@pytest.mark.parametrize(
    ("first", "fails"),
    [
        ({"x": 0.1, "y": 0.5}, lambda params: params["x"] > 0.25),  # The best would lie among the failures.
        ({"x": 0.55, "y": 0.5}, lambda params: params["x"] < 0.75),  # The defaults fail.
        ({"x": 0.5, "y": 0.5, "kind": "a"}, lambda params: params["kind"] != "a"),
    ],
)
def test_cmaes_steers_away_from_failures(first, fails):
    whole = {"x": Range(low=0.0, high=1.0), "y": Range(low=0.0, high=1.0), "kind": list("abcd")}
    space = {name: whole[name] for name in first}
    sweeps = [make_sweep(space, first, sampler="cmaes", trials=60, seed=seed) for seed in range(3)]
    assert fmean(search_with_failures(sweep, fails) for sweep in sweeps) < 0.45  # At random it is 0.75.


@pytest.mark.parametrize(("default", "low", "high"), [(0.05, 0, 0.25), (7.0, 0.75, 1), (None, 0.35, 0.65)])
def test_cmaes_starts_at_the_defaults(default, low, high):
    space = {"x": Range(low=0.0, high=1.0), "n": Range(low=1, high=1000, log=True)}
    trials = search(make_sweep(space, {"x": default, "n": 1}, sampler="cmaes", trials=8, concurrency=1))
    drawn = [trial.params for trial in list(trials.values())[2:]]
    assert low < fmean(params["x"] for params in drawn) < high
    assert fmean(params["n"] for params in drawn) < 20


def test_cmaes_learns_from_recorded_trials_that_it_would_not_have_proposed():
    space, first = {"x": Range(low=0.0, high=1.0), "y": Range(low=0.0, high=1.0)}, {"x": 0.1, "y": 0.9}
    earlier = search(make_sweep(space, first, sampler="tpe", trials=40))
    trials = search(make_sweep(space, first, sampler="cmaes", trials=46), earlier)
    assert list(trials.values())[:40] == list(earlier.values())
    assert fmean(trials[number].objective for number in range(41, 47)) > -0.3  # The defaults score -0.98.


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


def test_the_cutoff_for_stopping_is_the_median_of_finished_trials():
    journal, cutoffs = MemoryJournal(), []
    proposer = Proposer(make_sweep(trials=6, concurrency=1), journal)
    for value, status in [
        (1, "finished"),
        (9, "finished"),
        (0, "stopped"),
        (2, "finished"),
        (4, "finished"),
        (0, "failed"),
    ]:
        proposal = proposer.propose()
        cutoffs.append(proposal.cutoffs)
        objective = value if status == "finished" else None
        journal.trials[proposal.number] = finish(
            proposal, status=status, objective=objective, curve={1: value}
        )
    assert cutoffs == [{}, {}, {}, {}, {1: 2}, {1: 3}]


def test_ranking_is_by_the_mean_and_a_lucky_single_seed_does_not_win():
    proposer = Proposer(make_sweep({}, cells=[{"c": c} for c in range(3)], seeds=[0, 1]), MemoryJournal())
    objectives = [0.9, 0.1, 0.55, 0.6, 1.0, None]
    trials = [
        finish(proposer.propose(), objective=value, status="finished" if value else "failed")
        for value in objectives
    ]
    assert [group.first.number for group in rank(reversed(trials))] == [3, 1, 5]


def test_only_a_fixed_lag_makes_a_proposal_wait():
    assert count_proposals_at_once(make_sweep(trials=30)) == 4
    assert count_proposals_at_once(make_sweep(trials=30, concurrency=3)) == 3
    assert count_proposals_at_once(make_sweep(trials=30, concurrency="auto")) == 30
    assert count_proposals_at_once(make_sweep({}, cells=[{"c": c} for c in range(30)])) == 30
    at_random = make_sweep(trials=30, sampler="random")
    assert count_proposals_at_once(at_random, stops_early=False) == 30
    assert count_proposals_at_once(at_random, stops_early=True) == 4


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("order", range(3))
def test_an_auto_search_resumes_in_the_very_state_that_it_had(sampler, order):
    sweep = make_sweep(
        cells=[{"c": 1}, {"c": 2}], seeds=[0, 1], sampler=sampler, trials=16, concurrency="auto"
    )
    whole = MemoryJournal()
    made = play(sweep, whole, at_once=11, order=order)
    stopped = MemoryJournal()
    begun = play(sweep, stopped, at_once=11, order=order, stop_after=40)

    # The trials that were under way come again unchanged, and then the one that would have come next.
    proposer = Proposer(sweep, stopped)
    expected = [made[number] for number in [*sorted(begun.keys() - stopped.trials.keys()), len(begun) + 1]]
    assert [proposer.propose() for _ in expected] == expected
    assert any(proposal.cutoffs and proposal.under_way for proposal in expected)


def test_what_an_auto_search_knew_is_enough_to_derive_its_proposals_again():
    sweep, first = make_sweep(trials=25, concurrency="auto"), MemoryJournal()
    play(sweep, first, at_once=5, order=1)
    assert search(sweep, at_once=5, order=2) != first.trials

    # With the values struck out, the sampler has to arrive at them by itself.
    knowledge = {key: found.model_copy(update={"values": {}}) for key, found in first.proposals.items()}
    assert len(knowledge) == 25
    again = MemoryJournal(proposals=knowledge)
    play(sweep, again, at_once=2, order=3)
    assert again.trials == first.trials


def test_a_lower_objective_is_sought_and_wins_if_it_is_to_be_minimised():
    journal = MemoryJournal()
    proposer = Proposer(make_sweep(trials=40, concurrency="auto"), journal)
    while proposal := proposer.propose():
        journal.trials[proposal.number] = finish(proposal, objective=proposal.params["x"], minimise=True)
    values = [trial.objective for trial in journal.trials.values()]
    assert fmean(values[20:]) < 0.3
    assert rank(journal.trials.values())[0].objective == min(values)
