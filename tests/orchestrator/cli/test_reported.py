"""The inputs that users reported, through `inspect`."""

import csv
import json
import re

import numpy as np
import pytest

from tests.orchestrator.cli.test_inspect import inspect
from tests.workers.ecg.faults import add_noise, add_spikes, drop_samples, make_beats, make_other, wrap
from workers.errors import UserError

FS = 500.0
SIGNAL, BEATS = make_beats(fs=FS)
INTERVALS = 800 + 40 * np.sin(np.arange(3000) / 3) + np.random.default_rng(0).normal(0, 20, 3000)


def is_flagged(found):
    return found["quality"]["poor_seconds"] > found["seconds"] / 2


def judge(case, path):
    """Return what is wrong with the answer to one row of EXPECTED.tsv, or None."""
    try:
        found = json.loads(inspect(path, *case["options"].split(), "--json"))
    except UserError as error:
        says = case.get("says") or ""
        is_named = "refuse" in case["must"] and says in str(error).replace(str(path), "")
        return None if case["must"] == "flag" or is_named else str(error)
    if case["must"] == "refuse":
        return "It was read."
    if "flag" in case["must"] and is_flagged(found):
        return None
    first, day = (
        re.search(r"first R is at ([\d.]+) s", case["what"]),
        re.search(r"dated ([\d-]+)", case["what"]),
    )
    right = (
        case["must"] != "flag"
        and found["fs"] == pytest.approx(float(case["fs"]), rel=0.002)
        and re.search(case["lead"], found["lead"])
        and abs(found["beats"] - int(case["beats"])) <= 1
        and (not first or found["beat_times"][0] == pytest.approx(float(first[1]), abs=0.02))
        and (not day or found["date"] == day[1])
    )
    return None if right else {key: found[key] for key in ("fs", "lead", "beats", "date", "quality")}


@pytest.mark.parametrize(("name", "count"), [("reported", 36), ("reported-2", 13)])
def test_every_reported_file_gets_its_expected_answer(shared, name, count):
    folder = shared / "formats" / name
    with (folder / "EXPECTED.tsv").open(encoding="utf-8") as file:
        cases = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    wrong = {case["file"]: fault for case in cases if (fault := judge(case, folder / case["file"]))}
    assert len(cases) >= count and wrong == {}


def inspect_signal(folder, signal, fs=FS, *options):
    path = folder / "lead.csv"
    np.savetxt(path, signal, "%.3f", header=f"Sample rate: {fs:g} Hz\nECG [mV]", comments="")
    return json.loads(inspect(path, "--json", *options))


@pytest.mark.parametrize(
    ("signal", "beats", "warning"),
    [
        (add_noise(SIGNAL, FS, 0, 10.3, 8, (1, 20)), BEATS[BEATS > 10.3], "are poor"),
        (drop_samples(SIGNAL, 0.01), BEATS, "are bridged"),
        (make_beats(fs=FS, t_wave=1.5)[0], BEATS, ""),
        (add_spikes(SIGNAL, FS, BEATS), BEATS, ""),
        (wrap(SIGNAL, -0.4, 0.25), BEATS, "wraps round"),
    ],
    ids=["artefact", "missing samples", "tall T", "paced", "wrapped"],
)
def test_a_faulty_file_is_read(tmp_path, signal, beats, warning):
    found = inspect_signal(tmp_path, signal)
    np.testing.assert_allclose(found["beat_times"], beats, atol=0.02)
    assert found["heart_rate"] == pytest.approx(70, abs=2) and warning in " ".join(found["warnings"])


@pytest.mark.parametrize(
    ("signal", "fs"),
    [
        (make_other("white", fs=FS), FS),
        (INTERVALS / 1000, FS),
        (make_beats(320, fs=FS)[0], FS),
        (SIGNAL, 8 * FS),
    ],
    ids=["noise", "RR intervals", "320 a minute", "a mouse"],
)
def test_a_file_without_readable_beats_is_flagged_and_gives_no_rate(tmp_path, signal, fs):
    found = inspect_signal(tmp_path, signal, fs)
    assert is_flagged(found) and (found["beats"], found["heart_rate"]) == (0, None)
    assert found["quality"]["stretches"][0]["reason"] in " ".join(found["warnings"])


def test_both_levels_are_reported_and_drawn(tmp_path):
    signal = add_noise(add_noise(make_beats(seconds=60, fs=FS)[0], FS, 15, 30, 0.2), FS, 45, 55, 5, (1, 20))
    quality = inspect_signal(tmp_path, signal, FS, "-o", tmp_path / "plot.svg")["quality"]
    (poor,), noisy = quality["stretches"], quality["noisy_stretches"][0]
    assert (poor["start"], poor["end"], quality["poor_seconds"]) == pytest.approx((45, 55, 10), abs=1)
    assert (noisy["start"], noisy["end"]) == pytest.approx((15, 30), abs=3)
    assert all(f"<!-- {level} -->" in (tmp_path / "plot.svg").read_text() for level in ("poor", "noisy"))
    assert f"({poor['start']:.1f} to {poor['end']:.1f} s)" in inspect(tmp_path / "lead.csv")
    assert json.loads(inspect(tmp_path, "--json"))["quality"]["poor_seconds"] == quality["poor_seconds"]
