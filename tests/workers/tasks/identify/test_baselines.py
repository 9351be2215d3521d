from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.linear_model import RidgeClassifier
from sklearn.naive_bayes import MultinomialNB
from sklearn.neighbors import KNeighborsClassifier

from tests.workers.tasks.identify.support import COHORT, ListSource, load_cohort
from workers.ecg.sources.open import open_source
from workers.errors import UserError
from workers.plugins import registry
from workers.store.local import LocalStore
from workers.tasks.identify import baselines, beats
from workers.tasks.identify.baselines import cohort, describe_baselines, tally_baselines, tuning
from workers.tasks.identify.baselines.inputs import describe_inputs, stream_enrolment
from workers.tasks.identify.baselines.tuning import Tried
from workers.tasks.identify.protocols import split_beats
from workers.tasks.identify.task import TASK
from workers.tasks.shards import LocalShards

pytestmark = pytest.mark.slow

TUNED = ("tuned_lda", "tuned_neighbour")


def prepare(folder, source=COHORT, **changes):
    settings = TASK.settings(**{"shards": 2} | changes)
    source = open_source(str(source)) if not isinstance(source, ListSource) else source
    data = TASK.prepare(settings, source, LocalStore(folder))
    return settings, data, split_beats(settings, data.entries, data.info["left_out"])


def measure_top1(tallies):
    return {name: (tally.ranks == 0).mean() for name, tally in tallies.items()}


def refuse(*arguments):
    raise AssertionError("This should have come from the store.")


def test_a_later_trial_finds_everything_in_the_store(store, monkeypatch):
    first = tally_baselines(*prepare(store), LocalShards())
    monkeypatch.setattr(baselines, "try_matchers", refuse)
    monkeypatch.setattr(baselines, "tally_matchers", refuse)
    second = tally_baselines(*prepare(store, seed=3, columns=256, boost=1), None)
    assert list(first) == list(second) == ["nearest_neighbour", "lda", "lda_unshrunk", *TUNED]
    for name, tally in first.items():
        np.testing.assert_equal(vars(tally), vars(second[name]))


def test_other_inputs_or_beats_are_tuned_afresh(tmp_path, monkeypatch):
    tuned, tried = [], Tried("tuned_lda", {}, np.zeros(1, int), np.zeros(1, int))
    monkeypatch.setattr(baselines, "try_matchers", lambda settings, cohort: tuned.append(settings) or [tried])
    changes = [{}, {"knee_mv": 1.0}, {"copies": 0}, {"protocol": "pooled"}, {"subjects": 10}]
    for change in [*changes, {"shards": 3}, {"subjects": 16}]:
        describe_baselines(*prepare(tmp_path, **change))
    assert len(tuned) == len(changes)


def test_the_choices_are_blind_to_the_control_subjects_probes(store):
    settings, data, split = prepare(store)
    control = {name for name, held_out in zip(split.names, split.control, strict=True) if held_out}

    def spoil(subjects, name):
        recordings = [
            replace(one, signal=-one.signal) if place % 2 and one.subject in subjects else one
            for place, one in enumerate(load_cohort())
        ]
        return describe_baselines(*prepare(store, ListSource(recordings, name)))

    choices = describe_baselines(settings, data, split)
    assert spoil(control, "control inverted") == choices
    assert spoil(set(split.names) - control, "optimisation inverted") != choices


def test_a_baseline_scores_as_it_did_when_it_was_chosen(store):
    settings, data, split = prepare(store, shards=1)
    tallies = tally_baselines(settings, data, split, LocalShards())
    for name, choice in describe_baselines(settings, data, split).items():
        ranks = tallies[name].ranks[~split.control[tallies[name].labels]]
        assert (ranks == 0).mean() == pytest.approx(choice["tuning_top1"])


def test_a_second_cohort_is_only_enrolled_and_probed(store):
    first = prepare(store)
    people = load_cohort("synthetic:subjects=6,recordings=2,seconds=15,seed=5")
    _, *second = prepare(store, ListSource(people, "six others"))
    tested = tally_baselines(*first, LocalShards(), test=tuple(second))
    assert all(top1 > 0.6 for top1 in measure_top1(tested).values())
    assert set(tested["lda"].labels) == set(range(6))

    # If the projection learned from the second cohort, another subject in it would move everyone's scores.
    changed = [replace(people[0], signal=3 * people[0].signal), *people[1:]]
    _, *third = prepare(store, ListSource(changed, "six others, one changed"))
    retested = tally_baselines(*first, LocalShards(), test=tuple(third))
    for name, tally in tested.items():
        others = tally.labels > 0
        np.testing.assert_allclose(tally.claimed[others, 0], retested[name].claimed[others, 0], atol=1e-3)
        assert not np.allclose(tally.claimed[~others, 0], retested[name].claimed[~others, 0], atol=1e-3)


def test_a_second_cohort_may_be_smaller_than_the_number_of_shards(store):
    _, *second = prepare(store, "synthetic:subjects=3,recordings=2,seconds=15,seed=5")
    tallies = tally_baselines(*prepare(store, shards=5), LocalShards(), test=tuple(second))
    assert min(measure_top1(tallies).values()) > 0.5


def test_a_large_cohort_is_tuned_on_a_part(tmp_path, monkeypatch):
    monkeypatch.setattr(cohort, "TUNING_GALLERY", 8)
    monkeypatch.setattr(tuning, "_MOST_ENROLLED", 50)
    settings, data, split = prepare(tmp_path)
    enrolled, probes = tuning.load_for_tuning(settings, cohort.select_for_tuning(data, split))
    assert len(set(enrolled.labels)) == 8 and len(enrolled.labels) <= 2 * 50 + 8
    assert len(set(probes.labels)) == 4 and set(probes.labels) < set(enrolled.labels)
    assert not split.control[probes.labels].any()
    assert min(measure_top1(tally_baselines(settings, data, split, LocalShards())).values()) > 0.4


def test_a_subject_whose_recordings_span_batches_arrives_whole(store, monkeypatch):
    monkeypatch.setattr(beats, "BATCH_BEATS", 1)
    settings, data, split = prepare(store, protocol="pooled")
    ranges = [one for subject in split.enrolment for one in subject]
    parts = list(stream_enrolment(settings, data, ranges, ["samples"]))
    assert [set(part.labels) for part in parts] == [{label} for label in range(16)]
    assert sum(len(part.labels) for part in parts) == 2 * sum(one.stop - one.start for one in ranges)


@pytest.fixture
def register():
    yield registry.register_baseline
    registry.unregister()


class AnswersOnly(BaseEstimator):
    def fit(self, rows, labels):
        self.inner_ = KNeighborsClassifier(1).fit(rows, labels)
        return self

    def predict(self, rows):
        return self.inner_.predict(rows)


@pytest.mark.parametrize("subjects", [2, 16])
def test_users_classifiers_are_scored_whatever_answers_they_give(store, register, subjects):
    register("probabilities", KNeighborsClassifier(1))
    register("decisions", RidgeClassifier())
    register("answers", AnswersOnly())
    prepared = prepare(store, subjects=subjects, own_baselines="probabilities,decisions,answers")
    tallies = tally_baselines(*prepared, LocalShards())
    top1 = measure_top1(tallies)
    assert top1["answers"] == top1["probabilities"] > 0.6 and top1["decisions"] > 0.6
    assert np.array_equal(tallies["answers"].labels, tallies["lda"].labels)
    assert describe_baselines(*prepared)["decisions"]["inputs"] in ("samples", "encoder", "both")


def test_a_users_classifier_is_kept_until_its_parameters_change(store, register, monkeypatch):
    def score(alpha):
        register("mine", RidgeClassifier(alpha=alpha))
        return tally_baselines(*prepare(store, own_baselines="mine"), LocalShards())["mine"].claimed

    first = score(1.0)
    assert not np.allclose(first, score(1e4))
    monkeypatch.setattr(RidgeClassifier, "fit", refuse)
    assert np.array_equal(first, score(1.0))


def test_the_baselines_are_offered_a_users_view(store, register):
    registry.register_encoder("peak", lambda beats, width=3: beats[:, 0, 140 : 140 + width])
    settings, data, split = prepare(store, views="waveform,peak", **{"peak.width": 5})
    plain, viewed = (
        next(stream_enrolment(one, data, split.enrolment[0], ["encoder"])).inputs["encoder"]
        for one in (TASK.settings(), settings)
    )
    assert viewed.shape[1] == plain.shape[1] + 5
    narrower = settings.model_copy(update={"peak.width": 4})
    assert describe_inputs(settings, ["encoder"]) != describe_inputs(narrower, ["encoder"])


def test_a_users_classifier_enrols_a_second_cohort(store, register):
    register("mine", RidgeClassifier())
    _, *second = prepare(store, "synthetic:subjects=3,recordings=2,seconds=15,seed=5")
    tally = tally_baselines(*prepare(store, own_baselines="mine"), LocalShards(), test=tuple(second))["mine"]
    assert set(tally.answers) == {0, 1, 2} and (tally.ranks == 0).mean() > 0.6


@pytest.mark.parametrize(
    ("name", "message"),
    [("lda", "'lda' is a built-in baseline"), ("mine", "'mine' failed: ValueError: Negative")],
)
def test_a_users_classifier_that_cannot_be_scored_is_named(store, register, name, message):
    register(name, MultinomialNB())
    with pytest.raises(UserError, match=message):
        tally_baselines(*prepare(store, own_baselines=name), LocalShards())


@pytest.mark.parametrize(("protocol", "floor"), [("cross-record", 0.95), ("cross-day", 0.83)])
def test_the_tuned_baselines_meet_the_floor_on_real_people(store, shared, protocol, floor):
    prepared = prepare(store, shared / "data" / "ecgiddb", protocol=protocol, shards=4)
    top1 = measure_top1(tally_baselines(*prepared, LocalShards()))
    assert min(top1[name] for name in TUNED) >= floor
