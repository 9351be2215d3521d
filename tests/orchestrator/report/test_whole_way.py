"""From a sweep to a paper, a colleague's matched rerun, and a clean disk."""

import json
import shutil
import zipfile

import pytest

from tests.orchestrator.cohort import write_cohort
from tests.orchestrator.report.invented import Page, read_csv
from tests.orchestrator.support import ecgswarm, invoke, write_sweep
from workers.errors import UserError
from workers.plugins.registry import unregister

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]

PLUGIN = """
import os
from pathlib import Path

import ecgswarm
import pywt

Path(os.environ["WARD_MARK"]).touch()


def smooth(beats, level=2):
    return pywt.wavedec(beats[:, 0], "haar", level=level)[0].clip(-2, 2) / 2


ecgswarm.register_encoder("smooth", smooth)
"""


def measure(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def run(home, *words):
    return json.loads(invoke(*words, "--home", home, "--json").stdout)


def test_the_whole_way(tmp_path, monkeypatch, request):
    mine, theirs, mark = tmp_path / "mine", tmp_path / "theirs", tmp_path / "the plug-in ran"
    home, their_home = mine / ".ecgswarm", theirs / ".ecgswarm"
    write_cohort(mine / "ward", subjects=8, seconds=10)
    (mine / "smooth.py").write_text(PLUGIN)
    monkeypatch.setenv("WARD_MARK", str(mark))
    small = {"shards": 1, "combiner": False, "views": "waveform", "columns": 256, "encoder": "smooth"}
    file = write_sweep(
        mine / "study.yaml",
        task="identify",
        data="ward",
        defaults=small | {"initial": 0.5},
        grid={"connected": [0.5, 0.7]},
        cross_validate=2,
    )
    with ecgswarm(mine, "sweep", file, "--plugin", "smooth.py") as sweep:
        assert sweep.wait() == 0, sweep.stderr
    assert "Trials of this sweep can be dead" in sweep.stderr
    assert "2 of 4 trials were dead" in sweep.stdout

    # The paper.
    paper = ("--figures", mine / "figures", "--table", mine / "table.tex", "--csv", mine / "trials.csv")
    report = run(home, "report", "study", "-o", mine / "page.html", *paper)
    page = Page(mine / "page.html")
    assert report["verdict"]["subjects"] == 8
    assert page.text.index("The difference is") < page.text.index("Each fold's winner")
    assert {f"{name}.pdf" for name in page.plots} < {path.name for path in (mine / "figures").iterdir()}
    assert "2-fold cross-validation" in report["methods"]
    assert "pywavelets" in report["methods"]
    winners = [row["fold"] for row in read_csv((mine / "trials.csv").read_bytes()) if row["best"] == "true"]
    assert sorted(winners) == ["1", "2"]

    # The colleague has the bundle and the recordings, and nothing else.
    (mine / "smooth.py").unlink()
    bundle = theirs / "study.zip"
    run(home, "bundle", "study", "-o", bundle)
    data = shutil.move(mine / "ward", theirs / "moved")
    mark.unlink()
    run(their_home, "report", bundle, "-o", theirs / "page.html", "--table", theirs / "table.tex")
    assert (theirs / "table.tex").read_text() == (mine / "table.tex").read_text()
    with pytest.raises(UserError, match="never runs by itself"):
        run(their_home, "rerun", bundle, "--data", data)
    assert not mark.exists()
    with zipfile.ZipFile(bundle) as archive:
        assert "pywavelets==" in archive.read("requirements.txt").decode()
        assert not [name for name in archive.namelist() if name.endswith((".dat", ".hea", ".bin"))]
        given = ("--data", data, "--plugin", archive.extract("plugins/smooth.py", theirs))
    request.addfinalizer(unregister)
    again = run(their_home, "rerun", bundle, *given)
    assert (again["matched"], again["exact"], again["plugins_changed"]) == (True, True, [])
    explained = run(
        their_home, "explain", bundle, *given, "--subject", "p3", "--worst", 1, "-o", theirs / "p3.svg"
    )
    assert [example["subject"] for example in explained["examples"]] == ["p3"]

    # The disk.
    before, kept = measure(home), measure(mine) - measure(home)
    assert run(home, "clean", "--yes")["freed"] == 0
    run(home, "delete", "study", "--yes")
    run(home, "clean", "--yes")
    assert measure(home) <= 0.1 * before
    assert measure(mine) - measure(home) == kept
    assert run(home, "list")["sweeps"] == []
