"""The task in docs/plugins.md, and what any task of a user's may rely on."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ecgswarm
from ecgswarm.tasks import Examples, ExampleTask, Prepared, load_task, prepare_dataset
from tests.orchestrator.support import ROOT, invoke
from workers.ecg.sources.synthetic import SyntheticSource
from workers.plugins.parts import Encoder
from workers.plugins.registry import find_part
from workers.store.local import LocalStore

EXAMPLE = ROOT / "examples" / "own_task.py"
DATA = "synthetic:subjects=8,recordings=1,seconds=40,ectopic=0.2"


def test_the_task_of_the_manual_gets_all_that_a_built_in_one_has():
    assert f"(../{EXAMPLE.relative_to(ROOT)})" in (ROOT / "docs" / "plugins.md").read_text()
    Path("shapes.yaml").write_text(f"task: shapes\ndata: {DATA}\ntest_data: {DATA},seed=3\n")
    command = ["run", "shapes.yaml", "--plugin", EXAMPLE, "--ablations", "--save", "shapes.model", "--json"]
    metrics = json.loads(invoke(*command).stdout)
    assert metrics["subjects"] == {"train": 6, "test": 2}
    assert (
        min(metrics["macro_f1"], metrics["test"]["macro_f1"])
        > metrics["baselines"]["dummy"]["macro_f1"] + 0.2
    )
    assert metrics["baselines"]["tuned_svm"]["chosen"].keys() == {"C", "narrowness"}
    assert (metrics["verdict"]["subjects"], metrics["test"]["verdict"]["subjects"]) == (2, 8)
    assert list(metrics["ablations"]) == ["no_learning", "no_pooler", "one_shard", "no_combiner"]

    stranger = SyntheticSource(subjects=1, recordings=1, seconds=60, ectopic=0.2, seed=9).load(0)
    table = ecgswarm.load_model("shapes.model").predict(replace(stranger, labels=None))
    truth = load_task("shapes").label(None, stranger, table["time"].to_numpy())
    assert (table["answer"] == truth).mean() > 0.85
    assert np.allclose(table["p_ectopic"] + table["p_normal"], 1, atol=1e-5)
    ecgswarm.unregister()
    with pytest.raises(ecgswarm.UserError, match="no task 'shapes'"):
        ecgswarm.load_model("shapes.model")


class ByTarget(ExampleTask):
    def measure(self, settings, recording):
        return Examples([[recording.age, np.nan]])

    def label(self, settings, recording, times):
        return recording.targets["old"]


def test_other_targets_for_the_same_recordings_are_other_data():
    ecgswarm.register_task("old", ByTarget())
    source = SyntheticSource(subjects=24, recordings=1, seconds=2)
    people = [source.load(index) for index in range(24)]
    by_age = [replace(one, targets={"old": one.age > 50}) for one in people]
    by_turn = [replace(one, targets={"old": index % 2}) for index, one in enumerate(people)]
    learnable, arbitrary = (ecgswarm.run({"task": "old"}, data=data) for data in (by_age, by_turn))
    assert (list(learnable["f1"]), list(arbitrary["f1"])) == (["False", "True"], ["0", "1"])
    assert learnable["baselines"]["tuned_forest"]["macro_f1"] > 0.8


PLUGIN = """
from ecgswarm.tasks import Prepared
import ecgswarm

def scale():
    return {}

def convert(recording):
    return Prepared(0, {{}}, {{"scale": scale()}})

ecgswarm.register_encoder("carrier", lambda beats: convert)
"""


def test_the_code_and_the_declared_files_of_a_task_are_part_of_its_key(tmp_path):
    source, store = SyntheticSource(subjects=1, recordings=1, seconds=2), LocalStore(tmp_path)

    def prepare(convert, **more):
        return prepare_dataset(source, store, {"mine": 1}, convert, False, **more)

    def load(body):
        Path("mine.py").write_text(PLUGIN.format(body))
        ecgswarm.load_plugin("mine.py")
        return find_part(Encoder, "carrier").measure(None)

    first, commented, edited = (prepare(load(body)) for body in ("1", "1  # one", "2"))
    assert first.key == commented.key
    assert (first.entries[0].meta["scale"], edited.entries[0].meta["scale"]) == (1, 2)

    def read_table(recording):
        return Prepared(0, {}, {"text": Path("table.txt").read_text()})

    for text in ("a", "b"):
        Path("table.txt").write_text(text)
        assert prepare(read_table, files=["table.txt"]).entries[0].meta["text"] == text
    with pytest.raises(ecgswarm.UserError, match=r"absent\.txt, which the task declares"):
        prepare(read_table, files=["absent.txt"])


@pytest.mark.parametrize("exists", [False, True])
def test_saving_with_a_task_that_writes_nothing_is_an_error(exists):
    ecgswarm.load_plugin(ROOT / "tests" / "released" / "version_2" / "parts.py")
    if exists:
        Path("old.model").write_text("an older one")
    with pytest.raises(ecgswarm.UserError, match="saves no model"):
        ecgswarm.run({"task": "louder"}, data=DATA, save="old.model")
