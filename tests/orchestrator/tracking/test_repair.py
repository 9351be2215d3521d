"""Damage to a journal, to artifacts and to mlflow.db, in a home with a real MLflow database."""

import json
import shutil
import subprocess
import sys

import pytest
import yaml

from orchestrator.tracking.client import Tracking
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.reader import load_results
from tests.orchestrator.support import invoke
from tests.orchestrator.tracking.sending import begin
from workers.errors import UserError

pytestmark = pytest.mark.slow

OBJECTIVES = [0.25, 0.75, 0.5]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    tracking = Tracking(tmp_path_factory.mktemp("original"))
    begin(tracking, "s", *OBJECTIVES).close("complete", patience=0)
    Journal(tracking.home, "s").write_sweep(load_results(tracking, "s").sweep)
    return tracking.home


@pytest.fixture
def home(original, tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.execution.repair.attach_plots", lambda results: None)  # It is slow.
    return shutil.copytree(original, tmp_path / "home")


def read_objectives(home):
    results = load_results(Tracking(home), "s")
    return [results.outcome(trial).objective for trial in results.trials]


def list_artifacts(home):
    return [
        path
        for name in ("sweep.json", "outcome.json", "config.yaml")
        for path in home.glob(f"artifacts/*/*/{name}")
    ]


def change_a_digit(path):
    path.write_bytes(path.read_bytes().replace(b": 0", b": 1", 2))


@pytest.mark.parametrize(
    "damage", [lambda path: path.write_bytes(b""), change_a_digit, lambda path: path.unlink()]
)
def test_artifacts_are_mended_as_they_are_read(home, tmp_path, damage, capsys):
    whole = {path: path.read_bytes() for path in list_artifacts(home)}
    for path in whole:
        damage(path)
    assert read_objectives(home) == OBJECTIVES
    assert "is mended from the journal" in capsys.readouterr().err
    invoke("export", "s", "--top", 3, "--home", home, "--output", tmp_path)
    assert yaml.safe_load((tmp_path / "s-trial-2.yaml").read_text())["defaults"] == {"seed": 0, "n": 1}
    assert len(whole) == 7 and {path: path.read_bytes() for path in whole} == whole


def test_without_a_journal_a_damaged_artifact_is_named(home):
    shutil.rmtree(home / "sweeps")
    change_a_digit(next(home.glob("artifacts/*/*/outcome.json")))
    with pytest.raises(UserError, match=r"outcome\.json of the run \w+ is damaged"):
        read_objectives(home)


def test_a_damaged_journal_is_restored_from_mlflow(home):
    winner = home / "sweeps/s/trials/0000002.json"
    winner.write_text(winner.read_text().replace("0.75", "0.35", 1))  # This is one bit.
    change_a_digit(home / "sweeps/s/sweep.json")
    assert "0000002.json is damaged: it fails its checksum" in invoke("repair", "--home", home).stderr
    journal = Journal(home, "s")
    journal.load()
    assert [trial.objective for trial in journal.trials.values()] == OBJECTIVES
    assert load_results(Tracking(home), "s").best.number == 2


def test_a_cut_database_gets_a_remedy_that_works(home):
    database = home / "mlflow.db"
    database.write_bytes(cut := database.read_bytes()[:50_000])
    with pytest.raises(UserError, match=r"database is damaged.* run `ecgswarm repair`") as caught:
        invoke("list", "--home", home)
    assert "SQL" not in str(caught.value)
    # MLflow keeps its connections for a process's life, so the commands that follow get a new one.
    command = [sys.executable, "-c", "from orchestrator.cli import main; main()"]
    done = subprocess.run([*command, "repair", "--home", home, "--json"], capture_output=True, check=True)
    assert json.loads(done.stdout)["trials"] == {"s": 3}
    assert next(home.glob("mlflow.db.damaged-*")).read_bytes() == cut
    assert read_objectives(home.rename(home.with_name("repaired"))) == OBJECTIVES


def test_a_read_only_home_is_listed_and_reported(home, tmp_path):
    next(home.glob("artifacts/*/*/sweep.json")).write_bytes(b"")
    script = """
import sys
from orchestrator.cli import build_app
for command in (["list"], ["report", "s", "-o", "page.html"]):
    build_app()([*command, "--home", sys.argv[1]], standalone_mode=False)
"""
    mount = 'mount --bind -o ro "$1" "$1" && exec "$2" -c "$3" "$1"'
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"], check=False).returncode:
        pytest.skip("It needs a mount namespace, since root may write to any folder.")
    command = [*private, "sh", "-c", mount, "sh", home, sys.executable, script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "3/3" in done.stdout and (tmp_path / "page.html").exists(), done.stderr
    assert "cannot be written, so the journal is read in its place" in done.stderr
