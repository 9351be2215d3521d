"""Whole runs with a damaged store, and with plug-ins that call `sys.exit(0)`."""

import sys
from pathlib import Path

import pytest
from sklearn.dummy import DummyClassifier

import ecgswarm
from tests.api.test_run import PEOPLE, SMALL
from workers.tasks import load_task

pytestmark = pytest.mark.slow


def run(task="identify", data=PEOPLE, **settings):
    return ecgswarm.run({"task": task}, data=data, settings=SMALL | settings, store="store")


def test_a_damaged_store_is_rebuilt_and_changes_no_score(caplog):
    first = run()
    folders = [path.parent for path in Path("store").glob("*/index.json")]
    for folder in folders:
        arrays, index = folder / "arrays.bin", folder / "index.json"
        if arrays.stat().st_size:
            arrays.write_bytes(bytes(arrays.stat().st_size))
        else:
            index.write_text(index.read_text().replace("result", "resulu"))
    again = run()
    assert (again["control"], again["verdict"]) == (first["control"], first["verdict"])
    assert caplog.text.count("It is made again") == len(folders) > 1


def leave(*_):
    sys.exit(0)


class LeavingBaseline(DummyClassifier):
    def fit(self, rows, labels):
        leave()


@pytest.mark.parametrize("kind", ["encoder", "baseline", "reader", "prepare", "check", "evaluate"])
def test_a_part_that_exits_fails_the_run(kind):
    options = {}
    if kind == "encoder":
        ecgswarm.register_encoder("mine", leave)
        options = {"views": "mine"}
    elif kind == "baseline":
        ecgswarm.register_baseline("mine", LeavingBaseline())
    elif kind == "reader":
        ecgswarm.register_reader("mine", leave, suffixes=".mine")
        Path("a.mine").write_text("1")
        options = {"data": "a.mine"}
    else:
        ecgswarm.register_task("mine", type("Mine", (type(load_task("identify")),), {kind: leave})())
        options = {"task": "mine"}
    with pytest.raises(ecgswarm.UserError, match=r"it called sys\.exit\(0\)"):
        run(**options)
