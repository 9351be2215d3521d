import json
import shutil

import matplotlib.image
import numpy as np
import pytest
from typer.testing import CliRunner

from orchestrator.cli import build_app
from orchestrator.report.ecg_plot import cut_strips
from tests.workers.ecg.support import make_lead, write_csv, write_wfdb
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError


def inspect(*arguments):
    return CliRunner().invoke(build_app(), ["inspect", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture
def study(tmp_path):
    for index, (name, day) in enumerate([("ann/1", 1), ("ann/2", 2), ("bob/1", 1), ("bob/cut", 1)]):
        write_wfdb(
            tmp_path / name, {"V1": -make_lead(index), "II": make_lead(index)}, [f"Date: 2020-01-0{day}"]
        )
    (tmp_path / "bob/cut.dat").write_bytes(b"")
    write_wfdb(tmp_path / "bob/flat", {"II": np.zeros(3000)})
    write_csv(tmp_path / "cat/copy.csv", make_lead(0))
    return tmp_path


def test_a_file_gives_its_rate_length_lead_and_beats(shared):
    path = shared / "formats/text/adc_no_rate.csv"
    found = json.loads(inspect(path, "--fs", 500, "--json"))
    assert [found[key] for key in ("fs", "seconds", "lead", "beats")] == [500, 20, "I", 24]
    assert "24, from 0.70 s to 19.65 s" in inspect(path, "--fs", 500)
    with pytest.raises(UserError, match="--fs"):
        inspect(path)


def test_a_folder_names_and_counts_what_is_left_out(study):
    found = json.loads(inspect(study, "--json"))
    counts = ("subjects", "recordings", "days", "subjects_with_several_days", "skipped", "duplicates")
    assert [found[key] for key in counts] == [2, 3, 2, 1, 2, 1]
    assert (found["leads"], found["rates"]) == ({"II": 3}, {"500": 3})
    text = inspect(study)
    for problem in ("cut.dat holds 0", "bob/flat: No beat", "cat/copy holds the same signal as ann/1"):
        assert problem in text
    assert json.loads(inspect(study, "--lead", "v1", "--json"))["leads"] == {"V1": 3}
    with pytest.raises(UserError, match=r"bob/cut.*--strict"):
        inspect(study, "--strict")
    with pytest.raises(UserError, match=r"None of the 6 recordings.*no lead 'V9'"):
        inspect(study, "--lead", "V9")


def test_an_ingested_name_is_inspected_as_its_files_were(tmp_path):
    for index, name in enumerate(["ann/1", "bob/1"]):
        write_wfdb(tmp_path / "study" / name, {"II": make_lead(index)})
    home, store = ("--home", tmp_path / "home"), ("--store", tmp_path / "store")
    folder, single = (json.loads(inspect(tmp_path / path, "--json")) for path in ("study", "study/ann/1.hea"))
    for arguments in (
        ("study", "--name", "clinic", *home),
        ("study/ann/1.hea", "--name", "one", *store, *home),
    ):
        command = ["ingest", str(tmp_path / arguments[0]), *map(str, arguments[1:])]
        assert CliRunner().invoke(build_app(), command, catch_exceptions=False).exit_code == 0
    shutil.rmtree(tmp_path / "study")
    assert json.loads(inspect("clinic", *home, "--json")) == folder | {"layout": "as ingested", "notes": []}
    assert json.loads(inspect("one", *store, "--json")) == single
    with pytest.raises(UserError, match="Did you mean 'clinic'"):
        inspect("clinik", *home)


def test_no_heart_rate_is_measured_across_a_gap(tmp_path):
    recording = SyntheticSource().load(0)
    lead = np.full(10_000, np.nan)
    for peak in recording.labels.samples[1:-1:3]:
        lead[peak - 100 : peak + 100] = recording.signal[0, peak - 100 : peak + 100]
    found = json.loads(inspect(write_wfdb(tmp_path / "a", {"II": lead}), "--json"))
    assert found["beats"] == len(recording.labels.samples[1:-1:3])
    assert found["heart_rate"] is None


def test_the_plot_marks_the_beats(study, monkeypatch):
    monkeypatch.chdir(study)
    path = write_csv(study / "$x^$ 心.csv", make_lead())
    image = json.loads(inspect(path, "--plot", "--json"))["plot"]
    marks = np.abs(matplotlib.image.imread(image)[..., :3] - [0.835, 0.369, 0]).max(axis=2) < 0.02
    assert (
        np.count_nonzero(np.diff(marks.any(axis=0).astype(int)) == 1)
        == json.loads(inspect(path, "--json"))["beats"]
    )
    inspect("--plot", "all.svg", study / "bob")
    assert b"<svg" in (study / "all.svg").read_bytes()
    with pytest.raises(UserError, match=r"ending in \.png"):
        inspect(path, "--plot", path)


def test_strips_start_where_asked():
    recording = SyntheticSource(seconds=45).load(0)
    strips = cut_strips(recording, None, 20)
    times = np.concatenate([strip.seconds[strip.beats] for strip in strips])
    assert [strip.seconds[0] for strip in strips] == [20, 30, 40]
    np.testing.assert_allclose(
        times * 500, recording.labels.samples[recording.labels.samples >= 10_000], atol=3
    )
    with pytest.raises(UserError, match="below the 45 s"):
        cut_strips(recording, None, 45)
