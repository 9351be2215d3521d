"""The reported files whose fault lay in a reader. The other tests write such files themselves."""

import csv

import pytest

from workers.ecg.io.read import read_recording
from workers.ecg.leads import choose_lead
from workers.ecg.sources.survey import survey_recording
from workers.errors import UserError

ABOUT_THE_SIGNAL = ("noise", "rr_", "artefact", "scattered", "tall", "dual", "wrapped", "fast", "mouse")


def test_each_file_gives_its_rate_lead_and_beats(shared):
    folder = shared / "formats/reported"
    with (folder / "EXPECTED.tsv").open(encoding="utf-8") as file:
        cases = list(csv.DictReader(file, delimiter="\t"))
    cases = [case for case in cases if not case["file"].startswith(ABOUT_THE_SIGNAL)]
    assert len(cases) == 27
    for case in cases:
        recording = read_recording(folder / case["file"], float(case["options"][5:] or 0) or None)
        found = survey_recording(recording, None)
        assert found["fs"] == float(case["fs"]), case["file"]
        assert any(name in found["lead"] for name in case["lead"].split("|")), case["file"]
        assert abs(found["beats"] - int(case["beats"])) <= 1, case["file"]
        assert found["beat_times"][0] == pytest.approx(0.70, abs=0.02), case["file"]
    assert read_recording(folder / "apple_fr.csv").date == "2024-03-14"
    assert choose_lead(read_recording(folder / "shimmer_leads.csv"), "II") == 1
    with pytest.raises(UserError, match="no ECG channel"):
        read_recording(folder / "rr_intervals.txt")
