import pytest

from orchestrator.report.comparison import Side, compare_trials, measure_search_gain
from orchestrator.report.text import format_results, summarise_results
from tests.orchestrator.report.invented import invent, outcome
from workers.errors import UserError

SPACE = {"x": {"low": 0.0, "high": 1.0}}
WEAK, STRONG = range(60, 70), range(70, 80)


def side(result, params=None, **plan):
    results = invent((params or {}, result), **plan)
    return Side.of(results, results.best)


def test_two_winners_are_paired_by_subject():
    found = compare_trials(side(outcome(right=STRONG), name="a"), side(outcome(right=WEAK), name="b"))
    described = found.describe()
    assert described["conclusion"] == "better"
    assert described["interval"] == pytest.approx((0.1, 0.1))
    assert (described["a"]["value"], described["b"]["sweep"]) == (pytest.approx(0.745), "b")
    assert str(found).startswith("Better: trial 1 of a is better than trial 1 of b.")


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (side(outcome(right=WEAK), data={"fingerprint": "0" * 64}), "the data differs"),
        (side(outcome(right=WEAK), task="other"), "the task differs"),
        (side(outcome(right=WEAK), {"split_seed": 1}), "the split's split_seed differs"),
        (side(outcome(right=WEAK), {"leave_out": "ann"}), "the split's leave_out differs"),
        (side(outcome(right=WEAK), {"classes": "NSV"}), "the split's classes differs"),
        (side(outcome(right=WEAK, protocol="pooled")), "the split's protocol differs"),
        (side(outcome(right=WEAK, metric="top-1 per window")), "the metric differs"),
        (side(outcome(right=range(9))), "only one of them holds out the subject s9"),
    ],
)
def test_trials_that_faced_different_problems_are_refused(other, cause):
    with pytest.raises(UserError, match=cause):
        compare_trials(side(outcome(right=STRONG)), other)


def test_a_trial_without_results_by_subject_gives_a_bare_difference():
    verdict = compare_trials(side(outcome(right=STRONG)), side(outcome(value=0.1))).verdict
    assert (verdict.difference, verdict.interval, verdict.conclusion) == (
        pytest.approx(0.645),
        None,
        "unclear",
    )


def test_a_search_that_raises_only_its_objective_is_found_out():
    results = invent(
        ({"x": 0}, outcome(0.5, right=STRONG)), ({"x": 1}, outcome(0.9, right=WEAK)), space=SPACE
    )
    text = format_results(results, results.outcome(results.best))
    assert "Did the search help? Worse: the winner is worse than trial 1" in text


def test_several_seeds_give_their_spread(monkeypatch):
    scores = [(0.5, WEAK), (0.5, WEAK), (0.9, STRONG), (0.9, range(72, 82))]
    trials = [({"x": n // 2, "seed": n % 2}, outcome(o, right=r)) for n, (o, r) in enumerate(scores)]
    results = invent(*trials, space=SPACE, seeds=[0, 1])
    monkeypatch.setitem(vars(results), "tracking", type("Server", (), {"shown_uri": ""}))
    summary = summarise_results(results, results.outcome(results.best))
    assert summary["search"]["difference"] == pytest.approx(0.1)
    assert summary["search"]["seeds"]["values"] == pytest.approx([0.1, 0.12])
    assert summary["best"]["seeds"]["sd"] == pytest.approx(0.02 / 2**0.5)


def test_a_first_trial_that_stays_the_best_means_no_help():
    results = invent(
        ({"x": 0}, outcome(0.9, right=WEAK)), ({"x": 1}, outcome(0.5, right=STRONG)), space=SPACE
    )
    assert str(measure_search_gain(results)).startswith("No. Trial 1")


def test_cells_with_different_protocols_are_not_compared():
    trials = [({"p": p}, outcome(o, right=WEAK, protocol=p)) for p, o in (("hard", 0.1), ("easy", 0.9))]
    assert measure_search_gain(invent(*trials, cells=[{"p": "hard"}, {"p": "easy"}])) is None
