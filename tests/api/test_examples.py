"""The scripts in examples/, on a Ray of two nodes that the user has connected to."""

import json
import re
import sys
from pathlib import Path

import pytest

import ecgswarm
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.reader import load_results
from tests.orchestrator.servers import RAY_VARIABLES, serve_ray
from tests.orchestrator.support import ROOT, Process, environment, invoke

EXAMPLES = ROOT / "examples"
TUTORIAL = (ROOT / "docs/tutorial.md").read_text()
USER = """
import ray, runpy, sys
ray.init(address=sys.argv[1], log_to_driver=False)
for script in sys.argv[2:]:
    runpy.run_path(script, run_name="__main__")
print("Ray still answers:", ray.get(ray.remote(lambda: True).remote()))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where all the examples have run, one after another. What they printed is in printed.txt."""
    folder = tmp_path_factory.mktemp("examples")
    with serve_ray(folder, 1, 1) as cluster:
        scripts = [EXAMPLES / f"own_{name}.py" for name in ("arrays", "encoder", "baseline")]
        command = [sys.executable, "-c", USER, cluster.address, *scripts]
        with Process(command, folder, environment(folder, **RAY_VARIABLES)) as user:
            assert user.wait() == 0, user.stderr
            (folder / "printed.txt").write_text(user.stdout)
    return folder


@pytest.mark.parametrize(
    "script", sorted(set(EXAMPLES.glob("*.py")) - {EXAMPLES / "own_task.py"}), ids=lambda script: script.stem
)
def test_the_tutorial_shows_each_script_as_it_is(script):
    assert script.read_text().partition('"""\n\n')[2] in TUTORIAL


@pytest.mark.slow
def test_they_print_what_the_tutorial_shows_and_leave_ray_running(folder):
    printed = (folder / "printed.txt").read_text()
    for pattern in (
        r"trial +best +active_fraction +objective +held_out +best_baseline$",
        r"^Wrote arrays.html$",
        r"trial +best +curvature.smoothing +curvature.step +objective +held_out$",
        r"^(Better|Worse|Unclear): .*trial \d of curvature .* than trial 1 of default",
        r"^The rerun matched: True$",
        r"^ridge +(0\.[5-9]|1\.0)\d\d$",
    ):
        assert re.search(pattern, printed, re.MULTILINE), printed
        assert re.search(pattern, TUTORIAL, re.MULTILINE)
    assert printed.endswith("Ray still answers: True\n")
    assert "synthetic" in (folder / "arrays.html").read_text()


@pytest.mark.slow
def test_the_encoder_was_searched_on_both_nodes(folder):
    trials = load_results(Tracking(folder / ".ecgswarm"), "curvature").trials
    assert [(trial.status, trial.nodes) for trial in trials] == [("finished", 2)] * 4
    assert len({trial.objective for trial in trials}) > 1


@pytest.mark.slow
def test_another_process_finds_the_arrays_again(folder):
    assert ecgswarm.results("identify", home=folder / ".ecgswarm").rerun()["matched"]


@pytest.mark.slow
def test_rerun_says_when_the_encoder_is_missing_or_changed(folder):
    rerun = ("rerun", "curvature", "--home", folder / ".ecgswarm", "--json")
    with pytest.raises(ecgswarm.UserError, match="encoder 'curvature' is missing"):
        invoke(*rerun)
    same = json.loads(invoke(*rerun, "--plugin", EXAMPLES / "own_encoder.py").stdout)
    assert (same["matched"], same["plugins_changed"]) == (True, [])
    Path("edited.py").write_text((EXAMPLES / "own_encoder.py").read_text().replace("order=2", "order=1"))
    edited = invoke(*rerun, "--plugin", "edited.py")
    assert not json.loads(edited.stdout)["matched"]
    assert "The plug-in encoder 'curvature' has changed" in edited.stderr
