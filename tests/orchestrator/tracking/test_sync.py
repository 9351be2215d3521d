"""Sending a journal to a real MLflow, and what happens when that is set up in another way than expected."""

import shutil
import sys

import pytest

from orchestrator.tracking import client as tags
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.reader import find_parent, list_sweeps, load_results
from tests.orchestrator.report.invented import outcome
from tests.orchestrator.servers import serve_mlflow
from tests.orchestrator.support import wait_until
from tests.orchestrator.tracking.proxy import serve_proxy
from tests.orchestrator.tracking.sending import begin
from workers.errors import UserError
from workers.tasks.outcome import Outcome
from workers.tasks.per_subject import PerSubject

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with serve_mlflow(tmp_path_factory.mktemp("mlflow")) as found:
        yield found


@pytest.fixture
def server(port, tmp_path):
    return Tracking(tmp_path, f"http://127.0.0.1:{port}")


def record(tracking, name, *results):
    begin(tracking, name, *results).close("complete", patience=0)
    return load_results(tracking, name)


def test_an_unknown_host_name_is_told_from_a_missing_login(port, tmp_path):
    tracking = Tracking(
        tmp_path, f"http://127.1:{port}"
    )  # This is loopback, spelt as MLflow does not expect.
    with pytest.raises(UserError, match="--allowed-hosts") as caught:
        begin(tracking, "host")
    assert "PASSWORD" not in str(caught.value)


@pytest.mark.parametrize(
    ("status", "advice"), [(401, "Set MLFLOW_TRACKING_USER"), (403, "Ask for permission")]
)
def test_a_refused_login_stops_a_sweep_before_it_begins(port, tmp_path, status, advice):
    with serve_proxy(port, lambda _: status) as uri, pytest.raises(UserError, match=advice):
        begin(Tracking(tmp_path, uri), "login")


def test_a_deleted_experiment_and_its_runs_stay_deleted(server):
    client, deleted = server.client, []
    for objective in (0.1, 0.2, 0.3):
        results = record(server, "re_used", objective)
        assert [trial.objective for trial in results.trials] == [objective]
        assert [found.run_id for found in list_sweeps(server) if found.name == "re_used"] == [results.run_id]
        assert {client.get_run(run).info.lifecycle_stage for run in deleted} <= {"deleted"}
        colleagues = client.create_run(results.experiment_id)
        deleted += [colleagues.info.run_id, results.run_id]
        client.delete_experiment(results.experiment_id)
    assert client.get_experiment(results.experiment_id).name == "re_used (3)"


def test_an_experiment_that_is_deleted_in_mid_sweep_is_filled_afresh(server):
    recorder = begin(server, "midway")
    experiment = wait_until(lambda: server.client.get_experiment_by_name("midway")).experiment_id
    wait_until(lambda: any("trials" in run.data.metrics for run in server.search([experiment], {})))
    server.client.delete_experiment(experiment)
    recorder.close("complete", patience=0)
    assert len(load_results(server, "midway").trials) == 1
    assert server.client.get_experiment(experiment).lifecycle_stage == "deleted"


def test_s3_without_boto3_is_refused_before_any_run(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)
    experiment = server.client.create_experiment("bucket", "s3://no-such-bucket/results")
    with pytest.raises(UserError, match=r"cannot be written to s3://no-such-bucket.*package 'boto3'"):
        begin(server, "bucket")
    assert server.client.search_runs([experiment]) == []


def test_a_server_whose_own_artifact_store_fails_is_refused_and_the_name_stays_free(port, server, tmp_path):
    def fail_uploads(request):
        return 500 if "mlflow-artifacts" in request.path else None

    with serve_proxy(port, fail_uploads) as uri, pytest.raises(UserError, match="answers, but its artifacts"):
        begin(Tracking(tmp_path, uri), "uploads")
    assert server.client.get_experiment_by_name("uploads") is None


@pytest.mark.parametrize(("status", "is_waited_for"), [(503, True), (401, False)])
def test_only_an_error_that_may_pass_is_waited_for(port, tmp_path, capsys, status, is_waited_for):
    """The fault shows when the first run is made, and would pass after two requests."""
    faults = [status] * 2

    def fail_at_first(request):
        return faults.pop() if faults and request.path.endswith("runs/create") else None

    with serve_proxy(port, fail_at_first) as uri:
        recorder = begin(Tracking(tmp_path, uri), f"fault-{status}")
        if is_waited_for:
            recorder.close("complete", patience=300)
        else:
            with pytest.raises(UserError, match=r"refused access.*are safe in"):
                recorder.close("complete", patience=300)
    assert ("Trying again" if is_waited_for else "Waiting will not help") in capsys.readouterr().err


def test_the_rerun_command_has_the_submitters_address_and_no_login(port, tmp_path):
    tracking = Tracking(
        tmp_path, f"http://127.0.0.1:{port}", submitter_uri="http://me:pa55word@localhost:5000"
    )
    description = tracking.client.get_run(record(tracking, "again").run_id).data.tags[tags.DESCRIPTION]
    assert "`ecgswarm rerun again --tracking-uri http://localhost:5000`" in description


@pytest.mark.parametrize("uri", ["databricks", "databricks://profile"])
def test_databricks_is_refused_by_name(tmp_path, uri):
    with pytest.raises(UserError, match="Databricks is not supported"):
        Tracking(tmp_path, uri)


def test_a_copied_home_opens_whole_and_leaves_the_original_alone(tmp_path):
    original, copy = tmp_path / "cluster", tmp_path / "my laptop #1"
    record(Tracking(original), "moved")
    shutil.copytree(original, copy)
    before = {path: path.read_bytes() for path in original.rglob("*") if path.is_file()}

    tracking = Tracking(copy)
    results = load_results(tracking, "moved")
    added = tracking.client.create_run(results.experiment_id).info.run_id
    tracking.client.log_text(added, "new", "note.txt")
    assert {path: path.read_bytes() for path in original.rglob("*") if path.is_file()} == before
    shutil.rmtree(original)
    for run, name in {
        results.run_id: "sweep.json",
        results.best.run_id: "outcome.json",
        added: "note.txt",
    }.items():
        assert name in [found.path for found in tracking.client.list_artifacts(run)]


def test_the_sweeps_run_leads_with_the_verdict_of_the_winners_latest_outcome(server):
    subjects = [f"s{n}" for n in range(8)]
    per_subject = PerSubject(
        statistic="ratio", subjects=subjects, model=[[8, 10]] * 8, baselines={"lda": [[6, 10]] * 8}
    )
    first = outcome(0.9, also={"top-3": 0.95})
    first = Outcome(
        **first.model_dump(exclude={"verdict", "per_subject", "metrics"}), metrics={}, per_subject=per_subject
    )
    recorder = begin(server, "verdict", 0.1, first)
    experiment = wait_until(lambda: find_parent(server, "verdict")).info.experiment_id
    wait_until(lambda: len(server.client.search_runs([experiment], "attributes.status = 'FINISHED'")) == 2)
    journal = Journal(server.home, "verdict")
    journal.load()
    journal.add(journal.trials[2], Outcome(**first.model_dump(exclude={"test"}), test=outcome(0.4)))
    recorder.close("complete", patience=0)

    results = load_results(server, "verdict")
    assert results.outcome(results.best).test.objective == results.best.metrics["test.top1"] == 0.4
    (listed,) = [found for found in list_sweeps(server) if found.name == "verdict"]
    assert (listed.conclusion, listed.rival) == ("better", "lda")
    assert (listed.difference, *listed.interval, listed.subject_mean) == pytest.approx((0.2, 0.2, 0.2, 0.8))
    description = server.client.get_run(results.run_id).data.tags[tags.DESCRIPTION]
    assert description.startswith("**Better: the HTM is better than the strongest baseline, lda.")
    assert "On the test data: Unclear" in description
