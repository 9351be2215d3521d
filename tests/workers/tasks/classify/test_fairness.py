"""The baselines, the second data set, the ablations and the warnings that let a reader trust a score."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.neighbors import NearestCentroid

from tests.workers.tasks.labelled import COHORT, SMALL, Listed, alter, numbers
from workers.ecg.dsp.filters import resample
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError
from workers.plugins.registry import register_baseline, unregister
from workers.store.local import LocalStore
from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.classify.task import TASK
from workers.tasks.core.classifier.baselines import TUNED_SVM
from workers.tasks.core.rivals import Rival
from workers.tasks.evaluation import evaluate_trial
from workers.tasks.interface import Trial
from workers.tasks.per_subject import score_subjects

SETTINGS = ClassifySettings(**SMALL)
STRANGERS = SyntheticSource(subjects=2, recordings=1, seconds=40, ectopic=0.15, seed=9)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return TASK.prepare(SETTINGS, COHORT, LocalStore(tmp_path_factory.mktemp("store")))


@pytest.fixture(scope="module")
def outcome(data):
    return TASK.evaluate(SETTINGS, data, Trial())


def change(**values):
    return SETTINGS.model_copy(update=values)


def test_the_verdict_rests_on_the_very_scores_of_the_headline(outcome):
    counts, headline = outcome.per_subject, outcome.headline
    assert set(headline.baselines) == {"lda", "random_forest", "tuned_svm", "tuned_forest"}
    rows = {"model": counts.model, **counts.baselines}
    for name, value in {"model": headline.value, **headline.baselines}.items():
        assert score_subjects("macro_f1", np.array(rows[name]), np.ones((1, 2))) == pytest.approx(value)
    assert outcome.verdict.difference == pytest.approx(headline.value - max(headline.baselines.values()))
    assert outcome.metrics["baselines"]["tuned_svm"]["chosen"].keys() == {"C", "narrowness"}


def test_baselines_are_trained_once_for_each_input(data, outcome, monkeypatch):
    widths = []
    fit = Rival.fit

    def record(rival, parameters, rows, *more):
        widths.append(rows.shape[1])
        return fit(rival, parameters, rows, *more)

    monkeypatch.setattr(Rival, "fit", record)
    again = TASK.evaluate(change(seed=3, penalty=1.0), data, Trial())
    assert (widths, again.metrics["baselines"]) == ([], outcome.metrics["baselines"])
    other = TASK.evaluate(change(features="rr"), data, Trial())
    assert set(widths) == {3}
    assert other.metrics["baselines"]["lda"] == outcome.metrics["baselines"]["lda"]


def test_tuning_passes_over_values_that_fail_on_the_folds(data, monkeypatch):
    grid = {"C": [1e-4, 3, 1e-3]}
    monkeypatch.setattr(type(TASK), "rivals", (replace(TUNED_SVM, grid=grid),))
    assert TASK.evaluate(SETTINGS, data, Trial()).metrics["baselines"]["tuned_svm"]["chosen"] == {"C": 3}


def test_a_registered_baseline_is_a_rival_and_is_scored_again_when_it_changes(data):
    class Broken(DummyClassifier):
        def predict_proba(self, rows):
            raise KeyError("lost")

    settings = change(own_baselines="mine")
    try:
        register_baseline("mine", NearestCentroid())
        good = TASK.evaluate(settings, data, Trial())
        assert good.headline.baselines["mine"] > 0.8 and "mine" in good.per_subject.baselines
        assert (
            TASK.evaluate(change(model="mine"), data, Trial()).headline.value
            == good.headline.baselines["mine"]
        )
        register_baseline("mine", DummyClassifier())
        assert TASK.evaluate(settings, data, Trial()).headline.baselines["mine"] == good.headline.chance
        register_baseline("mine", Broken())
        with pytest.raises(UserError, match="'mine' failed: KeyError"):
            TASK.evaluate(settings, data, Trial())
    finally:
        unregister("mine")


def test_a_second_data_set_with_another_lead_and_rate_changes_nothing_of_the_first(data, outcome):
    def convert(_, recording):
        labels = replace(recording.labels, samples=recording.labels.samples // 4)
        signal = resample(recording.signal[:1], recording.fs, 125)
        return {"signal": signal, "fs": 125.0, "leads": ("ECG1",), "labels": labels}

    test = TASK.prepare_test(change(second_lead="V1"), alter(convert, STRANGERS), data.store)
    both = TASK.evaluate(SETTINGS, data, Trial(test=test))
    first, second = numbers(both), both.test
    assert first.pop("test") == second.metrics
    assert first == numbers(outcome)
    assert second.metrics.keys() == outcome.metrics.keys()
    assert second.metrics["beats"] == sum(len(STRANGERS.load(index).labels.samples) for index in range(2))
    assert min(second.headline.value, second.headline.baselines["tuned_svm"]) > 0.6
    assert second.verdict.subjects == 2
    assert any("trained on two leads" in warning for warning in second.warnings)


def test_a_recording_of_the_first_data_set_in_the_second_is_called_leaky(data):
    copies = [replace(COHORT.load(index), name=f"copy{index}", subject=f"c{index}") for index in range(6)]
    test = TASK.prepare_test(SETTINGS, Listed(copies), data.store)
    warnings = evaluate_trial(TASK, SETTINGS, data, Trial(test=test)).test.warnings
    assert any(warning.startswith("6 recording(s)") and "leaky" in warning for warning in warnings)


def test_each_ablation_is_scored_and_the_one_without_a_combiner_is_the_plain_merge(data):
    whole = evaluate_trial(TASK, SETTINGS, data, Trial(), ablations=True)
    assert list(whole.ablations) == ["no_learning", "no_pooler", "one_shard", "no_combiner"]
    assert whole.ablations["no_combiner"].value == whole.headline.plain_merge
    assert whole.ablations["no_pooler"].value > 0.8
    assert TASK.ablations(change(model="svm")) == {}


def test_objectives_come_from_the_folds(data, outcome):
    assert (
        evaluate_trial(TASK, SETTINGS, data, Trial(), "f1_s").objective
        == (outcome.metrics["validation"]["f1"]["S"])
    )
    with pytest.raises(UserError, match="never held-out"):
        evaluate_trial(TASK, SETTINGS, data, Trial(), "f1.S")


def test_a_search_hears_of_the_objective_between_folds(data):
    def stop(done, objective):
        raise TimeoutError(done)

    settings = change(scored_folds=None)
    assert TASK.passes(settings) == 5
    with pytest.raises(TimeoutError, match="2"):
        TASK.evaluate(settings, data, Trial(after_pass=stop))
    assert TASK.passes(ClassifySettings(**ClassifySettings.fill_version_1({}))) == 1


def test_the_reader_is_told_of_a_missing_class_and_of_another_split(outcome):
    text = " ".join(outcome.warnings)
    assert "covers only three classes (N, S, V)" in text
    assert "DS1 and DS2 of MIT-BIH were not recognised" in text
