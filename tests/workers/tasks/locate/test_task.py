import importlib.util
from functools import partial

import numpy as np
import pytest

from orchestrator.data.prepare import Datasets, prepare_plan
from orchestrator.spec.loader import load_plan
from tests.workers.tasks import labelled
from tests.workers.tasks.labelled import SMALL, alter, numbers
from workers.ecg.recording import BeatLabels
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError
from workers.store.local import LocalStore
from workers.tasks.interface import Trial
from workers.tasks.locate.settings import NO_BEAT, LocateSettings
from workers.tasks.locate.task import TASK
from workers.tasks.locate.windows import describe_windows, place_windows, view_windows


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return partial(labelled.run, TASK, tmp_path_factory.mktemp("store"), **SMALL)


def test_each_beat_has_a_no_beat_window_on_either_side():
    peaks = np.full(2000, 500)
    centres, labels = place_windows(peaks, np.ones(2000, np.int8), np.random.default_rng(0))
    assert set(centres[labels == 1]) == {500}
    assert set(centres[labels == NO_BEAT] - 500) == {*range(-135, -5), *range(6, 136)}
    assert np.count_nonzero(labels == NO_BEAT) == 4000


def test_a_raw_window_is_centred_on_its_sample():
    signal = np.zeros(1000, np.float32)
    signal[3] = 1
    row = describe_windows(LocateSettings(features="raw"), view_windows(signal), np.array([3]))[0]
    assert (len(row), row.argmax(), row.min(), row.max()) == (784, 392, -1, 1)


def test_the_sliding_window_finds_the_beats_beside_pan_tompkins(run):
    outcome = run()
    metrics, sliding = outcome.metrics, outcome.metrics["sliding"]
    assert metrics["accuracy"] > 0.95
    assert metrics["baselines"]["dummy"]["accuracy"] == pytest.approx(2 / 3)
    assert sliding["sensitivity_n_a"] > 0.95
    assert sliding["positive_predictivity"] > 0.9
    assert sliding["beats"] == sliding["baselines"]["pan_tompkins"]["beats"]
    assert outcome.headline.baselines["pan_tompkins"] > 0.99
    assert min(outcome.headline.baselines[name] for name in ("tuned_svm", "tuned_forest")) > 0.9
    headline = outcome.headline
    assert outcome.verdict.difference == pytest.approx(headline.value - max(headline.baselines.values()))
    assert numbers(run()) == numbers(outcome)


def test_a_beat_more_than_150_ms_off_is_both_missed_and_false(run):
    def move_labels(_, recording):
        samples = recording.labels.samples.copy()
        samples[3] += 60  # 120 ms
        samples[6] += 90  # 180 ms
        return {"labels": BeatLabels(samples, recording.labels.symbols)}

    sliding = run(alter(move_labels), model="dummy", sliding_seconds=20).metrics["sliding"]
    detector = sliding["baselines"]["pan_tompkins"]
    assert (detector["missed_beats"], detector["false_beats"]) == (2, 2)  # one in each test recording
    assert sliding["missed_beats"] == sliding["beats"] < 70


def test_the_htm_reads_raw_windows_too(run):
    outcome = run(features="raw", field_values=16, sliding_seconds=5)
    assert outcome.metrics["accuracy"] > outcome.metrics["baselines"]["dummy"]["accuracy"] + 0.05


def test_the_shipped_sweep_holds_the_htm_and_the_proposed_models():
    plan = load_plan("locate", "synthetic")
    models = {LocateSettings(**plan.defaults | cell).model for cell in plan.cells}
    assert models >= {"htm", "cnn2d", "autoencoder", "dummy"}


def test_without_pytorch_the_shipped_sweep_skips_the_cells_that_need_it(tmp_path, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: None if name == "torch" else find_spec(name, *rest)
    )
    plan = load_plan("locate", "synthetic:subjects=3,recordings=1,seconds=8")
    skipped = prepare_plan(plan, Datasets(TASK, plan.data, LocalStore(tmp_path)))
    assert {plan.cells[index]["model"] for index in skipped} == {"cnn2d", "autoencoder"}
    assert all("ecgswarm[deep]" in reason for reason in skipped.values())


def test_a_second_data_set_is_slid_over_by_the_same_models(tmp_path):
    settings, store = LocateSettings(**SMALL, sliding_seconds=10), LocalStore(tmp_path)
    data, test = (
        TASK.prepare(
            settings, SyntheticSource(subjects=4, recordings=1, seconds=12, ectopic=0.1, seed=seed), store
        )
        for seed in (1, 2)
    )
    second = TASK.evaluate(settings, data, Trial(test=test)).test
    assert second.per_subject.subjects == [entry.subject for entry in test.entries]
    assert min(second.headline.value, *second.headline.baselines.values()) > 0.8


def test_saving_is_refused_before_training(run, tmp_path):
    with pytest.raises(UserError, match="run classify --save"):
        run(save=tmp_path / "model")
