"""Running ecgswarm on the samples, and comparing its answers with the release's.

The release runs this file too, so it uses nothing but the command line.
"""

import csv
import hashlib
import json
import os
import shlex
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from functools import cache
from importlib.metadata import version
from pathlib import Path

import pytest
from numpy._core._multiarray_umath import __cpu_features__
from typer.testing import CliRunner

import ecgswarm
from orchestrator.cli import build_app

HERE = Path(__file__).resolve().parent
SAMPLES = HERE / "samples"  # Those of version 1.
SAMPLES_2 = HERE / "version_2" / "samples"
PLUGIN = HERE / "plugin"
WRITTEN_IN = "/tmp/ecgswarm-samples"  # the only path that the samples name

# What lies under these keys is a time or a text for people. Its keys are pinned, and its values are not.
FREE_KEYS = {"times", "warnings", "notes", "problems", "plan", "headline"}


def run_here(command):
    """Run a command in this process, and return what it printed."""
    result = CliRunner().invoke(build_app(), shlex.split(command), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def start_process(command):
    """Start a command in a process of its own, as one that starts Ray needs."""
    search_path = os.pathsep.join([str(PLUGIN), str(Path(ecgswarm.__file__).parents[1])])
    return subprocess.Popen(
        [sys.executable, "-m", "orchestrator", *shlex.split(command)],
        env=os.environ | {"PYTHONPATH": search_path},
        stdout=subprocess.PIPE,
        text=True,
    )


def run_process(command):
    with start_process(command) as process:
        try:
            printed = process.communicate()[0]
        finally:
            process.terminate()
    assert process.returncode == 0, printed
    return printed


def ask(command, run=run_here):
    """Return a command's JSON, as if it had run where the samples were written."""
    printed = run(f"{command} --json").replace(str(Path.cwd()), WRITTEN_IN)
    if command.startswith("monitor"):
        return [json.loads(line) for line in printed.splitlines()]
    return json.loads(printed)


def read_table(path):
    """The rows of a CSV file, with its numbers as floats."""
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return [{key: _parse_cell(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def _parse_cell(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def unpack_samples(folder, samples=SAMPLES):
    """MLflow's database names its artifacts by absolute path, so it is kept as SQL and pointed here."""
    with tarfile.open(samples / "files.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    home = folder / ".ecgswarm"
    script = (home / "mlflow.sql").read_text().replace(f"file://{WRITTEN_IN}", folder.as_uri())
    with closing(sqlite3.connect(home / "mlflow.db")) as database:
        database.executescript(script)
    (home / "mlflow.sql").unlink()


@cache
def read_sample(name, samples=SAMPLES):
    return json.loads((samples / f"{name}.json").read_text())


def released(name, samples=SAMPLES):
    """The answer that the release gave."""
    return read_sample("answers", samples)[name]


def digest_arithmetic():
    """A digest of what decides how floats are rounded: the processor's instructions and the libraries."""
    features = sorted(name for name, present in __cpu_features__.items() if present)
    libraries = [version(name) for name in ("numpy", "scipy", "numba", "scikit-learn")]
    return hashlib.sha256(json.dumps([features, libraries]).encode()).hexdigest()[:16]


def rounds_alike(samples=SAMPLES):
    return digest_arithmetic() == released("arithmetic", samples)


def assert_holds(now, then, values=True, where="answer", samples=SAMPLES):
    """Check that `now` has every key of the release's answer, and its values too. It may have more keys."""
    if isinstance(then, dict):
        assert isinstance(now, dict), f"{where} was an object, and is {now!r}"
        for key, inner in then.items():
            assert key in now, f"{where} has lost the key '{key}'"
            is_free = key in FREE_KEYS or (key == "seconds" and "times" in then)
            assert_holds(now[key], inner, values and not is_free, f"{where}.{key}", samples)
    elif isinstance(then, list) and (values or now is not None):
        assert isinstance(now, list), f"{where} was a list, and is {now!r}"
        assert not values or len(now) == len(then), f"{where} had {len(then)} items, and has {len(now)}"
        for index, (item_now, item_then) in enumerate(zip(now, then, strict=False)):
            assert_holds(item_now, item_then, values, f"{where}[{index}]", samples)
    elif values:
        assert now == _allow_rounding(then, samples), f"{where} was {then!r}, and is {now!r}"


def _allow_rounding(value, samples):
    """Other rounding can change which column wins, and on so few beats that moves a score visibly."""
    if not isinstance(value, float):
        return value
    return pytest.approx(value, abs=1e-6 if rounds_alike(samples) else 0.05)
