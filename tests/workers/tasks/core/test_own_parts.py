"""A user's encoder and rivals work alike in every task."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier

import ecgswarm
from orchestrator.spec.loader import load_plan
from workers.ecg.sources.open import open_source
from workers.errors import UserError

SMALL = {"shards": 1, "columns": 64, "groups": 8, "combiner_columns": 64}
LABELLED = "synthetic:subjects=5,recordings=1,seconds=25,ectopic=0.3"
CASES = {
    "identify": (
        "synthetic:subjects=6,recordings=2,seconds=8",
        SMALL | {"views": "waveform", "combiner": False},
    ),
    "anomaly": ("synthetic:subjects=4,recordings=1,seconds=70,ectopic=0.2", {"warmup": 30}),
    "classify": (LABELLED, SMALL | {"folds": 2}),
    "locate": ("synthetic:subjects=4,recordings=1,seconds=8,ectopic=0.3", SMALL | {"folds": 2}),
}
SCORE = {"identify": "top1", "anomaly": "auroc", "classify": "macro_f1", "locate": "macro_f1"}

pytestmark = pytest.mark.parametrize("task", CASES)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture
def run(task, home):
    def run(save=None, **settings):
        data, small = CASES[task]
        return ecgswarm.run({"task": task}, data=data, settings=small | settings, home=home, save=save)

    yield run
    ecgswarm.unregister()


class Crippled(ClassifierMixin, BaseEstimator):
    """A nearest neighbour with a fault that its parameter chooses."""

    def __init__(self, fault="none"):
        self.fault = fault

    def fit(self, rows, labels):
        self.inner_ = KNeighborsClassifier(1).fit(rows.reshape(len(rows), -1), labels)
        return self

    def predict(self, rows):
        return self.predict_proba(rows).argmax(axis=1)

    def predict_proba(self, rows):
        assert rows.shape[2:] == ((384,) if self.fault == "wants signal" else ())
        chances = self.inner_.predict_proba(rows.reshape(len(rows), -1))
        faults = {"backwards": 1 - chances, "nan": chances * np.nan, "shape": chances[:, :1]}
        return faults.get(self.fault, chances)


def test_a_grid_is_tuned_and_the_choice_is_told(task, run):
    ecgswarm.register_baseline("mine", Crippled("nan"), grid={"fault": ["backwards", "none"]})
    ecgswarm.register_baseline("plain", Crippled())
    baselines = run()["baselines"]
    assert baselines["mine"].pop("chosen") == {"fault": "none"}
    assert baselines["mine"] == baselines["plain"]


def test_a_rival_may_ask_for_the_signal(task, run):
    ecgswarm.register_baseline("mine", Crippled("wants signal"), inputs="signal")
    assert run()["baselines"]["mine"][SCORE[task]] > 0.3


@pytest.mark.parametrize(("fault", "message"), [("nan", "are NaN"), ("shape", "of the shape")])
def test_scores_that_mean_nothing_are_an_error(run, fault, message):
    ecgswarm.register_baseline("mine", Crippled(fault))
    with pytest.raises(UserError, match=f"'mine' gave scores.* {message}"):
        run()


def test_a_rival_in_the_place_of_the_htm_has_settings_to_search(task, run, tmp_path):
    ecgswarm.register_baseline("mine", Crippled())
    good, bad = run(model="mine"), run(model="mine", **{"mine.fault": "backwards"})
    score = SCORE[task]
    assert good[score] == good["baselines"]["mine"][score] == bad["baselines"]["mine"][score] > bad[score]
    ecgswarm.register_baseline("ridge", RidgeClassifier())
    sweep = {"task": task, "space": {"ridge.alpha": {"low": 0.1, "high": 10}}}
    assert load_plan(sweep, pins={"model": "ridge"}).defaults["ridge.alpha"] == 1.0
    with pytest.raises(UserError, match="Set 'model' to ridge"):
        load_plan(sweep)
    with pytest.raises(UserError, match=r"cannot be saved|saves no model"):
        run(tmp_path / "model", model="mine")


def test_a_built_in_baseline_takes_the_place_of_the_htm(task, run):
    name = {"anomaly": "gated_mean", "identify": "tuned_lda"}.get(task, "dummy")
    metrics = run(model=name)
    assert metrics[SCORE[task]] == metrics["baselines"][name][SCORE[task]]


def around_the_peak(beats, gain=2.0):
    assert beats.dtype == np.float32 and beats.shape[2] == 384
    return gain * (beats[:, 0, 100:180:5] - np.median(beats[:, 0], axis=1, keepdims=True)) / 2


def test_an_encoder_gives_the_htm_and_its_tuned_rivals_their_values(task, run, tmp_path):
    ecgswarm.register_encoder("peak", around_the_peak)
    saved = None if task == "locate" else tmp_path / "model"
    seeing, blind = run(saved, encoder="peak"), run(encoder="peak", **{"peak.gain": 0.0})
    assert seeing[SCORE[task]] > blind[SCORE[task]] + 0.1
    assert list(seeing["plugins"]) == ["encoder:peak"]
    if task in ("classify", "locate"):
        assert seeing["baselines"]["tuned_svm"]["macro_f1"] > blind["baselines"]["tuned_svm"]["macro_f1"]
        assert seeing["baselines"]["random_forest"] == blind["baselines"]["random_forest"]
    if saved:
        model, recording = ecgswarm.load_model(saved), open_source(CASES[task][0]).load(0)
        if task == "identify":
            assert model.identify(recording).candidates[0].subject == recording.subject
        else:
            labels = (
                model.score(recording)["score"] if task == "anomaly" else model.classify(recording).labels
            )
            assert len(set(labels)) > 1
        ecgswarm.unregister()
        with pytest.raises(UserError, match="'peak' is missing"):
            ecgswarm.load_model(saved)
