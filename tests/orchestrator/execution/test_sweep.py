"""One sweep on a private Ray, which loses its journal and is extended, seen from every side."""

import ipaddress
import json
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import psutil
import pytest
import requests

from orchestrator.execution.search import Proposer
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.reader import list_sweeps, load_results
from tests.orchestrator.support import DATA, ROOT, Gate, ecgswarm, invoke, write_sweep
from workers.errors import UserError

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("scripted"), pytest.mark.timeout(1200)]

OFFLINE = ROOT.parent / "shared" / "offline"
COUNT_PACKETS = ["sh", "-c", '"$@" && cat /proc/net/snmp /proc/net/snmp6 > counters', "sh"]
CELLS = [{"passes": 3, "gain": [1, 2]}, {"subjects": 99}, {"act": ["raise", "nan"]}]
SPACE = {"x": {"low": 0, "high": 1}, "y": {"low": 0.01, "high": 1, "log": True}}


@dataclass
class Swept:
    folder: Path
    file: Path
    gate: Gate
    listening: list
    printed: dict
    stderr: str  # Of the first command, before the extension.
    first_pids: set
    first_trials: list

    @property
    def home(self):
        return self.folder / "my home"

    @property
    def tracking(self):
        return Tracking(self.home)

    @property
    def results(self):
        return load_results(self.tracking, "first")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep") / ("a long name, é 50%" + "x" * 80)  # too long for a socket
    folder.mkdir()
    gate = Gate(folder / "gate", 1)
    file = write_sweep(
        folder / "first.yaml",
        description="<img src=x> [a](b)",
        defaults={"gate": str(gate.folder), "shards": 3},
        grid=CELLS,
        space=SPACE,
        seeds=[0, 1],
        search={"trials": 7, "concurrency": 1},
    )
    isolated = OFFLINE.exists() and subprocess.run([OFFLINE, "true"], capture_output=True).returncode == 0
    prefix = [OFFLINE, *COUNT_PACKETS] if isolated else []
    with ecgswarm(
        folder,
        "sweep",
        file,
        "--trials",
        5,
        "--json",
        prefix=prefix,
        ECGSWARM_HOME="my home",
        TMPDIR=str(folder),
    ) as sweep:
        gate.wait_for(sweep, 1)
        listening = [address for process in sweep.family() for address in list_listening(process)]
        gate.open(1)
        assert sweep.json()["trials"] == 40
    home = folder / "my home"
    first_pids = {visit["pid"] for visit in gate.visits()}
    first_trials = load_results(Tracking(home), "first").trials
    shutil.rmtree(home / "sweeps")
    with ecgswarm(folder, "sweep", file, "--home", home, "--json") as extended:
        return Swept(folder, file, gate, listening, extended.json(), sweep.stderr, first_pids, first_trials)


def list_listening(process):
    """From the process's own tables, since it may be in another network namespace."""
    try:
        inodes = {
            link.readlink().name[8:-1] for link in Path(f"/proc/{process.pid}/fd").iterdir() if link.exists()
        }
        tables = [Path(f"/proc/{process.pid}/net/{kind}") for kind in ("tcp", "tcp6")]
        rows = [
            line.split() for table in tables if table.exists() for line in table.read_text().splitlines()[1:]
        ]
    except OSError:
        return []
    words = [re.findall(".{8}", row[1].split(":")[0]) for row in rows if row[3] == "0A" and row[9] in inodes]
    found = [
        ipaddress.ip_address(b"".join(bytes.fromhex(word)[::-1] for word in address)) for address in words
    ]
    return [getattr(address, "ipv4_mapped", None) or address for address in found]


@pytest.mark.skipif(not psutil.LINUX, reason="reads /proc")
def test_it_listens_on_loopback_only(swept):
    assert len(swept.listening) > 5
    assert [address for address in swept.listening if not address.is_loopback] == []


def test_it_tries_to_reach_no_other_machine(swept, shared):
    if not (swept.folder / "counters").exists():
        pytest.skip("this user cannot make a network namespace")
    lines = [line.split() for line in (swept.folder / "counters").read_text().splitlines()]
    ip = dict(zip(*(line for line in lines if line[0] == "Ip:"), strict=True))
    assert int(ip["OutRequests"]) > 100
    # With loopback alone, the kernel counts here every attempt on another address, look-ups included.
    assert ip["OutNoRoutes"] == "0"
    assert ["Ip6OutNoRoutes", "0"] in lines


def test_it_prints_only_its_own_lines(swept):
    expected = re.compile(
        r"Preparing|Data: .*synthetic|Starting Ray|Trials \d+/40|Warning: (Skipping the cell|Trial \d+ f)"
    )
    assert [line for line in swept.stderr.splitlines() if not expected.match(line)] == []
    assert "Skipping the cell subjects=99: It needs 99 subjects; there are 4." in swept.stderr
    assert "Trials 40/40  best objective 0.9" in swept.stderr


def test_every_cell_is_searched_with_every_seed_from_the_defaults(swept):
    trials = swept.results.trials
    assert [trial.number for trial in trials] == list(range(1, 57))
    assert len({(trial.cell, trial.configuration, trial.settings["seed"]) for trial in trials}) == 4 * 7 * 2
    assert {(trial.params["x"], trial.params["y"]) for trial in trials[:8]} == {(0.5, 0.5)}
    assert trials[2].metrics["total"] == pytest.approx(2 * trials[0].metrics["total"])  # prepared twice
    assert swept.printed["skipped_cells"][0]["cell"] == {"subjects": 99}


def test_shards_stay_warm(swept):
    assert len(swept.first_pids) == 3


def test_the_best_has_the_highest_mean_objective(swept):
    pairs = zip(swept.results.trials[::2], swept.results.trials[1::2], strict=True)
    means = {
        a.run_id: fmean([a.objective, b.objective]) for a, b in pairs if a.status == b.status == "finished"
    }
    best = swept.printed["best"]
    assert best["run_id"] == max(means, key=means.get)
    assert best["metrics"]["undefined"] is None
    assert best["metrics"]["control"]["top1"] == pytest.approx(1 - best["metrics"]["top1"])


def test_failed_and_weak_trials_are_recorded_with_their_causes(swept):
    trials = swept.results.trials
    failed = {trial.cause for trial in trials if trial.status == "failed"}
    raised = "ZeroDivisionError: as [bold]scripted[/bold], at mongodb://me:***@db/x"
    assert failed == {raised, "Its objective is nan."}
    assert swept.printed["failed"] == 28
    assert swept.tracking.client.get_run(trials[4].run_id).info.status == "FAILED"
    traceback = swept.tracking.read(trials[4].run_id, "error.txt").decode()
    assert "in work" in traceback
    assert "hunter2" not in traceback + swept.stderr

    stopped = [trial for trial in trials if trial.status == "stopped"]
    assert len(stopped) == swept.printed["stopped"] > 0
    assert all(list(swept.results.curve(trial)) == [1] and trial.configuration > 1 for trial in stopped)


def test_mlflow_has_a_parent_and_its_children(swept):
    client, best = swept.tracking.client, swept.results.best
    parent, child = client.get_run(swept.printed["run_id"]), client.get_run(best.run_id)
    assert (parent.info.status, child.data.tags["mlflow.parentRunId"]) == ("FINISHED", parent.info.run_id)
    assert child.data.params == {name: str(value) for name, value in best.settings.items()}
    assert {"objective", "held_out", "chance", "best_baseline", "seconds", "control.top1"} < set(
        child.data.metrics
    )
    assert sorted(v for k, v in child.data.metrics.items() if k.startswith("subjects_by_name.")) == [
        1,
        2,
        3,
        4,
    ]
    assert parent.data.metrics["held_out"] == child.data.metrics["held_out"]
    assert child.data.tags["data.fingerprint"].startswith(child.inputs.dataset_inputs[0].dataset.digest)
    assert child.data.tags["version.numpy"]
    assert child.info.run_name.startswith(f"trial {best.number:03} passes=3")
    description = parent.data.tags["mlflow.note.content"]
    assert "`ecgswarm rerun first`" in description
    assert "<img" not in description
    [listing] = list_sweeps(swept.tracking)
    assert (listing.name, listing.status, listing.trials, listing.planned) == ("first", "complete", 56, 56)


def test_rerun_matches_without_ray(swept):
    command = ["rerun", "first", "--json", "--home", swept.home, "--save", "model"]
    with ecgswarm(swept.folder, *command, PYTHONPROFILEIMPORTTIME="1") as rerun:
        assert rerun.json()["matched"]
    assert rerun.json()["total"] == swept.printed["best"]["metrics"]["total"]
    assert "The numbers matched" in rerun.stderr
    assert re.search(r"\| +numpy$", rerun.stderr, re.MULTILINE)
    assert not re.search(r"\| +ray$", rerun.stderr, re.MULTILINE)
    assert json.loads((swept.folder / "model").read_text()) == swept.printed["best"]["params"]


def test_rerun_tells_changed_data_and_changed_numbers(swept, monkeypatch):
    assert (
        "data has changed"
        in invoke("rerun", "first", "--home", swept.home, "--data", f"{DATA},seed=5").stdout
    )
    monkeypatch.setattr("tests.orchestrator.scripted.ScriptedShard.work", lambda self, weights: 1.0)
    again = json.loads(invoke("rerun", swept.results.trials[0].run_id, "--home", swept.home, "--json").stdout)
    assert (again["matched"], again["data_changed"], list(again["differences"])) == (False, False, ["total"])
    with pytest.raises(UserError, match="Did you mean 'first'"):
        invoke("rerun", "frist", "--home", swept.home)
    with pytest.raises(UserError, match="Trial 5 has no result: it failed"):
        invoke("rerun", swept.results.trials[4].run_id, "--home", swept.home)


def test_run_accepts_the_best_and_the_exported_configurations(swept, tmp_path):
    export = ["export", "first", "--top", 3, "--out", tmp_path, "--home", swept.home, "--json"]
    rows = json.loads(invoke(*export).stdout)["configurations"]
    assert [row["objective"] for row in rows] == sorted((row["objective"] for row in rows), reverse=True)
    assert Path(rows[0]["path"]).read_bytes() == swept.tracking.read(swept.printed["run_id"], "best.yaml")
    recorded = {trial.run_id: trial.metrics["total"] for trial in swept.results.trials if trial.objective}
    for row in rows:
        ran = json.loads(invoke("run", row["path"], "--home", tmp_path, "--json").stdout)
        assert ran["total"] == recorded[row["run_id"]]

    Path(rows[1]["path"]).write_text("my edits")
    with pytest.raises(UserError, match="holds something else"):
        invoke(*export)


def test_the_same_command_again_shows_the_results_and_runs_nothing(swept):
    visits = len(swept.gate.visits())
    again = invoke("sweep", swept.file, "--home", swept.home)
    assert "is complete" in again.stderr
    assert again.stdout.lstrip().startswith("Unclear")
    assert re.search(r"Score on no one\s+HTM +0\.0\d\d\s+nn +0\.200 +baseline\s+chance +0\.100", again.stdout)
    assert re.search(r"ecgswarm rerun first --home '.*my home'", again.stdout)
    assert (len(swept.gate.visits()), len(swept.results.trials)) == (visits, 56)


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        (["--set", "n=2"], "defaults.n: was 1, is now 2"),
        (["--set", "x=0.5"], r"space.x: was .*, is now not set"),
        (["--set", "seed=0"], r"seeds: was \[0, 1\], is now \[\]"),
        (["--data", f"{DATA},seed=5"], "data: was .*fingerprint.*, is now"),
        (["--name", "other", "--resume"], "no sweep 'other' to resume"),
        (["--address", "http://127.0.0.1:8265"], "ecgswarm submit"),
    ],
)
def test_a_change_under_the_same_name_is_refused(swept, change, difference):
    with pytest.raises(UserError, match=difference):
        invoke("sweep", swept.file, "--home", swept.home, *change)


def test_the_dashboard_serves_the_sweep_on_loopback(swept):
    with ecgswarm(swept.folder, "ui", "--home", swept.home, "--json") as ui:
        ui.until(lambda: ui.stdout.rstrip().endswith("\n}"))
        printed = json.loads(ui.stdout)
        url = printed["url"].rstrip("/")
        assert printed["sweeps"] and all(link.startswith(url) for link in printed["sweeps"].values())
        query = {"path": "best.yaml", "run_uuid": swept.printed["run_id"]}
        assert "task: scripted" in requests.get(f"{url}/get-artifact", query, timeout=120).text
        sockets = [found for process in ui.family() for found in process.net_connections()]
        assert {found.laddr.ip for found in sockets if found.status == "LISTEN"} == {"127.0.0.1"}
        ui.popen.terminate()
        assert ui.wait() == 0
        assert ui.family() == []


def test_runs_that_a_killed_writer_left_half_done_are_completed(swept):
    client, trial = swept.tracking.client, swept.results.trials[0]
    client.update_run(trial.run_id, "RUNNING")
    for run_id, name in [(trial.run_id, "outcome.json"), (swept.printed["run_id"], "sweep.json")]:
        (swept.home / "artifacts" / run_id / "artifacts" / name).write_text("{")
    invoke("sweep", swept.file, "--home", swept.home, "--resume")
    assert swept.results.trials[0] == trial
    assert swept.results.outcome(trial).objective == trial.objective


def test_more_trials_extend_it_from_mlflow_alone(swept, tmp_path):
    results = swept.results
    assert results.trials[:40] == swept.first_trials
    tagged = swept.tracking.search([results.experiment_id], {"ecgswarm.best": "true"})
    assert [run.info.run_id for run in tagged] == [swept.printed["best"]["run_id"]]

    # A search that never stopped, given the same results, proposes the same trials.
    journal, fresh = Journal(swept.home, "first"), Journal(tmp_path, "first")
    journal.load()
    proposer = Proposer(results.sweep, fresh)
    while proposal := proposer.propose():
        fresh.trials[proposal.number] = journal.trials[proposal.number]
        assert proposal.params == journal.trials[proposal.number].params
    assert len(fresh.trials) == 56
