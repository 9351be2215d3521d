import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import wfdb

from orchestrator.cli.commands.classify import classify
from tests.orchestrator.support import ecgswarm
from tests.workers.ecg.support import make_lead, write_csv
from tests.workers.tasks.labelled import SMALL, run
from workers.ecg.aami import CLASSES, classify_symbols
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError
from workers.files import Bundle
from workers.tasks.classify.annotations import format_beat_marks
from workers.tasks.classify.beats import BeatPositions, measure_beats
from workers.tasks.classify.model import FORMAT, load_classifier
from workers.tasks.classify.task import TASK
from workers.tasks.core.answers import format_marks
from workers.tasks.upgrades import VERSION

pytestmark = pytest.mark.slow

STRANGER = SyntheticSource(subjects=1, recordings=1, seconds=60, ectopic=0.15, seed=7).load(0)
TRUTH = np.array(list(CLASSES))[classify_symbols(STRANGER.labels.symbols)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    run(TASK, folder, save=folder / "beats.model", features="relative,pca", pca_components=2, **SMALL)
    return folder / "beats.model"


def test_the_command_writes_csv_and_annotations_that_wfdb_reads(saved, tmp_path):
    np.savetxt(tmp_path / "Ann's ecg.csv", STRANGER.signal[0], header="ECG (mV)", comments="", fmt="%.4f")
    answer = ecgswarm(
        tmp_path, "classify", saved, "Ann's ecg.csv", "--fs", "500", "-o", "out", "--json"
    ).json()
    annotations = wfdb.rdann(str(tmp_path / "out" / "Ann's ecg"), "aami")
    assert (annotations.fs, answer["beats"]) == (500, len(TRUTH))
    assert np.abs(annotations.sample - STRANGER.labels.samples).max() < 10
    assert (np.array(annotations.symbol) == TRUTH).mean() > 0.95
    with (tmp_path / answer["csv"]).open() as file:
        rows = [(int(row["sample"]), row["class"]) for row in csv.DictReader(file)]
    assert rows == list(zip(annotations.sample, annotations.symbol, strict=True))
    assert "The model was trained on synthetic data." in answer["warnings"]


def test_a_short_recording_is_labelled_with_a_warning_and_a_flat_one_refused(saved):
    model = load_classifier(saved)
    short = model.classify(replace(STRANGER, signal=STRANGER.signal[:, :1500]))
    assert short.leads == ("II", "V1")
    assert any("less sure" in warning for warning in short.warnings)
    with pytest.raises(UserError, match="has no beat"):
        model.classify(replace(STRANGER, signal=0 * STRANGER.signal))


def test_a_channel_of_any_name_can_be_asked_for(saved, tmp_path):
    np.savetxt(
        tmp_path / "two.csv", STRANGER.signal.T, delimiter=",", header="Resp,V1", comments="", fmt="%.4f"
    )
    beats = load_classifier(saved).classify(tmp_path / "two.csv", fs=500, lead="Resp")
    assert (beats.leads[0], len(beats.samples)) == ("Resp", len(TRUTH))


def test_a_flat_second_lead_is_not_used(saved):
    signal = STRANGER.signal * np.array([[1], [0]], np.float32)
    beats = load_classifier(saved).classify(replace(STRANGER, signal=signal))
    assert beats.leads == ("II",)
    assert any("trained on two leads" in warning for warning in beats.warnings)


@pytest.mark.parametrize("name", ["steps/kept", "steps/pca", "shard1/fields", "combiner/readout/weights"])
def test_a_damaged_model_is_refused(saved, tmp_path, name):
    bundle = Bundle.load(saved, FORMAT.kind, VERSION)
    bundle.arrays[name] = bundle.arrays[name][1:] + 10**6
    bundle.save(tmp_path / "damaged")
    with pytest.raises(UserError, match="damaged"):
        load_classifier(tmp_path / "damaged")


def test_a_recordings_answer_is_replaced_by_its_own_but_not_by_a_namesakes(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ann, bo, table = Path("ann/1.csv"), Path("bo/1.csv"), Path("out/1.beats.csv")
    write_csv(ann, make_lead(0))
    write_csv(bo, make_lead(1))
    classify(saved, ann, Path("out"))
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    with pytest.raises(UserError, match=r"another recording's answer.*--overwrite"):
        classify(saved, bo, Path("out"))
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before

    write_csv(ann, make_lead(2))
    classify(saved, tmp_path / ann, Path("out"))
    anns = table.read_bytes()
    classify(saved, bo, Path("out"), overwrite=True)
    assert len({before[table], anns, table.read_bytes()}) == 3
    with pytest.raises(UserError, match="exists"):
        classify(saved, ann, Path("out"))


def test_annotations_that_are_made_in_parts_are_wfdbs_own(monkeypatch):
    monkeypatch.setattr("workers.tasks.classify.annotations._AT_ONCE", 3)
    samples = np.cumsum([5, 300, 1023, 1024, 70_000, 200, 9_000_000, 400])
    labels = np.array(list("NSVFQNNV"))
    assert format_beat_marks(samples, labels, 250.5) == format_marks(samples, labels.tolist(), 250.5)


@pytest.mark.parametrize(("denoise", "segment"), [("wavelet", "from_r"), ("median", "r_to_r")])
def test_a_part_of_a_long_recording_gives_the_features_of_the_whole(monkeypatch, denoise, segment):
    signal = np.random.default_rng(0).standard_normal((1, 500_000), np.float32)
    peaks = np.arange(200, 499_800, 300)
    beats = BeatPositions(peaks, np.zeros((len(peaks), 1)), np.zeros(1, int), lambda: signal)
    settings, chosen = TASK.settings(features="raw", denoise=denoise, segment=segment), np.arange(800, 900)
    whole = measure_beats(settings, beats, chosen)["raw"]
    monkeypatch.setattr("workers.tasks.classify.beats._WHOLE_SAMPLES", 0)
    np.testing.assert_allclose(measure_beats(settings, beats, chosen)["raw"], whole, atol=1e-6)
