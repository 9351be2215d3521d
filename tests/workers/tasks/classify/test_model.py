import csv
from dataclasses import replace

import numpy as np
import pytest
import wfdb

from tests.orchestrator.support import ecgswarm
from tests.workers.tasks.labelled import SMALL, run
from workers.ecg.aami import CLASSES, classify_symbols
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError
from workers.files import Bundle
from workers.tasks.classify.model import FORMAT, load_classifier
from workers.tasks.classify.task import TASK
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
