"""`disk`, `delete` and `clean`, on made-up sweeps in a real MLflow."""

import json
import shutil

import numpy as np
import pytest

from orchestrator.data.leases import Leases, use_home
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.reader import list_sweeps, load_results
from tests.orchestrator.report.invented import DATA
from tests.orchestrator.support import invoke
from tests.orchestrator.tracking.sending import begin
from workers.errors import UserError
from workers.store.interface import Entry, Item
from workers.store.local import LocalStore

pytestmark = pytest.mark.slow

KEYS = {"first": "1" * 32, "second": "2" * 32}
UNUSED, RESULT, MEASURED, INGESTED = "3" * 32, "4" * 32, "6" * 32, "recordings-" + "5" * 32


def fill(store):
    infos = dict.fromkeys([*KEYS.values(), UNUSED, MEASURED, INGESTED], DATA) | {
        RESULT: {"result_of": KEYS["first"]}
    }
    infos[KEYS["second"]] = DATA | {"made_from": MEASURED}
    for key, info in infos.items():
        store.write(key, [Item(Entry("ann", "1", {}), {"beats": np.zeros(1000)})], info.copy)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    tracking = Tracking(tmp_path_factory.mktemp("home"))
    for name, key in KEYS.items():
        recorder = begin(tracking, name, 0.5, 0.6, searched=["split_seed" if name == "first" else "n"])
        recorder.close("complete", patience=0)
        sweep = load_results(tracking, name).sweep
        Journal(tracking.home, name).write_sweep(sweep.model_copy(update={"datasets": {key: DATA}}))
    fill(LocalStore(tracking.home / "store"))
    return tracking.home


@pytest.fixture
def home(original, tmp_path):
    return shutil.copytree(original, tmp_path / "home")


def run(home, *words):
    return json.loads(invoke(*words, "--home", home, "--json").stdout)


def list_keys(folder):
    return {stored.key for stored in LocalStore(folder).list_keys()}


def test_list_marks_a_score_that_is_not_wholly_held_out(original):
    assert {one["name"]: one["wholly_held_out"] for one in run(original, "list")["sweeps"]} == {
        "first": False,
        "second": True,
    }
    assert "* The score is not wholly held out" in invoke("list", "--home", original).stdout


def test_disk_names_what_takes_room(original):
    found = run(original, "disk")
    assert {sweep["name"] for sweep in found["sweeps"] if sweep["size"]} == set(KEYS)
    assert {data["key"]: data["used_by"] for data in found["prepared"]} == {
        **{key: [name] for name, key in KEYS.items()},
        UNUSED: [],
        MEASURED: ["second"],
    }
    files = sum(path.stat().st_size for path in original.rglob("*") if path.is_file())
    assert found["total"] == pytest.approx(files, rel=0.01)
    assert "ward 7: 20 subjects" in invoke("disk", "--home", original).stdout


@pytest.mark.parametrize("command", [("delete", "first"), ("clean",)])
def test_nothing_is_removed_without_a_yes(home, command):
    before = run(home, "disk")
    with pytest.raises(UserError, match="Nothing was removed"):
        run(home, *command)
    assert run(home, "disk") == before


def test_one_sweep_goes_and_the_other_and_a_strangers_run_stay(home):
    tracking = Tracking(home)
    stranger = tracking.client.create_run(load_results(tracking, "first").experiment_id).info.run_id
    (home / "store" / "notes.txt").write_text("mine")
    assert run(home, "delete", "first", "--yes")["runs"] == 3
    assert {data["key"] for data in run(home, "clean", "--yes")["removed"]} == {KEYS["first"], UNUSED}
    assert list_keys(home / "store") == {KEYS["second"], MEASURED, INGESTED}
    assert [sweep.name for sweep in list_sweeps(Tracking(home))] == ["second"]
    kept = load_results(Tracking(home), "second")
    assert kept.outcome(kept.best).objective == 0.6

    run(home, "delete", "second", "--yes")
    run(home, "clean", "--yes")
    assert Tracking(home).client.get_run(stranger).info.lifecycle_stage == "active"
    assert (home / "store" / "notes.txt").read_text() == "mine"
    assert list((home / "artifacts").iterdir()) == list((home / "sweeps").iterdir()) == []


def test_what_is_in_use_stays(home):
    with Journal(home, "first").hold(), pytest.raises(UserError, match="is running"):
        run(home, "delete", "first", "--yes")
    for name in KEYS:
        run(home, "delete", name, "--yes")
    leases = Leases(LocalStore(home / "store"))
    leases.take(UNUSED)
    with use_home(home):
        run(home, "clean", "--yes")
    assert (list_keys(home / "store"), (home / "mlflow.db").exists()) == ({UNUSED, INGESTED}, True)
    leases.close()
    run(home, "clean", "--yes")
    assert (list_keys(home / "store"), (home / "mlflow.db").exists()) == ({INGESTED}, False)


def test_a_shared_store_keeps_what_others_prepared(home, tmp_path):
    fill(LocalStore(shared := tmp_path / "shared"))
    run(home, "delete", "first", "--yes")
    run(home, "clean", "--yes", "--store", shared)
    assert list_keys(shared) == {KEYS["second"], MEASURED, UNUSED, INGESTED}
    run(home, "clean", "--yes", "--store", shared, "--shared")
    assert list_keys(shared) == {KEYS["second"], MEASURED, INGESTED}


def test_in_a_shared_mlflow_only_the_home_that_ran_a_sweep_deletes_it(home, tmp_path):
    shared = ("--tracking-uri", Tracking(home).uri)
    with pytest.raises(UserError, match="may be someone else's"):
        run(tmp_path / "other", "delete", "first", "--yes", *shared)
    run(home, "delete", "first", "--yes", *shared)
    assert [sweep.name for sweep in list_sweeps(Tracking(home))] == ["second"]


def test_a_damaged_sweep_stops_clean_and_can_be_deleted(home):
    (home / "sweeps" / "first" / "sweep.json").write_text("{")
    with pytest.raises(UserError, match="Which data the sweep 'first' uses is not known"):
        run(home, "clean", "--yes")
    run(home, "delete", "first", "--yes")
    assert KEYS["first"] in {data["key"] for data in run(home, "clean", "--yes")["removed"]}


@pytest.mark.parametrize("name", ["firts", "..", "../store", ""])
def test_a_name_that_is_no_sweep_is_refused(original, name):
    with pytest.raises(UserError, match="There is no sweep"):
        run(original, "delete", name, "--yes")
