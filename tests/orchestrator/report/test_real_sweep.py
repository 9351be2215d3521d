"""One real sweep of identification over CSV files with awkward names: in MLflow, the report and a browser."""

import csv
import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from orchestrator.tracking.client import Tracking
from tests.orchestrator.report.invented import Page, read_csv
from tests.orchestrator.support import ecgswarm, free_port, invoke, write_sweep
from workers.ecg.sources.open import open_source
from workers.errors import UserError

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]

SUBJECTS = [f"{start}{end}" for end in ("", " $_", " 患", " *b*") for start in ("<script>", "=1+1")]
DESCRIPTION = "<script>alert(1)</script> ![a](http://127.0.0.1:9/a.png) **not bold**"
WINNERS_PLOTS = {"rank_curve", "error_trade_off", "confusion_matrix", "right_match", "wrong_match"}
PLOTS = WINNERS_PLOTS | {"search_history", "parameter_importance", "parallel_coordinates", "grid_heat_map"}
PLOTS |= {"parameter_effects"}


@dataclass
class Swept:
    folder: Path
    printed: dict
    stderr: str

    @property
    def home(self):
        return self.folder / ".ecgswarm"

    @property
    def control(self):
        return self.printed["best"]["metrics"]["control"]


def write_recordings(folder):
    """Each second recording ends with 3 s of someone else, so that there are wrong matches to draw."""
    folder.mkdir()
    source = open_source(f"synthetic:subjects={len(SUBJECTS)},recordings=2,seconds=10", None, None)
    rows = [("path", "subject", "fs"), ("<script>.csv", "=1+1", 500)]
    (folder / "<script>.csv").write_text("mV\n" + "0\n" * 5000)
    for index in range(2 * len(SUBJECTS)):
        recording = source.load(index)
        stray = source.load(index - 2 if index > 1 else 3).signal[0, : 1500 * (index % 2)]
        np.savetxt(
            folder / f"{index}.csv",
            np.append(recording.signal[0], stray),
            "%.4f",
            header="II (mV)",
            comments="",
        )
        rows.append((f"{index}.csv", SUBJECTS[index // 2], recording.fs))
    with (folder / "manifest.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_recordings(folder / "=1+1")
    file = write_sweep(
        folder / "odd.yaml",
        task="identify",
        description=DESCRIPTION,
        data="=1+1",
        defaults={"shards": 1, "combiner_columns": 256, "views": "waveform", "readout_rank": 0},
        grid={"columns": [256, 512], "vote_beats": [3, 5]},
        search={"concurrency": 1},
    )
    with ecgswarm(folder, "sweep", file, "--json") as sweep:
        return Swept(folder, sweep.json(), sweep.stderr)


@pytest.fixture(scope="module")
def report(swept):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(swept.folder)
        printed = invoke("report", "odd", "--csv", "trials.csv", "--home", swept.home, "--json").stdout
    return json.loads(printed)


def test_the_plots_are_artifacts(swept):
    tracking = Tracking(swept.home)
    for run_id, names in {
        swept.printed["run_id"]: PLOTS,
        swept.printed["best"]["run_id"]: WINNERS_PLOTS,
    }.items():
        paths = {artifact.path for artifact in tracking.client.list_artifacts(run_id, "plots")}
        assert paths == {f"plots/{name}.png" for name in names}
        assert all(tracking.read(run_id, path).startswith(b"\x89PNG") for path in paths)
    assert not re.search("Glyph|font|matplotlib|plots", swept.stderr)


def test_the_report_has_the_sweeps_numbers(swept, report):
    assert report["path"] == str(swept.folder / "odd-report.html")
    page = Page(Path(report["path"]))
    control = swept.control
    assert (
        "{:.3f} 95% interval {:.3f} to {:.3f}".format(control["top1"], *control["intervals"]["top1"])
        in page.text
    )
    assert f"plain merge {control['plain_merge']['top1']:.3f}" in page.text
    assert set(page.plots) == PLOTS
    assert any("vote_beats changed nothing" in warning for warning in report["warnings"])
    assert page.csv == read_csv(Path(report["csv"]).read_bytes())
    (best,) = [row for row in page.csv if row["best"] == "true"]
    assert (best["run_id"], float(best["metrics.control.top3"])) == (
        swept.printed["best"]["run_id"],
        control["top3"],
    )


def test_a_browser_shows_names_as_text_and_fetches_nothing(report, page):
    address, requests, complaints = Path(report["path"]).as_uri(), [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("dialog", "console", "pageerror"):
        page.on(event, lambda complaint: complaints.append(complaint))
    page.goto(address)

    text = page.inner_text("body")
    for words in (DESCRIPTION, "<script>.csv", "=1+1"):
        assert words in text
    assert page.locator("script").count() == 0
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == len(PLOTS)
    assert (
        len(set(SUBJECTS) & set(Page(Path(report["path"])).plots["confusion_matrix"])) == len(SUBJECTS) // 2
    )
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert complaints == []

    with page.expect_download() as download:
        page.get_by_text("Download all as CSV").click()
    rows = read_csv(download.value.path().read_bytes())
    assert [row["data"][:5] for row in rows] == ["'=1+1"] * 4

    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_a_browser_finds_top1_and_top3_in_mlflow(swept, page):
    port, control = free_port(), swept.control
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    with ecgswarm(swept.folder, "ui", "--port", port) as ui:
        ui.until(lambda: "\n" in ui.stdout, "it printed its address")
        page.goto(ui.stdout.split()[-1])
        page.get_by_role("link", name="trial 004").wait_for()
        cells = page.locator('[role=gridcell][col-id*="held_out"]')
        cells.first.wait_for()
        assert pytest.approx(control["top1"], abs=1e-3) in [float(text) for text in cells.all_inner_texts()]

        page.get_by_role("grid").get_by_role("link", name=re.compile("^odd")).click()
        page.get_by_text("Rerun it: ecgswarm rerun odd").wait_for()
        page.get_by_text(DESCRIPTION).wait_for()
        for key in ("top1", "top3"):
            row = page.get_by_role("row").filter(has=page.get_by_text(f"control.{key}", exact=True))
            assert float(row.inner_text().split()[1]) == pytest.approx(control[key], abs=1e-3)

        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("plots", exact=True).first.click()
        page.get_by_text("rank_curve.png").first.click()
        page.wait_for_function("[...document.images].some(image => image.naturalWidth > 600)")
    assert [
        url for url in requests if not url.startswith((f"http://127.0.0.1:{port}/", "data:", "blob:"))
    ] == []


def test_list_shows_it(swept):
    (listed,) = json.loads(invoke("list", "--home", swept.home, "--json").stdout)["sweeps"]
    assert (listed["name"], listed["status"], listed["held_out"]) == (
        "odd",
        "complete",
        swept.control["top1"],
    )
    row = invoke("list", "--home", swept.home).stdout.splitlines()[1]
    verdict = rf"{listed['conclusion']} (than|against) {listed['rival']} +\S+"
    scores = rf"{swept.control['top1']:.3f} +{listed['subject_mean']:.3f} +{listed['best_baseline']:.3f}"
    assert re.match(rf"odd +{verdict} +{scores} +identify .* complete +4/4 +=1\+1", row)


def test_list_of_an_empty_home_creates_nothing(tmp_path):
    assert "no sweeps" in invoke("list", "--home", tmp_path / "none").stdout
    assert list(tmp_path.iterdir()) == []


def test_mistakes_are_named(swept):
    with pytest.raises(UserError, match="Did you mean 'odd'"):
        invoke("report", "od", "--home", swept.home)
    with pytest.raises(UserError, match=r"ends in \.html"):
        invoke("report", "odd", "--out", swept.folder / "odd.yaml", "--home", swept.home)
