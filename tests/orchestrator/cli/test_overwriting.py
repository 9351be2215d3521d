"""No command's output replaces an input, or loses another command's work."""

import stat
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import ecgswarm
from orchestrator.cli.commands.people import enrol
from tests.orchestrator.support import invoke
from tests.workers.tasks.identify.support import COHORT, SMALL, load_cohort, write_record
from workers.errors import UserError


@pytest.mark.parametrize("target", ["1.csv", "manifest.csv", "sweep.yaml", "helper.py", "link.model"])
def test_save_refuses_an_input_before_any_work(tmp_path, monkeypatch, target):
    monkeypatch.chdir(tmp_path)
    files = {"1.csv": "ECG\n0.1\n", "manifest.csv": "path,subject\n1.csv,ann\n", "helper.py": "GAIN = 2\n"}
    files["sweep.yaml"] = "task: identify\ndata: manifest.csv\n"
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "link.model").symlink_to("1.csv")
    with pytest.raises(UserError, match=r"--save .* would replace"):
        invoke("run", "sweep.yaml", "--save", target, "--home", "home")
    assert {name: (tmp_path / name).read_text() for name in files} == files


def test_enrolling_at_once_by_two_names_keeps_both_people_the_link_and_the_mode(tmp_path):
    model, link = tmp_path / "private", tmp_path / "link"
    ecgswarm.run("identify", data=COHORT, settings=SMALL, save=model, home=tmp_path)
    model.chmod(0o600)
    link.symlink_to(model)
    strangers = load_cohort("synthetic:subjects=2,recordings=1,seconds=15,seed=9")
    files = [write_record(tmp_path, replace(one, name=f"new{at}")) for at, one in enumerate(strangers)]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(enrol, [model, link], files, ["ann", "bo"]))
    assert {"ann", "bo"} <= set(ecgswarm.load_model(model).subjects)
    assert link.is_symlink() and stat.S_IMODE(model.stat().st_mode) == 0o600
