import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pydantic import ValidationError

from orchestrator.spec.loader import load_plan
from tests.workers.tasks import labelled
from tests.workers.tasks.labelled import COHORT, SMALL, alter, numbers
from workers.ecg.dsp.filters import resample
from workers.ecg.recording import BeatLabels
from workers.ecg.sources.open import open_source
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import NotEnoughData, UserError
from workers.files import Bundle
from workers.store.interface import Entry
from workers.tasks.classify.model import FORMAT
from workers.tasks.classify.settings import FEATURES, ClassifySettings
from workers.tasks.classify.task import TASK
from workers.tasks.core.classifier.folds import split_by_protocol
from workers.tasks.upgrades import VERSION

SPLIT = split_by_protocol(
    ClassifySettings(), [Entry(name.partition("/")[0], name, {"counts": [1]}) for name in COHORT.names()]
)
TESTED = [subject.positions[0] for subject in SPLIT.held_out]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return partial(labelled.run, TASK, tmp_path_factory.mktemp("store"), **SMALL)


def test_a_trial_scores_every_test_beat_beside_the_baselines(run):
    outcome = run()
    metrics = outcome.metrics
    assert metrics["beats"] == sum(len(COHORT.load(position).labels.samples) for position in TESTED)
    assert min(metrics["f1"][name] for name in "NSV") > 0.9
    assert metrics["f1"]["F"] is None
    assert metrics["baselines"]["dummy"]["kappa"] == 0
    assert metrics["baselines"]["random_forest"]["macro_f1"] > 0.9
    assert outcome.headline.plain_merge == metrics["plain_merge"]["macro_f1"]
    assert outcome.objective == metrics["validation"]["macro_f1"]
    assert numbers(run()) == numbers(outcome)


def test_changing_the_test_records_changes_nothing_fitted(run, tmp_path):
    def spoil(index, recording):
        labels = replace(recording.labels, symbols=np.roll(recording.labels.symbols, 1))
        return {"signal": 7 * recording.signal[::-1], "labels": labels} if index in TESTED else {}

    steps = {"features": ",".join(FEATURES), "segment_samples": 32, "keep_features": 20, "rebalance": "smote"}
    paths = [tmp_path / "one", tmp_path / "other"]
    one, other = run(COHORT, paths[0], **steps), run(alter(spoil), paths[1], **steps)
    assert one.objective == other.objective
    for name in ("tuned_svm", "tuned_forest"):
        assert one.metrics["baselines"][name]["chosen"] == other.metrics["baselines"][name]["chosen"]
    assert one.metrics["macro_f1"] > other.metrics["macro_f1"] + 0.3
    first, second = (Bundle.load(path, FORMAT.kind, VERSION).arrays for path in paths)
    assert len(first["steps/kept"]) == 20
    assert all(np.array_equal(first[name], second[name], equal_nan=True) for name in first)


def test_missed_and_false_beats_count_at_detected_positions(run):
    def move_a_label(index, recording):
        samples, symbols = recording.labels.samples.copy(), recording.labels.symbols
        place = np.flatnonzero((symbols[1:-1] == "N") & (symbols[2:] == "N"))[0] + 1
        samples[place] += 150
        return {"labels": BeatLabels(samples, symbols)} if index == TESTED[0] else {}

    whole = run(positions="detected").metrics
    moved = run(alter(move_a_label), positions="detected").metrics
    assert whole["beats"] == moved["beats"]
    assert [moved[key] - whole[key] for key in ("missed_beats", "false_beats")] == [1, 1]
    assert moved["f1"]["N"] < whole["f1"]["N"]


def test_one_lead_at_another_rate_with_gaps_and_an_unlabelled_recording(run):
    def degrade(index, recording):
        signal = resample(recording.signal[:1], recording.fs, 125)
        signal[0, 1000:1100] = np.nan
        labels = replace(recording.labels, samples=recording.labels.samples // 4) if index else None
        return {"signal": signal, "fs": 125.0, "leads": ("II",), "labels": labels}

    metrics = run(alter(degrade), features="relative,statistical", shards=5).metrics
    assert metrics["macro_f1"] > 0.8
    assert metrics["data"]["skipped"] == 1


def test_the_random_split_is_called_leaky_wherever_it_shows(run):
    outcome = run(SyntheticSource(subjects=1, recordings=1, seconds=120, ectopic=0.2), protocol="random")
    headline = outcome.headline
    assert outcome.metrics["leaky"]
    assert outcome.metrics["beats"] / outcome.metrics["training_beats"] == pytest.approx(3 / 7, abs=0.03)
    for text in (
        headline.metric,
        headline.protocol,
        *headline.also,
        outcome.figures[0].title,
        outcome.warnings[0],
    ):
        assert "leaky" in text


@pytest.mark.parametrize("sweep", ["lopes", "catalani"])
def test_the_published_recipes_run(run, sweep):
    plan = load_plan(sweep, "synthetic")
    assert len({ClassifySettings(**plan.defaults | cell) for cell in plan.cells}) == len(plan.cells)
    cell = next(cell for cell in plan.cells if cell["model"] == "svm" and cell["C"] >= 1)
    outcome = run(**plan.defaults | cell, protocol="random")  # four subjects are too few for these features
    assert outcome.headline.model == "svm"
    assert outcome.metrics["macro_f1"] > outcome.headline.chance


def test_mistakes_are_refused_by_name(run, tmp_path):
    with pytest.raises(ValidationError, match="Did you mean 'spectral'"):
        ClassifySettings(features="rr,spectrum")
    with pytest.raises(UserError, match="'svm' cannot be saved"):
        run(save=tmp_path / "model", model="svm")
    with pytest.raises(UserError, match=r"'svm' failed.*degree.*cannot be trained"):
        run(model="svm", model_params="degree=-1")
    with pytest.raises(UserError, match="ica_components=99"):
        run(features="ica", ica_components=99, segment_samples=16)
    with pytest.raises(NotEnoughData, match="nothing to tell apart"):
        run(SyntheticSource(subjects=3, recordings=1, seconds=5))


def test_the_htm_core_engine_classifies_too(run):
    pytest.importorskip("htm.bindings.algorithms", reason="htm.core is absent")
    assert run(engine="htm.core").metrics["macro_f1"] > 0.9


def test_accuracy_floor_on_real_records(shared, tmp_path):
    for name in ("106", "118", "209", "220", "223", "100", "200"):
        for path in (shared / "data" / "mitdb").glob(f"{name}.*"):
            shutil.copy(path, tmp_path)
    outcome = labelled.run(
        TASK, tmp_path / "store", open_source(str(tmp_path)), scored_folds=1, normal_beats=400
    )
    assert outcome.headline.held_out.startswith("2 records of DS2")
    f1 = outcome.metrics["f1"]
    assert (f1["N"] > 0.97, f1["S"] > 0.45, f1["V"] > 0.9) == (True, True, True), f1
