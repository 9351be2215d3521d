"""`ingest`, and what `--data` and `--store` stand for afterwards. No Ray."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from orchestrator.data.ingest_names import ingest_and_name, list_ingest_names
from orchestrator.data.locate import open_store, pin_data
from tests.orchestrator.cohort import write_cohort
from tests.orchestrator.support import invoke, write_sweep
from tests.workers.store.mongod import Mongod
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError

pytestmark = pytest.mark.usefixtures("scripted", "here")


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_sweep(tmp_path / "sweep.yaml")
    write_cohort(tmp_path / "clinic", subjects=3, seconds=2)


@pytest.fixture(scope="module")
def mongod(tmp_path_factory):
    with Mongod(tmp_path_factory.mktemp("mongod")) as server:
        yield server


@pytest.fixture(params=["local", "mongodb"])
def store(request):
    return "shelf" if request.param == "local" else request.getfixturevalue("mongod").new_uri()


def ask(*arguments):
    result = invoke(*arguments, "--json")
    assert "s3cret" not in result.output
    return json.loads(result.stdout)


def total(data, *more):
    """A number that depends on every recording."""
    return ask("run", "sweep.yaml", "--data", data, *more)["total"]


def test_the_name_and_the_old_path_give_the_folders_numbers_once_it_is_gone(store):
    expected = total("clinic", "--home", "elsewhere")
    found = ask("ingest", "clinic", "--name", "ward", "--store", store)
    assert (found["name"], found["subjects"], found["recordings"], found["new"]) == ("ward", 3, 6, True)
    shutil.rmtree("clinic")
    for data in ("ward", found["reference"], "clinic", "./clinic/", Path("clinic").resolve()):
        assert total(data, "--store", store) == expected


def test_without_a_store_it_fills_the_homes():
    assert "6 recordings of 3 subjects as clinic@" in invoke("ingest", "clinic").stdout
    expected = total("clinic", "--home", "elsewhere")
    shutil.rmtree("clinic")
    assert total("clinic") == expected
    assert "clinic@" in invoke("ingest", "--list").stdout


def test_ingesting_again_adds_nothing(store):
    first, second = (ask("ingest", "clinic", "--store", store) for _ in range(2))
    assert second == first | {"new": False}
    assert len(ask("ingest", "--list", "--store", store)["data"]) == 1


def test_a_name_moves_to_changed_data_and_the_old_data_stays(store):
    old = ask("ingest", "clinic", "--name", "ward", "--store", store)
    before = total("ward", "--store", store)
    write_cohort(Path("clinic"), subjects=3, seconds=2, seed=1)
    assert old["reference"] in invoke("ingest", "clinic", "--name", "ward", "--store", store).stderr
    assert total("ward", "--store", store) != before
    assert pin_data("ward", old["fingerprint"], open_store(store, Path())) == old["reference"]
    assert total(old["reference"], "--store", store) == before


def test_ingests_at_once_all_get_their_label(store):
    target = open_store(store, Path())

    def add(n):
        ingest_and_name(
            SyntheticSource(subjects=1, recordings=1, seconds=2), target, f"name{n}", f"/origin{n}"
        )

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(4)))
    assert sorted(label.name for label in list_ingest_names(target)) == [f"name{n}" for n in range(4)]


def test_synthetic_data_stays_synthetic_under_any_name():
    invoke("ingest", "synthetic:subjects=2,recordings=1,seconds=2", "--name", "patients")
    assert "synthetic, not real ECG" in invoke("run", "sweep.yaml", "--data", "patients").stderr


def test_a_broken_recording_is_named_by_ingest_and_by_a_later_run():
    Path("clinic/p0/1.dat").unlink()
    assert "p0/1" in ask("ingest", "clinic")["skipped"][0]
    shutil.rmtree("clinic")
    assert "p0/1" in invoke("run", "sweep.yaml", "--data", "clinic").stderr
    with pytest.raises(UserError, match="Without --strict"):
        total("clinic", "--strict")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ingest"], "either a PATH"),
        (["ingest", "nowhere"], "nowhere does not exist"),
        (["ingest", "clinic", "--name", "a/b"], "--name"),
        (["ingest", "clinic", "--name", "synthetic"], "--name"),
        (["ingest", "clinic", "--fs", "0"], "outside the limits"),
        (["ingest", "clinic", "--store", "mongo://me:s3cret@127.0.0.1"], "begins with mongodb://"),
        (["run", "sweep.yaml", "--data", "wart"], "Did you mean 'ward'"),
        (["run", "sweep.yaml", "--data", "ward", "--home", "other"], "give the --store that holds it"),
        (["run", "sweep.yaml", "--data", "ward", "--fs", "250"], "ingest them with --fs"),
    ],
)
def test_mistakes_are_explained(arguments, message):
    invoke("ingest", "clinic", "--name", "ward")
    with pytest.raises(UserError, match=message):
        invoke(*arguments)


def test_a_patience_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv("ECGSWARM_STORE_PATIENCE", "long")
    with pytest.raises(UserError, match="number of seconds, but is 'long'"):
        open_store("mongodb://127.0.0.1", Path())
