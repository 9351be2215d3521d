"""The first screen of MLflow's dashboard, in a real browser."""

import shutil

import pytest

from orchestrator.spec.loader import load_plan
from orchestrator.tracking.client import Tracking
from tests.orchestrator.report.invented import outcome
from tests.orchestrator.support import ecgswarm, free_port
from tests.orchestrator.tracking.sending import begin

# The headers that a user can see whole, from left to right.
FIND_HEADERS = """() => [...document.querySelectorAll('.ag-header-cell')].filter(header => {
    const box = header.getBoundingClientRect();
    return header.contains(document.elementFromPoint(box.right - 12, box.top + box.height / 2));
}).map(header => header.innerText.trim())"""

# The headers whose text does not fit into them.
FIND_CUT = """() => [...document.querySelectorAll('.ag-header-cell')].filter(header => {
    const name = header.innerText.trim();
    const holder = [...header.querySelectorAll('*')].findLast(part => part.textContent.trim() === name);
    if (!name || !holder) return false;
    const pen = document.createElement('canvas').getContext('2d');
    const style = getComputedStyle(holder);
    pen.font = `${style.fontWeight} ${style.fontSize} ${style.fontFamily}`;
    const end = holder.getBoundingClientRect().left + pen.measureText(name).width;
    for (let box = holder; header.contains(box); box = box.parentElement)
        if (end > box.getBoundingClientRect().right + 1) return true;
    return false;
}).map(header => header.innerText.trim())"""


@pytest.mark.slow
def test_a_copied_home_shows_scores_verdict_and_settings_with_whole_names_and_has_its_artifacts(
    tmp_path, page
):
    searched = max((load_plan(name).varied_names for name in ("identify", "anomaly", "classify")), key=len)
    outcomes = [
        outcome(error, also={"top-3": 0.95}).model_copy(update={"minimise": True}) for error in (0.3, 0.1)
    ]
    begin(Tracking(tmp_path / "cluster"), "wide", *outcomes, searched=searched).close("complete", patience=0)
    shutil.move(tmp_path / "cluster", tmp_path / ".ecgswarm")

    page.set_viewport_size({"width": 1600, "height": 900})
    with ecgswarm(tmp_path, "ui", "--port", free_port()) as ui:
        ui.until(lambda: "\n" in ui.stdout, "it printed its address")
        page.goto(ui.stdout.split()[-1])
        page.locator('[role=gridcell][col-id*="top-3"]').first.wait_for()
        scores = ["objective", "top-1_per_beat.held_out", "top-3.held_out", "difference", "verdict"]
        are_shown = f"wanted => wanted.every(name => ({FIND_HEADERS})().includes(name))"
        page.wait_for_function(are_shown, arg=scores + searched[:10])
        cut = set(page.evaluate(FIND_CUT))
        assert not cut & set(scores)
        assert "encoder_active" in cut  # This shows that a cut name is noticed.
        page.set_viewport_size({"width": 1920, "height": 1080})
        page.wait_for_function(are_shown, arg=scores + searched)
        assert page.get_by_text("Ask questions about your experiments").count() == 0
        tops = [page.get_by_role("link", name=f"trial 00{n}").bounding_box()["y"] for n in (1, 2)]
        assert tops[1] < tops[0]  # The lower error comes first.

        page.get_by_role("link", name="trial 002").click()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("outcome.json").first.wait_for()
