"""`predict` with the models that the last release wrote."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import wfdb

import ecgswarm
from tests.orchestrator.support import invoke
from tests.released.support import SAMPLES_2, unpack_samples
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError
from workers.tasks.core.answers import format_csv, format_marks


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    unpack_samples(folder, SAMPLES_2)
    return {name: next(folder.rglob(f"{name}.model")) for name in ("identify", "classify", "anomaly")}


@pytest.fixture(autouse=True)
def recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = SyntheticSource(subjects=2, recordings=1, seconds=12)
    for index, person in enumerate(("ann", "bo")):
        Path("data", person).mkdir(parents=True)
        signal = source.load(index).signal[:1].T
        wfdb.wrsamp("1", 500, ["mV"], ["II"], signal, fmt=["16"], write_dir=f"data/{person}")


def predict(*arguments):
    return json.loads(invoke("predict", *arguments, "--json").stdout)


def test_an_identifier_answers_as_its_own_command_does(models):
    (ours,) = predict(models["identify"], "data/ann/1")["recordings"]
    theirs = json.loads(invoke("identify", models["identify"], "data/ann/1", "--json").stdout)
    assert {key: ours[key] for key in theirs} == theirs


def test_a_beat_classifier_writes_the_marks_that_its_own_command_does(models):
    (ours,) = predict(models["classify"], "data/ann/1", "-o", "ours")["recordings"]
    theirs = json.loads(invoke("classify", models["classify"], "data/ann/1", "-o", "theirs", "--json").stdout)
    assert ours["counts"] == theirs["counts"]
    assert Path(ours["files"]["aami"]).read_bytes() == Path(theirs["annotations"]).read_bytes()


def test_recordings_of_one_name_get_outputs_of_their_own(models):
    document = predict(models["anomaly"], "data/ann/1.hea", "data/ann/1.dat", "data/bo", "-o", "out")
    assert document["kind"] == "anomaly model"
    assert [one["recording"] for one in document["recordings"]] == ["ann/1", "bo/1"]
    for one in document["recordings"]:
        assert one["files"] == {"scores.csv": f"out/{one['recording']}.scores.csv"}
        with Path(one["files"]["scores.csv"]).open() as file:
            times = [float(row["time"]) for row in csv.DictReader(file)]
        expected = ecgswarm.load_model(models["anomaly"]).score(one["file"])["time"].tolist()
        assert times == pytest.approx(expected, abs=1e-4)
        assert len(times) == one["beats"] > 5


def test_a_second_command_replaces_another_answer_only_if_told_to(models):
    for _ in range(2):
        predict(models["anomaly"], "data/ann/1", "-o", "out")
    first = Path("out/1.scores.csv").read_bytes()
    with pytest.raises(UserError, match="--overwrite"):
        predict(models["anomaly"], "data/bo/1", "-o", "out")
    assert Path("out/1.scores.csv").read_bytes() == first
    predict(models["anomaly"], "data/bo/1", "-o", "out", "--overwrite")
    assert Path("out/1.scores.csv").read_bytes() != first


def test_no_input_is_replaced(models):
    for target in ("data/ann/1.hea", "data/ann/1.dat", models["anomaly"]):
        with pytest.raises(UserError, match="would replace an input"):
            predict(models["anomaly"], "data/ann/1", "--csv", target, "--overwrite")


def test_a_broken_recording_is_named_and_the_others_are_answered(models):
    result = invoke("predict", models["anomaly"], "data/ann/1", "data/absent.edf", "--csv", "all.csv")
    assert "Skipped absent" in result.stderr
    assert Path("all.csv").read_text().splitlines()[1].startswith("ann/1,")
    with pytest.raises(UserError, match="Without --strict"):
        predict(models["anomaly"], "data/ann/1", "data/absent.edf", "--strict")
    with pytest.raises(UserError, match="is not an ecgswarm model"):
        predict("data/ann/1.hea", "data/bo/1")


def test_tables_keep_text_as_text_and_marks_may_be_empty():
    assert format_csv(["a", "b", "c"], [["=1+1", -0.25, np.nan]]) == b"a,b,c\n'=1+1,-0.25,\n"
    Path("none.ann").write_bytes(format_marks(np.array([]), [], 250))
    assert not len(wfdb.rdann("none", "ann").sample)
