"""Real processes die, servers go down and the disk fills, while scripted trials wait at a gate."""

import os
import shutil
import signal
import subprocess
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from orchestrator.execution.rerun import rerun_trial
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.reader import load_results
from tests.orchestrator.servers import RAY_VARIABLES, Relay, serve_mlflow, serve_ray, sweep_on
from tests.orchestrator.support import Gate, Process, ecgswarm, invoke, is_alive, wait_until, write_sweep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("scripted"), pytest.mark.timeout(1200)]


@pytest.fixture(scope="module")
def ray_cluster(tmp_path_factory):
    with serve_ray(tmp_path_factory.mktemp("cluster"), 2) as cluster:
        yield cluster


@pytest.fixture
def cluster(ray_cluster):
    """Two nodes of two CPUs, even if an earlier test has killed the second."""
    if len(ray_cluster.nodes) == 1:
        ray_cluster.add_node(2)
    return ray_cluster


def write_grid(path, gate, count, shards=1, **content):
    """A sweep whose trial number is its `n`."""
    defaults = {"gate": str(gate.folder), "shards": shards}
    grid = {"n": list(range(1, count + 1))}
    return write_sweep(path, defaults=defaults, grid=grid, search={"concurrency": 1}, **content)


def count_statuses(tracking, name):
    """Of all the runs in the sweep's experiment, its parent included."""
    experiment = tracking.client.get_experiment_by_name(name).experiment_id
    return Counter(run.info.status for run in tracking.client.search_runs([experiment]))


def test_the_driver_is_interrupted_terminated_and_killed(tmp_path):
    gate = Gate(tmp_path / "gate", 2, 4, 6)
    write_grid(tmp_path / "s.yaml", gate, 7)
    tracking = Tracking(tmp_path / ".ecgswarm")

    for n, number in [(2, signal.SIGINT), (4, signal.SIGTERM), (6, signal.SIGKILL)]:
        with ecgswarm(tmp_path, "sweep", "s.yaml", *["--resume"] * (n > 2)) as sweep:
            gate.wait_for(sweep, n)
            assert len(sweep.family()) > 5
            scratch = Path(psutil.Process(gate.visits(n)[0]["pid"]).environ()["HOME"])
            # A terminal sends Ctrl-C to the whole group.
            (os.killpg if number == signal.SIGINT else os.kill)(sweep.pid, number)
            assert sweep.wait() != 0
            wait_until(lambda: not sweep.family(), f"Ray's processes to end after {number.name}")
        gate.open(n)
        assert "Traceback" not in sweep.stderr
        if number != signal.SIGKILL:
            assert f"{n - 1} of 7 trials are kept" in sweep.stderr
            assert count_statuses(tracking, "s") == {"FINISHED": n - 1, "KILLED": 1}

    with ecgswarm(tmp_path, "sweep", "s.yaml", "--resume", "--json") as sweep:
        assert (sweep.json()["trials"], sweep.json()["failed"]) == (7, 0)
    assert [visit["n"] for visit in gate.visits()] == [1, 2, 2, 3, 4, 4, 5, 6, 6, 7]
    assert count_statuses(tracking, "s") == {"FINISHED": 8}
    assert scratch.name.startswith("ecgswarm-")
    assert not list(scratch.parent.glob(f"{scratch.name[:-4]}*"))


def test_mlflow_goes_down_for_a_while_and_then_for_good(cluster, tmp_path):
    gate = Gate(tmp_path / "gate", 2, 4)
    file = write_grid(tmp_path / "s.yaml", gate, 5)
    with serve_mlflow(tmp_path) as port:
        relay, server = Relay(port), Tracking(tmp_path / "laptop", f"http://127.0.0.1:{port}")
        uri = f"http://me:pa55-w0rd@127.0.0.1:{relay.port}"
        relay.up()
        with sweep_on(cluster.address, tmp_path, file, "--patience", 1, "--tracking-uri", uri) as sweep:
            gate.wait_for(sweep, 2)
            assert "http://me:***@" in " ".join(psutil.Process(sweep.pid).cmdline())  # as Ray lists the job
            relay.down()
            gate.open(2)
            gate.wait_for(sweep, 4)
            sweep.until(lambda: "Trying again" in sweep.stderr)
            relay.up()
            sweep.until(lambda: "MLflow is back" in sweep.stderr)
            assert [trial.number for trial in load_results(server, "s").trials] == [1, 2, 3]
            relay.down()
            gate.open(4)
            assert sweep.wait() == 2
        error = sweep.stderr.splitlines()[-1]
        assert f"Cannot use MLflow at http://me:***@127.0.0.1:{relay.port}: connection refused" in error
        assert "5 of 5 trials are kept" in error

        relay.up()
        resumed = invoke("sweep", file, "--resume", "--tracking-uri", uri, "--home", tmp_path / ".ecgswarm")
        assert count_statuses(server, "s") == {"FINISHED": 6}
        assert len(gate.visits()) == 5
        assert rerun_trial(server, "s").matched
        relay.down()

    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    for secret in ("pa55-w0rd", RAY_VARIABLES["RAY_AUTH_TOKEN"]):
        assert secret.encode() not in stored + resumed.output.encode()


@pytest.fixture
def small_disk(tmp_path):
    """A 16 MiB disk at `disk`, seen only under the returned command prefix; and its path from outside."""
    (tmp_path / "disk").mkdir()
    mount = "mount -t tmpfs -o size=16m tmpfs disk && echo mounted"
    probe = ["unshare", "--mount", "sh", "-c", mount]
    if not shutil.which("nsenter") or subprocess.run(probe, cwd=tmp_path, capture_output=True).returncode:
        pytest.skip("this user cannot mount a small disk")
    with Process([*probe[:-1], f"{mount} && sleep 1200"], tmp_path, os.environ) as holder:
        holder.until(lambda: holder.stdout)
        yield (
            ["nsenter", "-t", holder.pid, "--mount", "--wd"],
            Path(f"/proc/{holder.pid}/root{tmp_path}/disk"),
        )


def test_the_disk_fills_and_the_store_goes_down(cluster, tmp_path, small_disk):
    prefix, disk = small_disk
    gate = Gate(tmp_path / "gate", 2)
    command = [write_grid(tmp_path / "s.yaml", gate, 4), "--home", "disk"]

    with sweep_on(cluster.address, tmp_path, *command, prefix=prefix) as sweep:
        gate.wait_for(sweep, 2)
        with suppress(OSError):
            (disk / "ballast").write_bytes(bytes(17 * 2**20))
        with suppress(OSError), (disk / "ballast").open("ab", buffering=0) as file:
            sweep.until(
                lambda: list(disk.glob("artifacts/*/artifacts/outcome.json")) or "again" in sweep.stderr
            )
            file.write(bytes(2**20))  # whatever SQLite has freed meanwhile
        gate.open(2)
        assert sweep.wait() == 2
    assert "No space left on device. 1 of 4 trials are kept" in sweep.stderr
    assert "Traceback" not in sweep.stderr

    (disk / "ballast").unlink()
    (gate.folder / "outage-3").touch()
    with sweep_on(cluster.address, tmp_path, *command, "--resume", prefix=prefix) as sweep:
        assert sweep.wait() == 2
    assert "the store is down. 2 of 4 trials are kept" in sweep.stderr

    (gate.folder / "outage-3").unlink()
    with sweep_on(cluster.address, tmp_path, *command, "--resume", prefix=prefix) as sweep:
        assert (sweep.json()["trials"], sweep.json()["failed"]) == (4, 0)


@pytest.mark.parametrize(
    ("content", "variables", "message"),
    [
        ({"search": {"concurrency": 64}}, {}, "need 64 CPU(s), but Ray has 4"),
        ({"search": {"trial_max_gib": 50_000}}, {}, "need 50000.6 GiB of memory, but Ray has"),
        ({}, {"RAY_AUTH_TOKEN": "0ther" * 8}, "Set RAY_AUTH_TOKEN"),
    ],
)
def test_what_the_cluster_cannot_meet_is_refused(cluster, tmp_path, content, variables, message):
    with sweep_on(
        cluster.address, tmp_path, write_sweep(tmp_path / "s.yaml", **content), **variables
    ) as sweep:
        assert sweep.wait() == 2
    assert message in sweep.stderr
    assert Journal(tmp_path / ".ecgswarm", "s").read_sweep() is None  # so the name is still free


def test_real_htms_on_two_nodes_give_the_numbers_of_one_process(cluster, tmp_path):
    file = write_sweep(
        tmp_path / "s.yaml",
        task="identify",
        data="synthetic:subjects=8,recordings=2,seconds=10",
        defaults={"columns": 256, "combiner_columns": 256, "shards": 3},
        grid={"seed": [0, 1]},
        search={"concurrency": 1},
    )
    with sweep_on(cluster.address, tmp_path, file) as sweep:
        assert sweep.json()["failed"] == 0
    tracking = Tracking(tmp_path / ".ecgswarm")
    trials = load_results(tracking, "s").trials
    assert [(trial.nodes, rerun_trial(tracking, trial.run_id).differences) for trial in trials] == [
        (2, {})
    ] * 2


def test_limits_and_deaths_in_two_sweeps_of_one_home(cluster, tmp_path):
    gate = Gate(tmp_path / "gate", 1, 2)
    write_grid(tmp_path / "deaths.yaml", gate, 3, shards=3)
    write_sweep(
        tmp_path / "limits.yaml",
        defaults={"shards": 1},
        grid={"act": ["hang", "hog", "crash", "well"]},
        search={"trial_max_minutes": 0.2, "trial_max_gib": 0.25, "concurrency": 1},
    )
    tracking = Tracking(tmp_path / ".ecgswarm")
    second_node = psutil.Process(cluster.nodes[1].pid)

    with (
        sweep_on(cluster.address, tmp_path, "deaths.yaml") as deaths,
        sweep_on(cluster.address, tmp_path, "limits.yaml") as limits,
    ):
        first_shard = gate.wait_for(deaths, 1, visits=3)[0]["pid"]
        with sweep_on(cluster.address, tmp_path, "deaths.yaml") as twin:
            assert twin.wait() == 2
            assert "running in another process" in twin.stderr
        assert (limits.json()["trials"], limits.json()["failed"]) == (4, 3)

        os.kill(first_shard, signal.SIGKILL)
        gate.wait_for(deaths, 1, visits=6)
        gate.open(1)

        shards = [psutil.Process(visit["pid"]) for visit in gate.wait_for(deaths, 2, visits=3)]
        assert {second_node in shard.parents() for shard in shards} == {True, False}
        cluster.kill_node(cluster.nodes[1])
        gate.wait_for(deaths, 2, visits=4)  # Three shards now share the two CPUs that are left.
        gate.open(2)
        assert (deaths.json()["trials"], deaths.json()["failed"]) == (3, 0)

    assert "raylet" not in deaths.stderr + limits.stderr
    trials = load_results(tracking, "deaths").trials
    assert [(trial.attempts > 1, trial.nodes) for trial in trials] == [(True, 2), (True, 1), (False, 1)]
    assert all(rerun_trial(tracking, trial.run_id).matched for trial in trials)
    wait_until(lambda: not any(is_alive(shard) for shard in shards), "the shards to end with their sweep")

    hang, hog, crash, well = load_results(tracking, "limits").trials
    assert "time limit (trial_max_minutes: 0.2)" in hang.cause
    assert "memory limit (trial_max_gib: 0.25)" in hog.cause
    assert "died under it 3 times" in crash.cause
    assert well.status == "finished"
