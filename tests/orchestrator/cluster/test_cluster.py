"""`submit`, `status`, `logs` and `stop`, on the cluster that infra/local_cluster.py starts."""

import base64
import ipaddress
import json
import shlex
import shutil
import subprocess
import sys
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
import requests

from infra.local_cluster import ClusterError, choose_ports, find_mongod
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.reader import load_results
from tests.orchestrator.cohort import write_cohort
from tests.orchestrator.servers import Relay
from tests.orchestrator.support import (
    ROOT,
    Gate,
    Process,
    ecgswarm,
    environment,
    invoke,
    is_alive,
    wait_until,
    write_sweep,
)
from tests.orchestrator.tracking.proxy import serve_proxy, write_certificate
from workers.errors import UserError
from workers.plugins.registry import unregister

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1500), pytest.mark.usefixtures("scripted", "laptop")]

MLFLOW_PASSWORD = "never-to-be-seen"
JOB_KEYS = {"job_id", "address", "name", "status", "tracking_uri", "started", "ended"}  # as released


@dataclass(frozen=True)
class Servers:
    folder: Path
    variables: dict

    @property
    def state(self):
        return json.loads((self.folder / "state.json").read_text())

    def processes(self):
        found = [psutil.Process(pid) for pid, _ in self.state["processes"].values()]
        return found + [child for root in found for child in root.children(recursive=True)]

    def results(self, name):
        return load_results(Tracking(Path(), self.variables["MLFLOW_TRACKING_URI"]), name)


def run_script(action, folder):
    command = [sys.executable, ROOT / "infra" / "local_cluster.py", action, "--dir", folder, "--cpus", "2"]
    return subprocess.run(command, env=environment(folder), capture_output=True, text=True)


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    try:
        find_mongod()
    except ClusterError as error:
        pytest.skip(str(error))
    folder = tmp_path_factory.mktemp("cluster")
    try:
        started = run_script("up", folder)
        assert started.returncode == 0, started.stderr
        words = [word for word in shlex.split((folder / "env").read_text()) if word != "export"]
        servers = Servers(folder, dict(word.split("=", 1) for word in words))
        yield servers
        processes = servers.processes()
    finally:
        run_script("down", folder)
    assert not list(filter(is_alive, processes))


@pytest.fixture
def laptop(servers, tmp_path, monkeypatch):
    """An empty folder, and the variables that the script's env file sets."""
    monkeypatch.chdir(tmp_path)
    for name in ("RAY_ADDRESS", "RAY_AUTH_TOKEN_PATH"):
        monkeypatch.delenv(name, raising=False)
    for name, value in (servers.variables | {"HOME": str(tmp_path)}).items():
        monkeypatch.setenv(name, value)


def ask(*arguments):
    return json.loads(invoke(*arguments, "--json").stdout)


def reach_gate(gate, n, job):
    def arrived():
        found = ask("status", job)
        assert found["status"] in ("pending", "running"), ask("logs", job)["log"]
        time.sleep(0.4)
        return len(gate.visits(n)) == 2

    wait_until(arrived, f"trial {n} at the gate")


def test_every_server_listens_on_loopback_and_a_second_start_is_refused(servers):
    addresses = set()
    for process in servers.processes():
        with suppress(psutil.NoSuchProcess):
            addresses |= {end.laddr for end in process.net_connections() if end.status == psutil.CONN_LISTEN}
    assert len(addresses) >= 5
    assert all(ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback for host, _ in addresses)
    assert (servers.folder / "env").stat().st_mode & 0o077 == 0
    again = run_script("up", servers.folder)
    assert (again.returncode, "is running" in again.stderr) == (2, True)


def test_submit_to_mlflow_to_rerun_on_two_nodes_without_the_folder(servers, tmp_path):
    write_cohort(tmp_path / "clinic", subjects=8, seconds=10)
    invoke("ingest", "clinic", "--name", "ward")
    shutil.rmtree("clinic")
    small = ["--set", "shards=3", "--set", "columns=256", "--set", "combiner_columns=256"]
    arguments = ["submit", "demo", "--data", "ward", "--trials", 2, *small, "--wait", "--json"]
    login = {"MLFLOW_TRACKING_USERNAME": "me", "MLFLOW_TRACKING_PASSWORD": MLFLOW_PASSWORD}
    with ecgswarm(tmp_path, *arguments, **servers.variables, **login) as submit:
        submit.popen.wait(900)  # the nodes compile the kernels
        found = submit.json()
    assert (found["status"], found["trials"], found["failed"]) == ("succeeded", 2, 0)
    assert [trial.nodes for trial in servers.results("demo").trials] == [2, 2]
    assert "Trials 2/2" in submit.stderr

    state = ask("status", "demo")
    assert (state["job_id"], state["trials"], state["planned"]) == (found["job_id"], 2, 2)
    assert JOB_KEYS | {"trials", "planned", "cause"} <= state.keys()
    assert JOB_KEYS | {"log"} <= ask("logs", "demo").keys()
    for summary in (found, ask("stop", "demo"), ask("status")["jobs"][0]):
        assert summary.keys() >= JOB_KEYS
    assert found["job_id"] in invoke("status").stdout
    assert "Best: trial" in invoke("logs", "--follow").stdout
    assert "already ended" in invoke("stop", "demo").stdout

    write_cohort(tmp_path / "clinic", subjects=8, seconds=10, seed=1)
    invoke("ingest", "clinic", "--name", "ward")  # other recordings take the name
    shutil.rmtree("clinic")
    again = ask("rerun", "demo", "--home", "another")
    assert (again["matched"], again["data_changed"], again["differences"]) == (True, False, {})
    assert (again["top1"], again["eer"]) == tuple(found["best"]["metrics"][key] for key in ("top1", "eer"))

    with pytest.raises(UserError, match=r"seed: was 0, is now 5"):
        invoke("submit", "demo", "--data", "ward", *small, "--set", "seed=5")

    invoke("report", "demo")
    state, address = servers.state, servers.variables["RAY_API_SERVER_ADDRESS"]
    login = {"Authorization": f"Bearer {state['token']}"}
    listing = requests.get(f"{address}/api/jobs/", headers=login, timeout=60).text
    assert found["job_id"] in listing
    (tmp_path / "listing.json").write_text(listing)
    places = [tmp_path, servers.folder, Path(state["scratch"])]
    files = {path for place in places for path in place.rglob("*") if path.is_file()}
    files -= {servers.folder / "env", servers.folder / "state.json"}
    assert {"mlflow.db", "job.zip", "raylet.out", "outcome.json"} <= {path.name for path in files}
    assert any(path.suffix == ".html" for path in tmp_path.iterdir())
    secrets = [secret.encode() for secret in (state["token"], state["password"], MLFLOW_PASSWORD)]
    for path in files:
        with suppress(FileNotFoundError):  # the servers still run
            content = (
                zipfile.ZipFile(path).read("request.json") if path.name == "job.zip" else path.read_bytes()
            )
            assert not any(secret in content for secret in secrets), path


def test_a_wheels_code_and_a_small_folder_travel_and_the_job_can_be_stopped(servers, tmp_path, monkeypatch):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    with (site / "workers" / "tasks" / "dataset.py").open("a") as file:  # shows whose code the nodes run
        file.write(f"\nimport os\nopen(f'{tmp_path}/ran-in-{{os.getpid()}}', 'w').close()\n")
    write_cohort(tmp_path / "clinic", subjects=4, seconds=2)
    gate = Gate(tmp_path / "gate", 2)
    write_sweep(tmp_path / "small.yaml", data="clinic", grid={"n": [1, 2]}, search={"concurrency": 1})
    monkeypatch.delenv("ECGSWARM_STORE")
    expected = ask("run", "small.yaml")["total"]

    variables = environment(tmp_path, **servers.variables)
    variables["PYTHONPATH"] = f"{site}:{variables['PYTHONPATH']}"
    del variables["ECGSWARM_STORE"]
    command = [sys.executable, "-m", "orchestrator", "submit", "small.yaml", "--set", f"gate={gate.folder}"]
    with Process(command, tmp_path, variables) as submit:
        assert submit.wait() == 0, submit.stderr
    job = submit.stdout.strip()
    for folder in ("clinic", "site", ".ecgswarm/store"):
        shutil.rmtree(folder)
    Path("small.yaml").rename("moved.yaml")
    monkeypatch.delenv("RAY_API_SERVER_ADDRESS")  # the home remembers it
    reach_gate(gate, 2, job)
    assert all((tmp_path / f"ran-in-{visit['pid']}").exists() for visit in gate.visits())
    with pytest.raises(UserError, match=f"is running as the job {job}"):
        invoke("submit", "moved.yaml", "--name", "small")

    assert ask("stop", job)["status"] == "stopped"
    results = servers.results("small")
    assert (results.status, [trial.metrics["total"] for trial in results.trials]) == (
        "incomplete",
        [expected],
    )
    assert "RUNNING" not in {
        run.info.status for run in results.tracking.client.search_runs([results.experiment_id])
    }
    wait_until(lambda: not any(psutil.pid_exists(visit["pid"]) for visit in gate.visits()), "the actors' end")


PLUGIN = """
from sklearn.dummy import DummyClassifier
import ecgswarm

class Guess(DummyClassifier):
    pass

ecgswarm.register_baseline("guess", Guess())
"""


def test_a_login_a_plugin_test_data_and_ablations_reach_the_job(servers, tmp_path, monkeypatch):
    """The laptop and the nodes each reach MLflow by a proxy that wants a certificate and a password."""
    certificate = write_certificate(tmp_path / "me.pem")
    (tmp_path / ".mlflow").mkdir()
    (tmp_path / ".mlflow" / "credentials").write_text(
        f"[mlflow]\nmlflow_tracking_username = me\nmlflow_tracking_password = {MLFLOW_PASSWORD}\n"
    )
    monkeypatch.setenv(
        "MLFLOW_TRACKING_SERVER_CERT_PATH", certificate.name
    )  # Only here is there such a file.
    monkeypatch.setenv("MLFLOW_TRACKING_CLIENT_CERT_PATH", certificate.name)
    monkeypatch.delenv("ECGSWARM_STORE")
    expected = "Basic " + base64.b64encode(f"me:{MLFLOW_PASSWORD}".encode()).decode()

    def check_password(request):
        return None if request.headers["Authorization"] == expected else 401

    write_cohort(tmp_path / "clinic", subjects=6, seconds=8)
    write_cohort(tmp_path / "abroad", subjects=4, seconds=8, seed=1)
    (tmp_path / "mine.py").write_text(PLUGIN)
    small = {"shards": 1, "columns": 256, "combiner_columns": 256}
    write_sweep(tmp_path / "whole.yaml", task="identify", data="clinic", defaults=small)
    port = urlsplit(servers.variables["MLFLOW_TRACKING_URI"]).port
    with (
        serve_proxy(port, check_password, certificate) as ours,
        serve_proxy(port, check_password, certificate) as theirs,
    ):
        extras = ["--plugin", "mine.py", "--test-data", "abroad", "--ablations"]
        try:
            found = ask(
                "submit",
                "whole.yaml",
                *extras,
                "--tracking-uri",
                ours,
                "--node-tracking-uri",
                theirs,
                "--wait",
            )
        finally:
            unregister()
    metrics = found["best"]["metrics"]
    assert (metrics["data"]["subjects"], metrics["test"]["data"]["subjects"]) == (6, 4)
    assert "guess" in metrics["baselines"]
    assert metrics["ablations"]
    results = servers.results("whole")
    parent = results.tracking.client.get_run(results.run_id).data
    assert f"--tracking-uri {ours}`" in parent.tags["mlflow.note.content"]
    assert "plugin.baseline.guess" in parent.tags
    assert parent.metrics["test.top1"] == metrics["test"]["top1"]


def test_a_job_outlasts_a_short_outage_of_mongodb_and_resumes_after_a_long_one(
    servers, tmp_path, monkeypatch
):
    store = servers.variables["ECGSWARM_STORE"]
    relay = Relay(urlsplit(store).port)
    relayed = store.replace(f":{urlsplit(store).port}/", f":{relay.port}/")
    gate = Gate(tmp_path / "gate", 1, 2)
    write_cohort(tmp_path / "clinic", subjects=4, seconds=2)
    plan = {"grid": {"n": [1, 2, 3]}, "defaults": {"gate": str(gate.folder)}, "search": {"concurrency": 1}}
    write_sweep(tmp_path / "outage.yaml", data="clinic", **plan)
    monkeypatch.setenv("ECGSWARM_STORE_PATIENCE", "12")
    relay.up()
    try:
        submitted = invoke("submit", "outage.yaml", "--node-store", relayed)
        assert "so it is ingested first" in submitted.stderr
        job = submitted.stdout.strip()
        reach_gate(gate, 1, job)
        relay.down()
        relay.up(cutting=True)
        gate.open(1)
        wait_until(lambda: ask("status", job)["trials"] == 1)
        cuts = relay.cuts
        wait_until(lambda: relay.cuts >= cuts + 6, "the second trial tried the store again and again")
        assert not gate.visits(2) and ask("status", job)["status"] == "running"
        relay.cutting = False
        reach_gate(gate, 2, job)
    finally:
        relay.down()
    gate.open(2)
    invoke("logs", job, "--follow")
    found = ask("status", job)
    assert found["status"] == "failed"
    assert f"127.0.0.1:{relay.port}/ecgswarm does not answer" in found["cause"]
    assert "2 of 3 trials are kept" in found["cause"]
    assert servers.state["password"] not in ask("logs", job)["log"]

    shutil.rmtree("clinic")
    found = ask("submit", "outage.yaml", "--resume", "--wait")
    assert (found["trials"], found["failed"]) == (3, 0)
    assert [len(gate.visits(n)) for n in (1, 2, 3)] == [2, 2, 2]  # two shards, once each
    assert len({trial.metrics["total"] for trial in servers.results("outage").trials}) == 1


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"RAY_AUTH_TOKEN": ""}, "needs a token, and none is set here. Set RAY_AUTH_TOKEN"),
        ({"RAY_AUTH_TOKEN": "0" * 64}, "refused the token that is set here"),
        ({"RAY_AUTH_TOKEN": "", "RAY_AUTH_TOKEN_PATH": "absent"}, "Cannot read absent"),
        ({"RAY_API_SERVER_ADDRESS": ""}, "Name the cluster"),
        ({"RAY_API_SERVER_ADDRESS": "http://127.0.0.1:{closed}"}, "No Ray dashboard answers"),
        ({"RAY_API_SERVER_ADDRESS": "{MLFLOW_TRACKING_URI}"}, "does not answer as Ray's dashboard does"),
        ({"MLFLOW_TRACKING_URI": ""}, "would be stranded on a node"),
        ({"MLFLOW_TRACKING_URI": "sqlite:///results.db"}, "would be stranded on a node"),
        ({"ECGSWARM_NODE_TRACKING_URI": "file:///results"}, "would be stranded on a node"),
        ({"MLFLOW_TRACKING_URI": "http://127.0.0.1:{closed}"}, "Cannot use MLflow"),
        ({"ECGSWARM_STORE": "mongodb://127.0.0.1:{closed}"}, "does not answer"),
        ({"ECGSWARM_NODE_STORE": "folder"}, "Give both"),
        ({}, "absent does not exist"),
    ],
)
def test_a_bad_set_up_is_refused_before_any_job_starts(servers, tmp_path, monkeypatch, variables, message):
    write_sweep(tmp_path / "refused.yaml", data="absent")
    with monkeypatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value.format(closed=choose_ports(1)[0], **servers.variables))
        with pytest.raises(UserError, match=message):
            invoke("submit", "refused.yaml")
    assert "refused" not in [job["name"] for job in ask("status")["jobs"]]


def test_an_artifact_store_that_cannot_be_written_is_refused(servers, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)
    client = Tracking(tmp_path, servers.variables["MLFLOW_TRACKING_URI"]).client
    experiment = client.create_experiment("bucket", artifact_location="s3://no-such-bucket")
    try:
        with pytest.raises(UserError, match="package 'boto3'"):
            invoke("submit", write_sweep(tmp_path / "bucket.yaml"))
    finally:
        client.delete_experiment(experiment)


def test_artifacts_that_would_land_on_a_nodes_disk_are_refused(servers, tmp_path):
    client = Tracking(tmp_path, servers.variables["MLFLOW_TRACKING_URI"]).client
    experiment = client.create_experiment("stranded", artifact_location=str(tmp_path / "artifacts"))
    try:
        with pytest.raises(UserError, match="stranded on a node"):
            invoke("submit", write_sweep(tmp_path / "stranded.yaml"))
    finally:
        client.delete_experiment(experiment)


@pytest.mark.parametrize("limit", ["package.MAX_BYTES", "submit.MAX_TRAVELLING_BYTES"])
def test_a_folder_too_large_to_travel_is_sent_to_mongodb(tmp_path, monkeypatch, limit):
    monkeypatch.delenv("ECGSWARM_STORE")
    monkeypatch.setattr(f"orchestrator.cluster.{limit}", 10_000)
    write_cohort(tmp_path / "clinic", subjects=2, seconds=5)
    with pytest.raises(UserError, match=r"too large to travel.*ecgswarm ingest"):
        invoke("submit", write_sweep(tmp_path / "large.yaml", data="clinic"))


def test_the_token_is_found_in_rays_own_file(servers, tmp_path, monkeypatch):
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    (tmp_path / ".ray").mkdir()
    (tmp_path / ".ray" / "auth_token").write_text(servers.state["token"] + "\n")
    with pytest.raises(UserError, match="has no job"):
        invoke("logs", "unknown")


def test_down_ends_what_up_started_and_nothing_else(tmp_path):
    """A shell and its child stand in for a server. The fixture checks `down` on the real ones."""
    folder, scratch = tmp_path / "cluster", tmp_path / "scratch"
    folder.mkdir()
    scratch.mkdir()
    with (
        Process(["sh", "-c", "sleep 600 & wait"], tmp_path, None) as server,
        Process(["sleep", "600"], tmp_path, None) as bystander,
    ):
        family = server.until(lambda: server.family() if len(server.family()) == 2 else None)
        birth = psutil.Process(server.pid).create_time() - psutil.boot_time()
        processes = {"server": [server.pid, birth], "reused id": [bystander.pid, 1.0]}
        state = {"token": "t", "password": "p", "scratch": str(scratch), "processes": processes}
        (folder / "state.json").write_text(json.dumps(state))
        assert run_script("down", folder).returncode == 0
        assert bystander.popen.poll() is None
        assert not list(filter(is_alive, family))
    assert not scratch.exists()
    assert "Nothing is running" in run_script("down", folder).stdout
