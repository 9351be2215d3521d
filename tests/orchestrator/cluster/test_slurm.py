"""infra/sweep.sbatch, on a real Slurm."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from orchestrator.tracking.client import Tracking
from orchestrator.tracking.reader import load_results
from tests.orchestrator.cluster.slurm import serve_slurm
from tests.orchestrator.support import ROOT, Gate, wait_until, write_sweep

SCRIPT = ROOT / "infra" / "sweep.sbatch"
FIRST_TASK_ENDS = '[ "$SLURM_ARRAY_TASK_ID" = 0 ] && echo "The first task ran." && exit'


def find_processes(slurm, word):
    """The processes under Slurm whose command line holds this word."""
    found = []
    for process in slurm.process.family():
        with suppress(psutil.NoSuchProcess):
            if word in " ".join(process.cmdline()):
                found.append(process)
    return found


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.usefixtures("scripted")
def test_a_job_of_two_nodes_is_stopped_at_its_time_limit_and_goes_on(tmp_path, tmp_path_factory):
    gate, log = Gate(tmp_path / "gate", 2), tmp_path / "job.log"
    defaults = {"gate": str(gate.folder), "shards": 3}  # Three shards need both nodes.
    plan = {"grid": {"n": [1, 2, 3]}, "defaults": defaults, "search": {"concurrency": 1}}
    write_sweep(tmp_path / "s.yaml", **plan)
    log.touch()
    with serve_slurm(tmp_path_factory.mktemp("slurm")) as slurm:
        slurm.variables["ECGSWARM_PYTHON"] = sys.executable
        slurm.call("sbatch", "--test-only", "--cpus-per-task=1", "--mem-per-cpu=1G", SCRIPT)
        # The job is the last task of an array. The first has ended, and must not be run again.
        wrapper = tmp_path / "array.sbatch"
        wrapper.write_text(SCRIPT.read_text().replace("\ntrap ", f"\n{FIRST_TASK_ENDS}\ntrap "))
        options = ["--parsable", "--array=0-1", "--exclusive", "--cpus-per-task=1", "--mem=6G"]
        inherited = ["env", "SLURM_MEM_PER_CPU=1", "SLURM_RESTART_COUNT=99"]
        array = slurm.call(*inherited, "sbatch", *options, f"--output={log}", wrapper, "s.yaml", cwd=tmp_path)
        job = f"{array}_1"

        def until(condition, what):
            def happened():
                assert slurm.describe(job)["JobState"] != "FAILED", log.read_text()
                time.sleep(0.4)
                return condition()

            wait_until(happened, what)

        until(lambda: len(gate.visits(2)) == 3, "trial 2 at the gate")
        raylets = find_processes(slurm, "--raylet_socket_name")
        variables = [raylet.environ() for raylet in raylets]
        assert sorted(found["SLURMD_NODENAME"] for found in variables) == ["one", "two"]
        assert all("CPU,2," in " ".join(raylet.cmdline()) for raylet in raylets)
        ((mode, token),) = {(found["RAY_AUTH_MODE"], found["RAY_AUTH_TOKEN"]) for found in variables}
        assert (mode, find_processes(slurm, token)) == ("token", [])

        slurm.call("scancel", "--batch", "--signal=USR1", job)  # Slurm sends this before the time limit.
        until(lambda: slurm.describe(job)["Restarts"] == "1", "the requeue")
        gate.open(2)
        until(lambda: slurm.describe(job)["JobState"] == "COMPLETED", "the job's end")

        wait_until(lambda: not find_processes(slurm, "ray::") + find_processes(slurm, "/ray/"), "Ray's end")
        assert len(find_processes(slurm, "bystanding/raylet 3000")) == 1
    assert not any(Path(found["HOME"]).exists() for found in variables)
    assert "Continuing 's': 1 of 3 trials have ended" in log.read_text()
    assert log.read_text().count("The first task ran.") == 1
    assert token not in log.read_text()
    assert [len(gate.visits(n)) for n in (1, 2, 3)] == [3, 6, 3]  # Only the trial under way began again.
    results = load_results(Tracking(tmp_path / ".ecgswarm"), "s")
    assert results.status == "complete"
    assert [(trial.status, trial.nodes) for trial in results.trials] == [("finished", 2)] * 3


@pytest.mark.parametrize(
    ("variables", "arguments", "message"),
    [
        ({"ECGSWARM_PYTHON": "false"}, [], "false lacks ecgswarm"),
        ({}, [], "This is not a Slurm job"),
        ({"SLURM_JOB_ID": "1"}, ["--address=auto"], "Leave out --address"),
        ({"SLURM_JOB_ID": "1", "ECGSWARM_REQUEUES": "many"}, [], "should be a whole number"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(variables, arguments, message):
    variables = {"PATH": os.environ["PATH"], "ECGSWARM_PYTHON": sys.executable} | variables
    done = subprocess.run(["bash", SCRIPT, "demo", *arguments], env=variables, capture_output=True, text=True)
    assert (done.returncode, message in done.stderr) == (2, True)
