"""What a sceptical reader asks for: the verdict, ablations, a second data set, and other splits."""

from dataclasses import replace

import numpy as np
import pytest

from tests.workers.tasks.identify.support import (
    SMALL,
    ListSource,
    evaluate,
    load_cohort,
    numbers,
    prepare,
    shuffle_identities,
)
from workers.errors import UserError
from workers.tasks.evaluation import evaluate_trial
from workers.tasks.identify.task import TASK
from workers.tasks.interface import Trial

pytestmark = pytest.mark.slow

SETTINGS = TASK.settings(**SMALL)
SECOND = "synthetic:subjects=12,recordings=2,seconds=15,seed=5"


@pytest.fixture(scope="module")
def usual(store):
    return evaluate(store)


def test_the_counts_per_subject_give_the_headline_and_the_verdict(usual):
    counts, headline = usual.per_subject, usual.headline
    assert len(counts.subjects) == usual.metrics["control"]["probed_subjects"]
    expected = {"HTM": headline.value, **headline.baselines}
    for name, rows in {"HTM": counts.model, **counts.baselines}.items():
        right, probes = np.sum(rows, axis=0)
        assert right / probes == pytest.approx(expected.pop(name))
    assert not expected
    lead = headline.value - max(headline.baselines.values())
    assert usual.metrics["verdict"]["difference"] == pytest.approx(lead)


def test_every_objective_is_a_score_of_the_optimisation_half(store, usual):
    for name, objective in TASK.objectives.items():
        assert objective.key == f"optimisation.{name}"
        assert name in usual.metrics["optimisation"]
    outcome = evaluate_trial(TASK, SETTINGS, prepare(store, SETTINGS), Trial(), objective="eer")
    assert (outcome.objective, outcome.minimise) == (usual.metrics["optimisation"]["eer"], True)


def test_each_ablation_scores_the_same_subjects_without_one_part(store):
    settings = TASK.settings(**SMALL | {"cells": 2, "memory_steps": 1, "readout": "bayes"})
    outcome = evaluate_trial(TASK, settings, prepare(store, settings), Trial(), ablations=True)
    parts = {"one_view", "no_combiner", "one_shard", "no_learning", "no_pooler", "no_memory", "shuffled"}
    assert set(outcome.ablations) == parts
    assert all(found.value > 0.3 and found.interval for found in outcome.ablations.values())
    assert outcome.ablations["no_combiner"].value == outcome.headline.plain_merge
    assert not TASK.ablations(TASK.settings(views="waveform", shards=1, combiner=False, pooler=False))


def test_without_a_pooler_the_pooler_settings_change_nothing(store):
    bare = {"pooler": False, "combiner": False, "shards": 1, "encoder_bits": 16, "encoder_active": 4}
    bare |= {"views": "waveform", "stride": 8}
    outcome = evaluate(store, **bare)
    assert outcome.metrics["top1"] > 0.5
    assert numbers(evaluate(store, **bare, columns=128, boost=0)) == numbers(outcome)


def test_a_second_cohort_is_enrolled_and_probed_and_changes_nothing_else(store, usual):
    outcome = evaluate(store, trial=Trial(test=prepare(store, SETTINGS, SECOND)))
    scores = numbers(outcome)
    test = scores.pop("test")
    assert scores == numbers(usual)
    assert test.keys() == usual.metrics.keys()
    assert (test["subjects"], len(outcome.test.per_subject.subjects)) == (12, 12)
    assert outcome.test.headline.value == test["top1"] > 0.6
    assert test["open_set"]["threshold"] == scores["open_set"]["threshold"]
    trained_on_it = evaluate(store, SECOND).metrics
    assert test["eer"] != trained_on_it["eer"], "It must not be trained on the second."


def test_a_second_cohort_of_shuffled_identities_scores_at_chance(store):
    shuffled = shuffle_identities(load_cohort("synthetic:subjects=40,recordings=2,seconds=8,seed=5"), 2)
    outcome = evaluate(store, trial=Trial(test=prepare(store, SETTINGS, shuffled)), accept="personal")
    assert outcome.metrics["test"]["top1"] < 4 / 40


def test_a_second_cohort_may_need_another_protocol(store):
    test = prepare(store, SETTINGS, "synthetic:subjects=6,recordings=1,seconds=15,seed=5")
    with pytest.raises(UserError, match=r"needs .* --set test_protocol=pooled"):
        TASK.check_test(SETTINGS, prepare(store, SETTINGS), test)
    outcome = evaluate(store, trial=Trial(test=test), test_protocol="pooled", subjects=10)
    assert (outcome.metrics["test"]["protocol"], outcome.metrics["test"]["subjects"]) == ("pooled", 6)


def test_probes_from_the_day_of_enrolment_are_warned_of(store, usual):
    def find_warnings(date, **changes):
        cohort = ListSource([replace(one, date=date) for one in load_cohort()], f"dated {date}")
        return [text for text in evaluate(store, cohort, **changes).warnings if "day of enrolment" in text]

    assert not [text for text in usual.warnings if "day of enrolment" in text]
    assert find_warnings("2020-01-01")[0].startswith("All 16 probe recordings are from")
    assert "lack a date" in find_warnings(None)[0]
    assert not find_warnings("2020-01-01", protocol="pooled")
