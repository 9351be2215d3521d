"""The project as users install it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]


def install(requirement, target):
    """Install the project alone; its dependencies are those of the running Python."""
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", target]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, requirement], check=True)


def sweep_demo(target, folder, *arguments):
    env = {name: value for name, value in os.environ.items() if not name.startswith(("ECGSWARM_", "MLFLOW_"))}
    options = {"cwd": folder, "env": env | {"PYTHONPATH": str(target)}, "text": True}
    where = subprocess.check_output(
        [sys.executable, "-c", "import workers; print(workers.__file__)"], **options
    )
    assert Path(where.strip()).is_relative_to(target)
    done = subprocess.run(
        [target / "bin/ecgswarm", "sweep", "demo", *arguments], capture_output=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_wheel_runs_the_demo_from_another_folder(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT], check=True
    )
    install(next(tmp_path.glob("*.whl")), tmp_path / "site")
    done = sweep_demo(tmp_path / "site", tmp_path, "--trials", "2", "--json")
    summary = json.loads(done.stdout)
    assert (summary["name"], summary["trials"], summary["failed"]) == ("demo", 2, 0)
    assert 0.5 < summary["best"]["metrics"]["top1"] < 1
    assert "synthetic" in done.stderr
    assert "Warning" not in done.stderr


def test_an_install_from_git_holds_the_shipped_sweeps(tmp_path):
    install(f"git+{ROOT.as_uri()}", tmp_path / "site")
    assert "synthetic" in sweep_demo(tmp_path / "site", tmp_path, "--dry-run").stdout
