"""Recordings that have beats and no signal: WFDB labels, and lists of RR intervals."""

import json
import random

import numpy as np
import pytest
import wfdb
from typer.testing import CliRunner

from orchestrator.cli import build_app
from tests.workers.ecg.support import make_lead, write_wfdb
from workers.ecg.io.read import read_recording
from workers.ecg.recording import Recording, accept_labels_only
from workers.ecg.sources.arrays import ArraySource
from workers.ecg.sources.open import open_source
from workers.errors import UserError
from workers.ingested import ingest_source
from workers.store.local import LocalStore
from workers.tasks.dataset import Prepared, prepare_dataset

BEATS = np.arange(100, 2900, 400)


def write_beats(folder, name, beats):
    wfdb.wrann(name, "qrs", beats, ["N"] * len(beats), write_dir=folder)


@pytest.fixture
def folder(tmp_path):
    """As in the AF Database: `a` names an absent signal, `b` never had one, and `c` has its own."""
    folder = tmp_path / "af"
    write_wfdb(folder / "c", {"II": make_lead()})
    (folder / "a.hea").write_text("a 1 500 3000\na.dat 212 0 12 0 0 0 0 ECG1\n")
    (folder / "b.hea").write_text("b 0 500 0\n")
    for shift, name in enumerate("abc"):
        wfdb.wrann(name, "atr", np.array([0, 1000]), ["+"] * 2, aux_note=["(N", "(AFIB\0"], write_dir=folder)
        write_beats(folder, name, BEATS + shift)
    return folder


def keep_beats(recording):
    return Prepared(0, {"beats": recording.labels.samples}, {"episodes": recording.episodes})


def prepare(source, store, **options):
    return prepare_dataset(source, store, {}, keep_beats, False, **options)


@pytest.mark.parametrize("ingested", [False, True])
def test_only_a_task_that_needs_no_signal_is_given_them(folder, tmp_path, ingested):
    store, files = LocalStore(tmp_path / "store"), open_source(str(folder))
    source = ingest_source(files, store) if ingested else files
    a, b, c = map(accept_labels_only(source).load, range(3))
    assert (a.leads, a.signal.shape, b.signal.shape, c.leads) == ((), (0, 3000), (0, 2502), ("II",))
    assert a.episodes == ((0, 2, "N"), (2, 6, "AFIB"))
    data = prepare(source, store, needs_signal=False)
    assert [arrays["beats"][0] for arrays in data.read(range(3))] == [100, 101, 102]
    assert data.info["fingerprint"] == accept_labels_only(files).fingerprint()
    assert not c.labels.audited

    data = prepare(source, store)
    assert "a.dat does not exist" in data.info["skipped"][0]
    assert "names no signal file" in data.info["skipped"][1]
    assert data.info["fingerprint"] == files.fingerprint()
    assert len(source.load(2).labels.samples) == 0  # A detector's beats are no reference for other tasks.


def test_copies_are_told_by_their_beats_and_only_the_fingerprint_that_uses_them_changes(folder, tmp_path):
    before = open_source(str(folder))
    fingerprints = before.fingerprint(), accept_labels_only(before).fingerprint()
    write_beats(folder, "b", BEATS)
    after = open_source(str(folder))
    assert after.fingerprint() == fingerprints[0]
    data = prepare(after, LocalStore(tmp_path / "store"), needs_signal=False)
    assert data.info["fingerprint"] != fingerprints[1]
    assert data.info["duplicates"] == ["b holds the same signal as a; left out."]


def test_rhythms_without_beats_are_refused(folder):
    (folder / "a.qrs").unlink()
    with pytest.raises(UserError, match=r"mark no beat. Put a\.qrs beside it"):
        read_recording(folder / "a", needs_signal=False)


def test_python_can_give_labels_alone():
    source = ArraySource([Recording(np.empty((0, 3000)), fs=500, subject="a", labels=(BEATS, "N" * 7))])
    assert len(source.fingerprint()) == 64
    assert accept_labels_only(source).load(0).seconds == 6
    with pytest.raises(UserError, match="has labels but no signal"):
        source.load(0)


def test_inspect_says_what_they_serve(folder):
    for path, count in ((folder, 2), (folder / "a.hea", True)):
        found = json.loads(CliRunner().invoke(build_app(), ["inspect", str(path), "--json"]).stdout)
        assert found["labels_only"] == count
        text = CliRunner().invoke(build_app(), ["inspect", str(path)]).stdout
        assert all(words in text for words in ("only the task rhythm", "a.dat does not exist", "AFIB"))


def test_the_af_database_has_its_published_beats(shared):
    source = accept_labels_only(open_source(str(shared / "data/afdb")))
    recording = source.load(source.names().index("04015"))
    assert len(recording.labels.samples) == 44005
    assert {episode.rhythm for episode in recording.episodes} == {"N", "AFIB"}


LISTS = {
    "ms.txt": "812\r\n790\r\n1005\r\n",
    "seconds.txt": "# Exported\nRR (s)\n0.812\n0.790\n1.005\n\n",
    "comma.csv": "0,812\n0,79\n1,005\n",
    "row.csv": "812,790,1005",
    "times.txt": "0.812 0.812\n1.602 0.790\n2.607 1.005\n",
    "named.csv": "time,hr,rr_ms\n0,74,812\n1,75,790\n1.5,75,\n2,60,1005\n",
    "logger.txt": "Phone timestamp;RR-interval [ms]\n"
    + "".join(f"2024-03-01T10:00:0{at}.100;{value}\n" for at, value in enumerate((812, 790, 1005))),
    "polar.hrm": "[Params]\nInterval=238\n[IntTimes]\n0\n[HRData]\n812\n790\n1005\n",
}


@pytest.mark.parametrize("name", LISTS)
def test_a_list_of_intervals_gives_beats(tmp_path, name):
    (tmp_path / name).write_text(LISTS[name])
    source = open_source(str(tmp_path), rr_intervals=True)
    recording = accept_labels_only(source).load(0)
    assert (recording.labels.samples / recording.fs).tolist() == [0, 0.812, 1.602, 2.607]
    assert source.fingerprint() != open_source(str(tmp_path / name)).fingerprint()
    with pytest.raises(UserError, match="has no signal"):
        source.load(0)


def read_list(folder, text):
    (folder / "rr.txt").write_text(text)
    return read_recording(folder / "rr.txt", needs_signal=False, rr_intervals=True)


def test_a_gap_in_a_lists_clock_stays_a_gap(tmp_path):
    recording = read_list(tmp_path, "ms,RR\n1000,1000\n2000,1000\n3000,1000\n64000,1000\n")
    assert recording.labels.samples.tolist() == [0, 1000, 2000, 3000, 64000]
    assert "gaps, of 60 s" in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("72\n75\n71\n", "median of its values is 72"),
        ("812\nlost\n790\n", "line 2: expected an RR interval"),
        ("1,2,3\n4,5,6\n", "no column of RR intervals"),
        ("[Params]\nInterval=5\n[HRData]\n72\n", "heart rates at fixed times"),
        ("", "no column"),
    ],
)
def test_what_is_no_such_list_is_refused(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read_list(tmp_path, text)


def test_a_damaged_list_is_read_or_refused_with_a_message(tmp_path):
    rng, refused = random.Random(0), 0
    for _ in range(600):
        text = list(rng.choice(list(LISTS.values())))
        for _ in range(rng.randint(1, 4)):
            text[rng.randrange(len(text))] = rng.choice([*',;\n\t -.09"', "", "e99", "RR"])
        try:
            assert (np.diff(read_list(tmp_path, "".join(text)).labels.samples) >= 0).all()
        except UserError:
            refused += 1
    assert 0 < refused < 600
