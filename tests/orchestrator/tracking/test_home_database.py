"""A home's database, made from the machine's copy and read without MLflow, with MLflow as the oracle."""

import math
import subprocess
import sys
from dataclasses import asdict
from importlib.metadata import version

import pytest

from orchestrator.tracking.client import Tracking
from workers.errors import UserError

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def tracking(tmp_path_factory):
    tracking = Tracking(tmp_path_factory.mktemp("odd #?% name"))
    client = tracking.client
    for name in ("kept", "other", "deleted"):
        experiment = client.create_experiment(name, tracking.artifacts.as_uri())
        for number, start in enumerate([5, 9, 5, 7, 1]):
            run = client.create_run(experiment, start, {"odd": str(number % 2), "name": name}).info.run_id
            client.log_param(run, "number", number)
            for step, value in enumerate([3.0, number / 7]):
                client.log_metric(run, "score", value, step=step)
            client.log_metric(run, "undefined", math.nan)
            if number:
                client.set_terminated(run)
        client.delete_run(run)
    client.delete_experiment(experiment)
    return tracking


def test_experiments_are_read_as_mlflow_reads_them(tracking):
    ours, theirs = tracking.list_experiments(), tracking.client.search_experiments()
    assert {experiment.name for experiment in ours} == {"Default", "kept", "other"}
    for one, other in zip(ours, theirs, strict=True):
        assert asdict(one) == {name: getattr(other, name) for name in asdict(one)}


@pytest.mark.parametrize(("tags", "count"), [({}, 8), ({"odd": "0"}, 4), ({"odd": "1", "name": "kept"}, 2)])
def test_runs_are_read_as_mlflow_reads_them(tracking, tags, count):
    experiments = [experiment.experiment_id for experiment in tracking.list_experiments()]
    query = " and ".join(f"tags.{tag} = '{value}'" for tag, value in tags.items())
    ours, theirs = tracking.search(experiments, tags), tracking.client.search_runs(experiments, query)
    assert len(ours) == count
    for one, other in zip(ours, theirs, strict=True):
        assert asdict(one.info) == {name: getattr(other.info, name) for name in asdict(one.info)}
        assert (one.data.tags, one.data.params) == (other.data.tags, other.data.params)
        assert one.data.metrics == pytest.approx(other.data.metrics, abs=0, rel=0, nan_ok=True)
    assert tracking.search([], tags) == []


def test_listing_loads_no_mlflow_and_writes_nothing(tracking):
    def look():
        return {path: path.stat().st_mtime_ns for path in [tracking.home, *tracking.home.iterdir()]}

    before = look()
    command = [sys.executable, "-X", "importtime", "-m", "orchestrator", "list", "--home", tracking.home]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "sqlite3" in imported
    assert not {"mlflow", "scipy", "pandas", "numba"} & set(imported)
    assert look() == before


def test_an_emptied_database_is_not_taken_for_a_new_one(tmp_path):
    (tmp_path / "mlflow.db").touch()
    with pytest.raises(UserError, match="repair"):
        Tracking(tmp_path).list_experiments()
    assert not (tmp_path / "mlflow.db").stat().st_size


def test_homes_share_an_empty_database_that_names_no_folder_and_is_mended(tmp_path, monkeypatch):
    def open_home(name):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        [default] = Tracking(tmp_path / name).client.search_experiments()
        assert str(tmp_path / name) in default.artifact_location

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    copy = tmp_path / "ecgswarm" / "mlflow" / f"empty-{version('mlflow')}.db"
    copy.parent.mkdir(parents=True)
    copy.write_bytes(b"damaged")
    open_home("first")
    made = copy.stat().st_mtime_ns
    assert str(tmp_path).encode() not in copy.read_bytes()
    open_home("second")
    assert copy.stat().st_size > len(b"damaged")
    assert copy.stat().st_mtime_ns == made
