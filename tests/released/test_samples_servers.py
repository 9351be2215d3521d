"""The samples that need Ray or MongoDB."""

import json
import lzma

import pytest
from bson import json_util
from pymongo import MongoClient

from tests.released import cases
from tests.released.support import SAMPLES, ask, assert_holds, released, run_process
from tests.workers.store.mongod import Mongod

pytestmark = pytest.mark.usefixtures("samples")


def drop_run_ids(answer):
    """MLflow draws the ids of new runs at random."""
    if isinstance(answer, list):
        return [drop_run_ids(item) for item in answer]
    if isinstance(answer, dict):
        return {key: drop_run_ids(value) for key, value in answer.items() if key != "run_id"}
    return answer


def assert_same_results(now, then):
    assert_holds(now, then, values=False)
    assert_holds(now, drop_run_ids(then))


def list_trials(exported):
    """By their numbers, since other rounding could change their ranks."""
    rows = [{key: row[key] for key in ("trial", "run_id", "objective", "params")} for row in exported]
    return sorted(rows, key=lambda row: row["trial"])


def test_an_unfinished_sweep_resumes_without_repeating_a_trial():
    before = list_trials(released("export demo --top 6 --out best")["configurations"])
    assert 0 < len(before) < 6

    results = ask(f"{cases.UNFINISHED} --resume", run_process)

    assert_holds(results, released("resumed"), values=False)
    assert (results["trials"], results["failed"]) == (6, 0)
    assert results["run_id"] == released("resumed")["run_id"]
    after = list_trials(ask("export demo --top 6")["configurations"])
    kept = {row["trial"] for row in before}
    assert_holds([row for row in after if row["trial"] in kept], before)
    assert_holds(after, drop_run_ids(list_trials(released("resumed trials")["configurations"])))


def test_the_journal_alone_restores_a_finished_sweep(samples):
    (samples / ".ecgswarm" / "mlflow.db").unlink()
    journal = json.loads((samples / ".ecgswarm/sweeps/classify/trials/0000001.json").read_text())

    metrics = ask("sweep classify.yaml --resume", run_process)["best"]["metrics"]

    assert_holds(metrics, released("run classify.yaml --home new"))
    assert metrics["seconds"] == journal["outcome"]["metrics"]["seconds"], "the trial ran again"


def test_a_released_plug_in_runs_in_a_sweep():
    assert_same_results(ask(cases.PLUGIN_SWEEP, run_process), released(cases.PLUGIN_SWEEP))


def test_a_released_mongodb_store_opens(tmp_path_factory):
    collections = json_util.loads(lzma.decompress((SAMPLES / "mongodb.json.xz").read_bytes()))
    with Mongod(tmp_path_factory.mktemp("mongod")) as server:
        uri = server.new_uri()
        with MongoClient(uri) as client:
            for name, documents in collections.items():
                if documents:
                    client.get_default_database()[name].insert_many(documents)
        for command in cases.ON_MONGODB:
            assert_holds(ask(f"{command} --store {uri}"), released(f"mongodb: {command}"), where=command)
