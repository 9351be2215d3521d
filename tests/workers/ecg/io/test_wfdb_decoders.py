"""Our decoders of WFDB's marks and samples, with the wfdb package as the oracle."""

import numpy as np
import pytest
import wfdb

from tests.workers.ecg.support import make_lead, write_wfdb
from workers.ecg.io.read import read_recording
from workers.ecg.io.wfdb import files
from workers.ecg.io.wfdb.header import read_header
from workers.ecg.io.wfdb.marks import parse_marks, read_marks
from workers.errors import UserError


def assert_same_marks(path):
    ours, theirs = read_marks(path), wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    assert ours.samples.tolist() == theirs.sample.tolist()
    assert ours.symbols.tolist() == theirs.symbol
    assert ours.notes == {place: note for place, note in enumerate(theirs.aux_note) if note}
    assert not ours.is_cut_short
    return ours


def write_marks(folder, seed):
    """Long steps, and notes whose bytes look like the codes of steps and notes."""
    rng, count = np.random.default_rng(seed), 60
    wfdb.wrann(
        "a",
        "atr",
        np.cumsum(rng.choice([1, 300, 1023, 1024, 0xEC00, 0xFC05, 5_000_000], count)),
        rng.choice(list('NLRaVFJASEj/Q~|sT*D"=pB^t+u?![]en@xf()r'), count).tolist(),
        subtype=rng.integers(0, 3, count),
        chan=rng.integers(0, 3, count),
        num=rng.integers(0, 3, count),
        aux_note=rng.choice(["", "", "(N", "(AFIB", "a\xfcb\xec", "\xfc" * 7], count).tolist(),
        fs=360 if seed % 2 else None,
        write_dir=folder,
    )
    return folder / "a.atr"


@pytest.mark.parametrize("seed", range(10))
def test_random_marks(tmp_path, seed):
    assert assert_same_marks(write_marks(tmp_path, seed)).rate == (360 if seed % 2 else None)


@pytest.mark.parametrize("name", ["mitdb/207.atr", "afdb/04043.atr", "qtdb/sel100.q1c", "svdb/800.atr"])
def test_published_marks(shared, name):
    assert_same_marks(shared / "data" / name)


def test_damaged_marks_are_read_or_refused_and_a_lost_end_is_noticed(tmp_path):
    whole, rng, refused = write_marks(tmp_path, 1).read_bytes(), np.random.default_rng(0), 0
    for _ in range(2000):
        damaged = np.frombuffer(whole[: rng.integers(2, len(whole) + 1)], np.uint8).copy()
        damaged[rng.integers(len(damaged), size=3)] = rng.integers(256, size=3)
        try:
            marks = parse_marks(damaged.tobytes())
        except ValueError as error:
            refused += str(error).startswith("it ") or pytest.fail(str(error))
        else:
            assert all(0 <= place < len(marks.samples) for place in marks.notes)
    assert 0 < refused < 2000
    assert parse_marks(b"\x01\x04" * 5).is_cut_short


@pytest.mark.parametrize("code", [16, 32, 61, 80, 160, 212])
@pytest.mark.parametrize("per_frame", [(1,), (1, 1, 1), (2, 1)])
def test_samples_in_blocks_that_start_anywhere(tmp_path, monkeypatch, code, per_frame):
    monkeypatch.setattr(files, "BLOCK", 50)
    (tmp_path / "a.dat").write_bytes(np.random.default_rng(code).bytes(2000))
    lines = [f"a {len(per_frame)} 250 101", *(f"a.dat {code}x{count}+24" for count in per_frame)]
    (tmp_path / "a.hea").write_text("\n".join(lines))
    header, rows = read_header(tmp_path / "a.hea"), sorted({0, len(per_frame) - 1}, reverse=True)
    ours, theirs = (
        [(start, [values.tolist() for values in block]) for start, block in read(header, rows, 101)]
        for read in (files.iter_frames, files.iter_frames_by_package)
    )
    assert ours == theirs
    assert len(ours) > 1


@pytest.mark.parametrize(("checksum", "warnings"), [(0, 0), (5, 1), (30, 0)])
def test_a_checksum_of_0_is_none(tmp_path, checksum, warnings):
    (tmp_path / "a.dat").write_bytes(np.array([10, 20], "<i2").tobytes())
    (tmp_path / "a.hea").write_text(f"a 1 250 2\na.dat 16 200 16 0 10 {checksum} 0 II\n")
    assert len(read_recording(tmp_path / "a.hea").warnings) == warnings


def test_a_gap_that_would_fill_the_disk_is_refused(tmp_path):
    write_wfdb(tmp_path / "part", {"II": make_lead(seconds=2)})
    (tmp_path / "a.hea").write_text("a/2 1 500\npart 1000\n~ 1200000000\n")
    with pytest.raises(UserError, match="Long gaps"):
        read_recording(tmp_path / "a.hea")


def test_microvolts_that_claim_to_be_millivolts_are_named(tmp_path):
    header = write_wfdb(tmp_path / "a", {"II": make_lead()}, gain="1")
    assert "mV" in read_recording(header).warnings[0]
