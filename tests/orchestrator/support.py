"""Real processes for the orchestrator's tests and benchmark: the command line, and the scripted task."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import yaml

ROOT = Path(__file__).resolve().parents[2]
DATA = "synthetic:subjects=4,recordings=1,seconds=5"
PATIENCE = 300  # seconds; only a failing test waits this long


def plug_in(folder):
    """Make `folder` look like an installed package that offers the scripted task."""
    info = folder / "scripted-0.dist-info"
    info.mkdir(parents=True, exist_ok=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: scripted\nVersion: 0\n")
    (info / "entry_points.txt").write_text("[ecgswarm.tasks]\nscripted = tests.orchestrator.scripted:TASK\n")
    return folder


def environment(folder, **extra):
    """Variables under which the scripted task exists, and none of the user's own set-up does."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("ECGSWARM_", "MLFLOW_", "RAY_"))}
    return inherited | {"PYTHONPATH": os.pathsep.join([str(plug_in(folder / "plugin")), str(ROOT)])} | extra


def write_sweep(path, **content):
    path.write_text(yaml.safe_dump({"task": "scripted", "data": DATA} | content, sort_keys=False))
    return path


def wait_until(condition, what="a condition"):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(0.1)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Process:
    """A command in the background, in its own session. Leaving the block ends it and its descendants."""

    def __init__(self, command, folder, env):
        logs = folder / "logs"
        logs.mkdir(exist_ok=True)
        self._out, self._err = (logs / f"{time.time_ns()}.{kind}" for kind in ("out", "err"))
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                list(map(str, command)), cwd=folder, env=env, stdout=out, stderr=err, start_new_session=True
            )
        self.pid = self.popen.pid
        self._family = {psutil.Process(self.pid)}

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def family(self):
        """The process and every descendant seen so far, as far as they are alive."""
        for process in list(self._family):
            with suppress(psutil.NoSuchProcess):
                self._family.update(process.children(recursive=True) if is_alive(process) else [])
        return [process for process in self._family if is_alive(process)]

    def until(self, condition, what="a condition"):
        """Wait for something that must happen while the process runs."""

        def happened():
            ended = self.popen.poll() is not None
            if not (found := condition()) and ended:
                raise AssertionError(f"it ended before {what}:\n{self.stderr}")
            return found

        return wait_until(happened, what)

    def wait(self):
        return self.popen.wait(PATIENCE)

    def json(self):
        """Wait for success, and return the JSON that it printed."""
        if self.wait() != 0:
            raise AssertionError(f"exit {self.popen.returncode}:\n{self.stderr}")
        return json.loads(self.stdout)

    def kill(self):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.popen.wait()


def ecgswarm(folder, *arguments, prefix=(), **variables):
    """Start the command line in `folder`, whose `.ecgswarm` is the home."""
    command = [*prefix, sys.executable, "-m", "orchestrator", *arguments]
    return Process(command, folder, environment(folder, **variables))


def invoke(*arguments):
    """Run a command in this process, which saves loading MLflow again. A user's mistake raises UserError."""
    from typer.testing import CliRunner

    from orchestrator.cli import build_app

    result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    if result.exit_code:
        raise AssertionError(result.output)
    return result


class Gate:
    """Holds scripted trials in mid-run, by their `n`, and knows which processes came by."""

    def __init__(self, folder, *held):
        self.folder = folder
        folder.mkdir()
        (folder / "visits").touch()
        for n in held:
            (folder / f"hold-{n}").touch()

    def visits(self, n=None):
        lines = (self.folder / "visits").read_text().split("\n")[:-1]
        return [visit for visit in map(json.loads, lines) if n in (None, visit["n"])]

    def naps(self):
        """When each shard slept, and for which values."""
        path = self.folder / "naps"
        return list(map(json.loads, path.read_text().split("\n")[:-1])) if path.exists() else []

    def wait_for(self, process, n, visits=1):
        process.until(lambda: len(self.visits(n)) >= visits, f"trial {n} reached the gate")
        return self.visits(n)

    def open(self, n):
        (self.folder / f"hold-{n}").unlink()
