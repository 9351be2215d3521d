"""The verdict, on simulated results whose truth is known."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import f1_score, roc_auc_score

from workers.tasks.outcome import Headline, Outcome
from workers.tasks.per_subject import PerSubject, count_auroc, count_f1, count_ratio, score_subjects
from workers.tasks.verdict import judge_baselines, judge_models
from workers.tasks.wording import state_verdict

STUDIES = 400


def name_subjects(count):
    return [f"s{number}" for number in range(count)]


def judge(statistic, ours, theirs):
    per_subject = PerSubject.of(statistic, name_subjects(len(ours)), ours, {"rival": theirs})
    return judge_baselines(0.5, {"rival": 0.5}, per_subject)


def simulate_accuracy(random, subjects, lead):
    """Subjects differ in size and difficulty, and each suits one model by luck. `lead` is in log odds."""
    probes = random.integers(10, 200, subjects)
    difficulty = random.normal(1.5, 1, subjects)
    odds = [difficulty + shift + random.normal(0, 0.5, subjects) for shift in (lead, 0)]
    return [count_ratio(random.binomial(probes, 1 / (1 + np.exp(-one))), probes) for one in odds]


def simulate_f1(random, subjects, lead):
    beats = np.column_stack([random.integers(500, 2000, subjects), random.lognormal(3, 1.2, subjects)])
    beats = beats.astype(int)
    sides = []
    for shift in (lead, 0):
        odds = np.array([4.5, 0.5]) + np.reshape(shift, (-1, 1)) + random.normal(0, 0.5, (subjects, 2))
        right = random.binomial(beats, 1 / (1 + np.exp(-odds)))
        wrong = beats - right
        confusions = np.stack([right[:, 0], wrong[:, 0], wrong[:, 1], right[:, 1]], axis=1)
        sides.append(count_f1(confusions.reshape(-1, 2, 2), 2))
    return sides


def simulate_auroc(random, subjects, lead):
    owners = np.repeat(np.arange(subjects), 60)
    positive = random.random(len(owners)) < random.uniform(0.05, 0.5, subjects)[owners]
    sides = []
    for shift in (lead, 0):
        separation = 1 + shift + random.normal(0, 0.3, subjects)
        scores = random.normal(size=len(owners)) + positive * separation[owners]
        sides.append(count_auroc(scores, positive, owners, subjects))
    return sides


SIMULATIONS = {"ratio": simulate_accuracy, "macro_f1": simulate_f1, "auroc": simulate_auroc}


def count_conclusions(statistic, subjects, lead):
    random = np.random.default_rng(subjects)
    studies = (SIMULATIONS[statistic](random, subjects, lead) for _ in range(STUDIES))
    return Counter(judge(statistic, *counts).conclusion for counts in studies)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statistic", "subjects"), [("ratio", 3), ("ratio", 6), ("ratio", 45), ("macro_f1", 22), ("auroc", 22)]
)
def test_no_true_difference_is_seldom_called_one(statistic, subjects):
    found = count_conclusions(statistic, subjects, 0)
    assert found["better"] <= 0.05 * STUDIES
    assert found["worse"] <= 0.05 * STUDIES


@pytest.mark.slow
@pytest.mark.parametrize("statistic", SIMULATIONS)
def test_a_broad_lead_is_found(statistic):
    assert count_conclusions(statistic, 22, 0.8)["better"] >= 0.8 * STUDIES


@pytest.mark.slow
@pytest.mark.parametrize("statistic", SIMULATIONS)
def test_a_lead_in_one_subject_is_not_called_better(statistic):
    assert count_conclusions(statistic, 22, np.eye(22)[0] * 8)["better"] <= 0.05 * STUDIES


def test_the_subject_who_carries_a_lead_or_a_loss_is_named():
    probes = np.array([100] * 4 + [1000])
    ours, theirs = count_ratio([91, 91, 91, 91, 900], probes), count_ratio([90, 90, 90, 90, 100], probes)
    lead, loss = judge("ratio", ours, theirs), judge("ratio", theirs, ours)
    assert lead.difference == pytest.approx(804 / 1400)
    assert (lead.influence.subject, lead.influence.difference) == ("s4", pytest.approx(0.01))
    assert (loss.opposite_influence.subject, loss.opposite_influence.difference) == (
        "s4",
        pytest.approx(-0.01),
    )
    assert lead.subject_means.rival == pytest.approx(0.74)
    assert lead.interval[0] > 0
    assert lead.conclusion == "unclear"  # Five subjects are too few.


def test_an_interval_that_clears_zero_only_through_one_subject_is_unclear():
    probes = np.full(40, 100)
    gains = np.array([30, 2, 2, 2, *[0] * 36])
    verdict = judge("ratio", count_ratio(50 + gains, probes), count_ratio(probes // 2, probes))
    assert verdict.interval[0] > 0 >= verdict.influence.interval[0]
    assert verdict.conclusion == "unclear"


@given(st.integers(0, 1000), st.sampled_from(list(SIMULATIONS)), st.floats(-1, 1))
def test_swapping_the_models_mirrors_the_verdict(seed, statistic, lead):
    ours, theirs = SIMULATIONS[statistic](np.random.default_rng(seed), 12, lead)
    forward, backward = judge(statistic, ours, theirs), judge(statistic, theirs, ours)
    assert forward.difference == pytest.approx(-backward.difference)
    assert forward.interval == pytest.approx((-backward.interval[1], -backward.interval[0]))
    assert forward.conclusion != "worse" or backward.conclusion == "better"


@given(st.integers(0, 1000))
def test_counts_give_the_scores_of_scikit_learn_for_any_choice_of_subjects(seed):
    random = np.random.default_rng(seed)
    owners, weights = random.integers(5, size=400), random.integers(1, 4, size=(1, 5))
    truth, answers, scores = random.integers(3, size=(3, 400))
    confusions = np.zeros((5, 3, 3))
    np.add.at(confusions, (owners, truth, answers), 1)
    options = {"sample_weight": weights[0, owners]}
    f1 = f1_score(truth, answers, average="macro", **options)
    assert score_subjects("macro_f1", count_f1(confusions, 3), weights) == pytest.approx([f1])
    auroc = roc_auc_score(truth == 0, scores, **options)
    assert score_subjects("auroc", count_auroc(scores, truth == 0, owners, 5), weights) == pytest.approx(
        [auroc]
    )


def test_only_subjects_that_both_sides_scored_are_paired():
    verdict = judge("ratio", count_ratio([0, 8, 9], [10, 10, 10]), count_ratio([0, 7, 8], [0, 10, 10]))
    assert (verdict.subjects, verdict.difference) == (2, pytest.approx(0.1))


def test_two_evaluations_are_paired_by_name():
    counts, _ = simulate_auroc(np.random.default_rng(0), 3, 0)
    backwards = counts[::-1][:, [0, 1, 4, 3, 2]]
    first = PerSubject.of("auroc", ["a", "b", "c"], counts, {})
    verdict = judge_models(first, PerSubject.of("auroc", ["c", "b", "a"], backwards, {}), "itself")
    assert (verdict.difference, verdict.interval) == (0, (0, 0))


def test_an_outcome_without_subjects_is_unclear_and_names_the_strongest_baseline():
    baselines = {"weak": 0.2, "undefined": float("nan"), "strong": 0.6}
    headline = Headline(metric="score", held_out="all", protocol="", value=0.9, chance=0, baselines=baselines)
    outcome = Outcome(objective=1, metrics={}, headline=headline)
    verdict = outcome.metrics["verdict"]
    assert (verdict["rival"], verdict["conclusion"], verdict["interval"]) == ("strong", "unclear", None)
    assert verdict["difference"] == pytest.approx(0.3)
    assert state_verdict(outcome).startswith("Unclear")


def test_the_auroc_of_many_subjects_takes_five_numbers_each_and_gives_the_same_verdict(monkeypatch):
    random, subjects = np.random.default_rng(0), 150
    owners = np.repeat(np.arange(subjects), 20)
    positive = random.random(len(owners)) < random.beta(0.3, 1, subjects)[owners]
    shifts = random.normal(size=subjects)[owners]
    scores = [(gap * positive + shifts + random.normal(size=len(owners))).round(1) for gap in (2, 1.7)]

    def judge():
        ours, theirs = (count_auroc(values, positive, owners, subjects) for values in scores)
        counts = PerSubject.of("auroc", list(map(str, range(subjects))), ours, {"rival": theirs})
        return counts, judge_baselines(0, {"rival": 0}, counts)

    condensed, verdict = judge()
    with monkeypatch.context() as patch:
        patch.setattr("workers.tasks.per_subject.MOST_PAIRED_SUBJECTS", subjects)
        paired, exact = judge()
    assert (len(condensed.model[0]), len(paired.model[0])) == (5, 2 + subjects)
    assert np.allclose(PerSubject(**paired.model_dump()).model, condensed.model)
    assert verdict.difference == pytest.approx(exact.difference, abs=1e-12)
    assert verdict.subject_means == exact.subject_means
    assert verdict.interval == pytest.approx(exact.interval, abs=0.03 * np.ptp(exact.interval))
