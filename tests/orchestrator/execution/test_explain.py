"""`explain` and a saved model's codes, against what a run of the same configuration answers."""

import json

import numpy as np
import pandas as pd
import pytest

import ecgswarm
from tests.orchestrator.report.invented import Page
from tests.orchestrator.support import invoke
from workers.ecg.sources.open import open_source
from workers.errors import UserError

pytestmark = pytest.mark.slow

TASKS = {
    "identify": (
        "synthetic:subjects=6,recordings=2,seconds=10",
        ["shards=2", "views=waveform", "columns=256", "combiner_columns=256", "cells=2"],
    ),
    "classify": ("synthetic:subjects=5,recordings=1,seconds=60,ectopic=0.1", ["shards=2", "folds=2"]),
    "anomaly": ("synthetic:subjects=2,recordings=1,seconds=120,ectopic=0.05", ["warmup=30"]),
    "rhythm": ("synthetic:subjects=6,recordings=1,seconds=150,af=0.4", ["shards=1", "positions=detected"]),
}


class Run:
    def __init__(self, task, folder):
        self.task, self.folder, (self.data, pins) = task, folder, TASKS[task]
        self.common = [task, "--data", self.data, "--home", folder, *(f"--set={pin}" for pin in pins)]
        invoke("run", *self.common, "--save", folder / "saved.model", "--predictions", folder / "answers.csv")
        self.answers = pd.read_csv(folder / "answers.csv")

    def explain(self, *words, output="page.html"):
        return json.loads(
            invoke("explain", *self.common, *words, "-o", self.folder / output, "--json").stdout
        )


@pytest.fixture(scope="module", params=TASKS)
def run(request, tmp_path_factory):
    return Run(request.param, tmp_path_factory.mktemp(request.param))


def test_the_worst_examples_have_the_runs_answers_and_every_panel(run):
    (example,) = run.explain("--worst", 1)["examples"]
    answers = run.answers
    same = answers[
        (answers.recording == example["recording"]) & np.isclose(answers.time, example["time"], atol=1e-3)
    ]
    assert same[["truth", "answer"]].to_numpy().tolist() == [[example["truth"], example["answer"]]]
    if run.task != "anomaly":  # Its only errors may be beats that the detector missed.
        assert (example["truth"] != example["answer"]) == (answers.truth != answers.answer).any()
    texts = " ".join(Page(run.folder / "page.html").plots["example_1"])
    for panel in (
        "mV",
        "Its bits",
        "respond to",
        f"active columns: {len(example['active_columns'])} of",
        "overlap",
    ):
        assert panel in texts
    assert ("predicted burst" in texts) == (run.task != "classify")


def test_a_chosen_example_has_the_saved_models_code(run):
    row = run.answers.iloc[len(run.answers) // 2]
    found = run.explain("--recording", row.recording, "--time", row.time + 0.1, output="one.png")
    (example,) = found["examples"]
    assert example["time"] == pytest.approx(row.time, abs=1e-3)
    assert (run.folder / "one.png").read_bytes().startswith(b"\x89PNG")
    source = open_source(run.data, None, None)
    codes = ecgswarm.load_model(run.folder / "saved.model").codes(
        source.load(source.names().index(row.recording))
    )
    assert codes.active.shape == (len(codes.times), example["columns"])
    active = codes.active[[np.abs(codes.times - row.time).argmin()]].indices
    # A saved classifier finds the beats itself, a few samples from their labels.
    assert np.isin(active, example["active_columns"]).mean() >= (0.6 if run.task == "classify" else 1)
    if run.task == "anomaly":
        memory = example["memory"]
        step = np.abs(np.array(memory["times"]) - row.time).argmin()
        assert memory["burst"][step] / len(active) == pytest.approx(row.score, abs=1e-5)


def test_a_subject_who_is_not_held_out_is_refused(run):
    everyone = {name.partition("/")[0] for name in open_source(run.data, None, None).names()}
    with pytest.raises(UserError, match="is not held out"):
        run.explain("--subject", min(everyone - set(run.answers.subject)))
