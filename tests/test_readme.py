"""The README's commands, typed as they stand into a folder with a user's own CSV files."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from tests.orchestrator.support import ecgswarm
from tests.workers.tasks.identify.support import load_cohort

ROOT = Path(__file__).resolve().parents[1]
README = (ROOT / "README.md").read_text()


def write_recordings(folder):
    for at, recording in enumerate(load_cohort("synthetic:subjects=4,recordings=2,seconds=20")):
        file = folder / ["ann", "bo", "cy", "di"][at // 2] / f"{at % 2 + 1}.csv"
        file.parent.mkdir(parents=True, exist_ok=True)
        table = np.column_stack([np.arange(recording.signal.shape[1]) / recording.fs, recording.signal[0]])
        np.savetxt(file, table, "%.4f", ",", header="time (s),II (mV)", comments="")


@pytest.mark.slow
def test_every_command_works_in_order(tmp_path):
    write_recordings(tmp_path / "recordings")
    printed = {}
    for line in re.findall(r"^ecgswarm (.*)$", README, re.MULTILINE):
        words = shlex.split(line, comments=True)
        with ecgswarm(tmp_path, *words) as command:
            if words[0] == "ui":
                command.until(lambda: "http://127.0.0.1" in command.stdout)
                command.popen.terminate()
            assert command.wait() == 0, command.stderr
            assert not re.search(r"Traceback|\w+Warning|WARN", command.stderr), command.stderr
            printed[words[0]] = command.stdout
    assert "matched" in printed["rerun"]
    assert re.search(r"^  ann ", printed["identify"], re.MULTILINE)
    assert "control subjects" in (tmp_path / "identify-report.html").read_text()


@pytest.mark.parametrize("page", [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)$", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
