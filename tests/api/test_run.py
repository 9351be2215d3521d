"""`run` on arrays, and the models that it saves."""

import json
from pathlib import Path

import numpy as np
import pytest

import ecgswarm
from ecgswarm import Recording, UserError
from tests.orchestrator.support import invoke

pytestmark = pytest.mark.slow

PEOPLE = "synthetic:subjects=6,recordings=2,seconds=10"
PATIENTS = "synthetic:subjects=8,recordings=1,seconds=60,ectopic=0.2"
SMALL = {"shards": 1, "columns": 256, "groups": 8}


def as_arrays(data):
    return [
        Recording(
            one.signal.T, fs=one.fs, subject=one.subject, name=one.name, leads=one.leads, labels=one.labels
        )
        for one in ecgswarm.read_recordings(data)
    ]


def test_arrays_score_as_their_source_does_and_the_store_is_honoured(monkeypatch):
    monkeypatch.setenv("ECGSWARM_STORE", "elsewhere")
    recordings = as_arrays(PEOPLE)
    ours = ecgswarm.run({"task": "identify", "data": iter(recordings)}, settings=SMALL, save="people.model")
    assert any(Path("elsewhere").iterdir())
    assert not Path(".ecgswarm/store").exists()
    theirs = ecgswarm.run("identify", data=PEOPLE, settings=SMALL | {"seed": np.int64(0)}, store="third")
    assert (ours["control"], ours["verdict"]) == (theirs["control"], theirs["verdict"])
    assert any(Path("third").iterdir())

    model = ecgswarm.load_model("people.model")
    found = model.identify(Recording(recordings[0].signal[0], fs=500))
    assert found.candidates[0].subject == recordings[0].subject


def test_a_classifier_learns_from_labelled_arrays_and_labels_a_recording():
    recordings = as_arrays(PATIENTS)
    ecgswarm.run("classify", data=recordings, settings={"shards": 1}, save="beats.model")
    model = ecgswarm.load_model(Path("beats.model"))
    assert isinstance(model, ecgswarm.BeatClassifier)
    beats = model.classify(Recording(recordings[0].signal, fs=500, leads=["II", "V1"]))
    assert beats.counts["V"] == pytest.approx(np.count_nonzero(recordings[0].labels.symbols == "V"), abs=2)


def test_an_anomaly_model_scores_an_array_as_the_monitor_scores_its_file():
    recordings = as_arrays(PATIENTS)
    ecgswarm.run("anomaly", data=recordings, settings={"shards": 1, "warmup": 20}, save="alerts.model")
    signal = recordings[0].signal[0]
    np.savetxt("one.csv", signal, header="II (mV)", comments="")
    lines = invoke("monitor", "one.csv", "--fs", 500, "--model", "alerts.model", "--json").stdout.splitlines()
    printed = [event for event in map(json.loads, lines) if "score" in event]
    beats = ecgswarm.load_model("alerts.model").score(Recording(signal, fs=500))
    assert len(beats) > 40
    assert beats["alert"].tolist() == [event["alert"] for event in printed]
    assert beats["score"].tolist() == pytest.approx([event["score"] for event in printed], abs=1e-3)


def test_a_file_that_is_no_model_is_refused():
    Path("notes.txt").write_text("hello")
    with pytest.raises(UserError, match="is not an ecgswarm"):
        ecgswarm.load_model("notes.txt")
    with pytest.raises(UserError, match="Cannot read"):
        ecgswarm.load_model("absent.model")
