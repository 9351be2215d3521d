"""Sweeps on real clusters whose head has no CPU: one that grows, and one whose nodes share no disk."""

import itertools
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from orchestrator.execution.rerun import rerun_trial
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.reader import load_results
from tests.orchestrator.servers import (
    RAY_VARIABLES,
    can_unshare,
    hide_folders,
    serve_autoscaling_ray,
    serve_ray,
    sweep_on,
)
from tests.orchestrator.support import DATA, Gate, Process, environment, invoke, write_sweep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("scripted"), pytest.mark.timeout(1200)]

SPACE = {"x": {"low": 0, "high": 1}, "y": {"low": 0.01, "high": 1}}
OTHER_WORK = """
import ray, sys
ray.init(sys.argv[1])
print(ray.get(ray.remote(num_cpus=2)(lambda: "served").remote()))
"""


@pytest.fixture(scope="module")
def drivers_disk():
    """A folder that the nodes cannot see. Its path is short enough to hold Ray's and Tune's files too."""
    folder = Path(tempfile.mkdtemp(prefix="d", dir="/tmp"))
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, drivers_disk):
    if not can_unshare():
        pytest.skip("this user cannot make a mount namespace")
    with serve_ray(tmp_path_factory.mktemp("cluster"), 0) as cluster:
        for _ in range(2):
            cluster.add_node(2, hide_folders(drivers_disk, cluster.scratch))
        yield cluster


def count_most_at_once(naps):
    changes = sorted([(nap["began"], 1) for nap in naps] + [(nap["ended"], -1) for nap in naps])
    return max(itertools.accumulate(change for _, change in changes), default=0)


def count_raylets(head):
    names = []
    for process in head.family():
        with suppress(psutil.NoSuchProcess):
            names.append(process.name())
    return names.count("raylet")


def test_a_sweep_grows_a_cluster_from_no_workers_and_lets_it_shrink(tmp_path):
    gate = Gate(tmp_path / "gate", 1)
    write_sweep(tmp_path / "s.yaml", defaults={"gate": str(gate.folder)}, space=SPACE, search={"trials": 12})
    write_sweep(tmp_path / "huge.yaml", search={"trial_max_gib": 50_000, "max_wait_minutes": 0.1})

    with serve_autoscaling_ray(tmp_path, node_cpus=2, most_nodes=2) as (address, head):
        assert count_raylets(head) == 1
        with sweep_on(address, tmp_path, "s.yaml") as sweep:
            gate.wait_for(sweep, 1, visits=4)  # Two trials of two shards are under way.
            assert count_raylets(head) == 3
            with sweep_on(address, tmp_path, "huge.yaml") as huge:
                assert huge.wait() == 2
            gate.open(1)
            assert (sweep.json()["trials"], sweep.json()["failed"]) == (12, 0)
        head.until(lambda: count_raylets(head) == 1, "the nodes left")

    assert "Waiting for the cluster to grow, for up to 10 min: a trial needs 2 CPU(s)" in sweep.stderr
    assert "for 0.1 min: a trial needs 2 CPU(s) and 50000.6 GiB, and Ray has 4 CPU(s), 0 of" in huge.stderr
    trials = load_results(Tracking(tmp_path / ".ecgswarm"), "s").trials
    assert [trial.under_way for trial in trials[:2]] == [[], [0]]


def test_two_sweeps_and_other_work_share_the_cpus(cluster, drivers_disk, tmp_path):
    gates = {name: Gate(tmp_path / name) for name in ("long", "short")}
    for name, trials in [("long", 10_000), ("short", 4)]:
        defaults = {"gate": str(gates[name].folder), "nap": 0.5}
        search = {"sampler": "random", "trials": trials}
        write_sweep(tmp_path / f"{name}.yaml", defaults=defaults, space=SPACE, search=search)

    def await_full_cluster():
        since = time.time()
        long.until(
            lambda: count_most_at_once([nap for nap in gates["long"].naps() if nap["began"] > since]) == 4,
            "the long sweep had every CPU",
        )

    with sweep_on(cluster.address, tmp_path, "long.yaml", "--home", drivers_disk / "home") as long:
        await_full_cluster()
        with sweep_on(cluster.address, tmp_path, "short.yaml", "--home", drivers_disk / "home") as short:
            assert (short.json()["trials"], short.json()["failed"]) == (4, 0)
        await_full_cluster()
        command = [sys.executable, "-c", OTHER_WORK, cluster.address]
        with Process(command, tmp_path, environment(tmp_path, **RAY_VARIABLES)) as other:
            long.until(lambda: "served" in other.stdout, "the other work was served")
        long.popen.terminate()
        assert long.wait() == 130

    assert count_most_at_once(gates["short"].naps()) == 2  # It got half of the cluster.
    assert count_most_at_once(gates["long"].naps() + gates["short"].naps()) == 4
    assert "starts again" not in long.stderr  # No trial was cut short to make room.


def test_nodes_without_the_drivers_disk_score_the_winner_on_test_data(cluster, drivers_disk, tmp_path):
    home, gate = drivers_disk / "home", Gate(tmp_path / "gate")
    file = write_sweep(
        tmp_path / "s.yaml",
        defaults={"gate": str(gate.folder), "shards": 4, "keeps": True},
        grid={"n": [1, 2, 3]},
        space={"y": [0.1, 0.5]},
        search={"trials": 2, "objective": "height"},
    )
    command = [file, "--home", home, "--test-data", f"{DATA},seed=5"]
    with sweep_on(cluster.address, tmp_path, *command, TMPDIR=str(drivers_disk)) as sweep:
        best = sweep.json()["best"]
    assert (best["params"]["y"], best["objective"]) == (0.1, 0.1)  # A lower height is better.
    assert best["metrics"]["test"]["total"] != best["metrics"]["total"]
    assert "ablations" not in best["metrics"]
    assert not Path(f"/proc/{cluster.nodes[1].pid}/root{home}").exists()

    # A complete sweep can be given ablations later. Its new actors find what the first trial kept.
    with sweep_on(cluster.address, tmp_path, file, "--home", home, "--resume", "--ablations") as sweep:
        again = sweep.json()["best"]["metrics"]
    assert again["ablations"]["no_x"]["difference"] == pytest.approx((0.7**2 - 0.2**2) / 2)
    assert (again["test"]["total"], again["kept_by"]) == (best["metrics"]["test"]["total"], 1)

    results = load_results(Tracking(home), "s")
    assert {(trial.nodes, trial.metrics["kept_by"]) for trial in results.trials} == {(2, 1)}
    assert [trial.number for trial in results.trials if results.outcome(trial).test] == [4]
    assert rerun_trial(Tracking(home), "s").exact
    visits = len(gate.visits())
    invoke("sweep", *command, "--ablations")
    assert len(gate.visits()) == visits
