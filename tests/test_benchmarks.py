"""Every script in benchmarks/ runs to its end at a tiny size. Nothing here looks at how long it takes."""

import re
import sys

import pytest

from tests.orchestrator.cohort import write_cohort
from tests.orchestrator.support import ROOT, Process, environment

# {cohorts} holds two small synthetic cohorts under real ones' names, and {mitdb} one record of MIT-BIH.
TINY = {
    "classify": "--mitdb synthetic:subjects=6,recordings=1,seconds=30,ectopic=0.3",
    "diagnose": "random --data {cohorts} --folds 2 --draws 0",
    "engine": "--rows 2 --steps 10",
    "faults": "--kills 1",
    "identify": "thesis --data {cohorts}",
    "identify_speed": "--data {cohorts}/ecgiddb --rounds 1",
    "null_studies": "--subjects 12 --studies 1",
    "orchestration": "overhead --trials 20",
    "detector": "--recordings 1 --minutes 1 --rounds 1",
    "quality": "--mitdb {mitdb}",
    "reading": "--hours 0.5",
    "rhythm": "ablations",
    "scale": "--subjects 8 --alone",
    "small_memory": "--beats 50 --checkout {root}",
    "startup": "sweep --rounds 1 --further-trials 0",
    "stream": "--hours 0.2",
}
USED_BY_OTHERS = {"checkouts", "plain_tune"}


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def cohorts(tmp_path):
    for name in ("ecgiddb", "chapman"):
        write_cohort(tmp_path / name, subjects=6, seconds=10)
    return tmp_path


@pytest.fixture
def mitdb(shared, tmp_path):
    (tmp_path / "mitdb").mkdir()
    for file in (shared / "data" / "mitdb").glob("100.*"):
        (tmp_path / "mitdb" / file.name).symlink_to(file)
    return tmp_path / "mitdb"


def test_no_script_is_left_out():
    assert {script.stem for script in ROOT.glob("benchmarks/*.py")} == TINY.keys() | USED_BY_OTHERS


@pytest.mark.slow
@pytest.mark.parametrize("script", TINY)
def test_a_script_prints_figures(script, tmp_path, request):
    folders = {name: request.getfixturevalue(name) for name in re.findall(r"{(\w+)}", TINY[script])}
    arguments = [word.format(**folders) for word in TINY[script].split()]
    command = [sys.executable, ROOT / "benchmarks" / f"{script}.py", *arguments]
    with Process(command, tmp_path, environment(tmp_path)) as process:
        assert process.wait() == 0, process.stderr
    assert re.search(r"\d", process.stdout)
