import mmap

import numpy as np
import pytest
import wfdb

from tests.workers.ecg.support import make_lead, write_wfdb
from workers.ecg.blocks import digest_signal, release
from workers.ecg.dsp.stretches import find_stretches
from workers.ecg.io.read import read_recording
from workers.ecg.sources.open import open_source
from workers.errors import UserError

LEAD = make_lead()


@pytest.mark.parametrize(
    ("name", "fs", "leads"),
    [
        ("formats/wfdb/041s", 500, 3),
        ("formats/wfdb/3000003_0003", 125, 2),
        ("formats/wfdb/a103l", 250, 2),
        ("formats/wfdb/JS01194", 500, 12),
        ("formats/wfdb/v102s", 250, 2),
        ("data/ecgiddb/Person_01/rec_1", 500, 1),
        ("data/mitdb/114", 360, 2),
        ("data/qtdb/sel100", 250, 2),
    ],
)
def test_published_records_read_as_the_wfdb_package_reads_them(shared, name, fs, leads):
    recording = read_recording(shared / name)
    expected = wfdb.rdrecord(str(shared / name), smooth_frames=False)
    assert (recording.fs, recording.leads, recording.warnings) == (fs, tuple(expected.sig_name[:leads]), ())
    np.testing.assert_allclose(recording.signal, expected.e_p_signal[:leads], atol=1e-6)


def test_a_header_with_merged_lines_gives_its_other_leads(shared):
    recording = read_recording(shared / "formats/wfdb/JS01052.mat")
    assert (recording.seconds, len(recording.leads), recording.leads[0]) == (10, 11, "II")
    assert recording.signal[1:4, 0].tolist() == pytest.approx([-0.015, -0.005, 0.015])
    assert "merged; lead I" in recording.warnings[0]


def test_the_quirks_of_ecg_id(shared):
    source = open_source(str(shared / "data/ecgiddb"))
    names = source.names()
    assert (len(names), names[1], names[9]) == (310, "Person_01/rec_2", "Person_01/rec_10")
    first = source.load(0)
    assert (first.subject, first.date, first.sex, first.age) == ("Person_01", "2004-12-07", "male", 25)
    flat = source.load(names.index("Person_13/rec_2"))
    assert "checksum" in flat.warnings[0]
    assert find_stretches(flat.signal[0], flat.fs) == [(2048, 10_000)]


def test_the_quirks_of_mit_bih_and_qt(shared):
    source = open_source(str(shared / "data/mitdb"))
    second = source.load(source.names().index("202"))
    assert (second.name, second.subject, second.sex, second.age) == ("202", "201", "male", 68)
    source = open_source(str(shared / "data/qtdb"))
    recordings = [source.load(index) for index in range(53)]
    assert {recording.fs for recording in recordings} == {250}
    assert sum(recording.labels is not None for recording in recordings) == 40
    assert sum("No gain" in "".join(recording.warnings) for recording in recordings) == 5


def test_segments_are_not_recordings_of_their_own(shared):
    names = open_source(str(shared / "formats/wfdb")).names()
    assert names == ["041s", "3000003_0003", "a103l", "JS01052", "JS01194", "v102s"]


@pytest.mark.parametrize("ending", ["", ".hea", ".dat"])
def test_a_record_is_found_by_any_of_its_names_in_any_folder(tmp_path, ending):
    folder = tmp_path / "data [2024] é"
    write_wfdb(folder / "a", {"II": LEAD})
    recording = read_recording(folder / f"a{ending}")
    assert recording.name == "a"
    np.testing.assert_allclose(recording.signal[0], LEAD, atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_microvolts_stay_microvolts_in_any_encoding(tmp_path, encoding):
    header = write_wfdb(tmp_path / "a", {"II": LEAD}, gain="1/µV")
    header.write_text(header.read_text("utf-8"), encoding, newline="\r\n")
    np.testing.assert_allclose(read_recording(header).signal[0], LEAD, atol=1e-6)


def test_segments_of_varying_layout_are_joined_around_their_gaps(tmp_path):
    write_wfdb(tmp_path / "one", {"II": LEAD, "Resp": LEAD})
    write_wfdb(tmp_path / "two", {"V": -LEAD, "II": 2 * LEAD})
    (tmp_path / "layout.hea").write_text(
        "layout 3 500 0\n" + "".join(f"~ 0 1/mV 0 0 0 0 0 {n}\n" for n in ("II", "V", "Resp"))
    )
    (tmp_path / "all.hea").write_text("all/4 3 500 6500\nlayout 0\none 3000\n~ 500\ntwo 3000\n")
    gap = np.full(500, np.nan)
    expected = [np.concatenate([LEAD, gap, 2 * LEAD]), np.concatenate([LEAD * np.nan, gap, -LEAD])]
    np.testing.assert_allclose(read_recording(tmp_path / "all").signal, expected, atol=1e-6)
    assert open_source(str(tmp_path)).names() == ["all"]


def test_a_compressed_record_reads(tmp_path):
    values = np.rint(LEAD * 1000).astype(int)[:, None]
    wfdb.wrsamp(
        "a",
        500,
        ["mV"],
        ["II"],
        d_signal=values,
        fmt=["516"],
        adc_gain=[1000],
        baseline=[0],
        write_dir=tmp_path,
    )
    np.testing.assert_allclose(read_recording(tmp_path / "a").signal[0], LEAD, atol=1e-6)


def test_a_long_record_goes_through_a_temporary_file_unchanged(tmp_path, monkeypatch):
    header = write_wfdb(tmp_path / "a", {"I": -LEAD, "II": LEAD})
    monkeypatch.setattr("workers.ecg.blocks._SPILL_BYTES", 100)
    monkeypatch.setattr("workers.ecg.io.wfdb.files.BLOCK", 333)
    recording = read_recording(header)
    release(recording.signal[1])
    assert isinstance(recording.signal.base, mmap.mmap)
    assert (digest_signal(recording.signal[1]), recording.warnings) == (digest_signal(LEAD), ())


def test_labels_keep_only_beats_and_damaged_ones_do_not_cost_the_signal(tmp_path):
    header = write_wfdb(tmp_path / "a", {"II": LEAD})
    wfdb.wrann("a", "atr", np.array([10, 200, 400, 9000]), ["+", "N", "V", "N"], fs=1000, write_dir=tmp_path)
    recording = read_recording(header)
    assert (recording.labels.samples.tolist(), recording.labels.symbols.tolist()) == ([100, 200], ["N", "V"])
    assert "1 beat labels" in recording.warnings[0]
    (tmp_path / "a.atr").write_bytes(b"odd")
    recording = read_recording(header)
    assert recording.labels is None
    assert "a.atr" in recording.warnings[0]


def test_a_note_that_looks_like_a_definition_is_passed_over(tmp_path):
    header = write_wfdb(tmp_path / "a", {"II": LEAD})
    wfdb.wrann("a", "atr", np.array([0, 200]), ['"', "N"], aux_note=["## my note", ""], write_dir=tmp_path)
    assert read_recording(header).labels.samples.tolist() == [200]


def test_the_rate_comes_from_the_header_else_from_the_user(tmp_path):
    header = write_wfdb(tmp_path / "a", {"II": LEAD})
    recording = read_recording(header, 250)
    assert recording.fs == 500
    assert "not --fs 250" in recording.warnings[0]
    header.write_text(header.read_text().replace(" 500 3000", ""))
    assert read_recording(header, 300).seconds == 10
    with pytest.raises(UserError, match="--fs"):
        read_recording(header)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("500 3000", "500 4000", "claims 4,000 samples, but a.dat holds 3,000"),
        ("500 3000", "500 9000000000000", "the limits are 31 days"),
        ("500 3000", "5 3000", "5 Hz is outside the limits"),
        ("a 1 ", "a 99999 ", "the limit is 1024"),
        ("a 1 ", "a 2 ", "announces 2 signals but describes 1"),
        ("a.dat", "b.dat", "b.dat does not exist"),
        ("a.dat", "../a.dat", "should read FILE FORMAT"),
        (".dat 16", ".dat 17", "format 17"),
        ("16 1000", "16 1e-99", "gain too small"),
        (" II", " Resp", "no ECG channel"),
    ],
)
def test_a_bad_header_is_refused_with_the_cause(tmp_path, old, new, message):
    header = write_wfdb(tmp_path / "a", {"II": LEAD})
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(UserError, match=message):
        read_recording(header)


@pytest.mark.parametrize("name", ["big.csv", "big.edf", "big.hea"])
def test_an_oversized_file_is_refused_unread(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(17 * 2**30)
    with pytest.raises(UserError, match="the limit for such a file"):
        read_recording(tmp_path / name)


def pack_310(values):
    a, b, c = (values.reshape(-1, 3) & 0x3FF).T
    return np.column_stack([a << 1 | (c & 31) << 11, b << 1 | (c >> 5) << 11]).astype("<u2")


def pack_212(values):
    a, b = (values.reshape(-1, 2) & 0xFFF).T
    return np.column_stack([a & 255, a >> 8 | (b >> 8) << 4, b & 255]).astype("u1")


PACKERS = {
    8: lambda values: np.diff(values, prepend=values[0]).astype("i1"),
    24: lambda values: values.astype("<i4").view("u1").reshape(-1, 4)[:, :3],
    32: lambda values: values.astype("<i4"),
    61: lambda values: values.astype(">i2"),
    80: lambda values: (values + 128).astype("u1"),
    160: lambda values: (values + 32768).astype("<u2"),
    212: pack_212,
    310: pack_310,
    311: lambda values: ((values.reshape(-1, 3) & 0x3FF) << [0, 10, 20]).sum(axis=1).astype("<u4"),
}
BITS = {24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10, 508: 8, 524: 24}


@pytest.mark.parametrize("code", [*PACKERS, 508, 524])
def test_every_sample_format_reads_with_its_missing_samples(tmp_path, monkeypatch, code):
    monkeypatch.setattr("workers.ecg.io.wfdb.files.BLOCK", 499)
    values = np.rint(LEAD * 50).astype(np.int64)
    expected = values / 50
    if code in BITS:
        values[100], expected[100] = -(2 ** (BITS[code] - 1)), np.nan
    if code in PACKERS:
        (tmp_path / "a.dat").write_bytes(PACKERS[code](values).tobytes())
    else:
        scale = {"adc_gain": [50], "baseline": [0], "fmt": [str(code)]}
        wfdb.wrsamp("a", 500, ["mV"], ["II"], d_signal=values[:, None], write_dir=tmp_path, **scale)
    (tmp_path / "a.hea").write_text(
        f"a 1 500 3000\na.dat {code} 50 0 0 {values[0]} {values.sum() % 2**16} 0 II"
    )
    recording = read_recording(tmp_path / "a")
    assert recording.warnings == ()
    np.testing.assert_allclose(recording.signal[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "date"),
    [
        ("3000", "3000 2014-05-08 05:05:15", "2014-05-08"),
        ("3000", "3000 05-Feb-2020 11:39:16", "2020-02-05"),
        ("3000", "3000 05:05:15 1/05/2000", "2000-05-01"),
        ("a 1", "a.mat 1", None),
        ("a 1", "mitdb/100 1", None),
        ("a.dat", "training/A00/a.dat", None),
        ("a.dat", "C:\\data\\a.dat", None),
        ("a.dat", "/data/a.dat", None),
        ("16 1000 16 0", "16x1+0 1000.0(0.0)/mv 16 0.0", None),
    ],
)
def test_headers_as_the_challenges_spell_them(tmp_path, old, new, date):
    header = write_wfdb(tmp_path / "a", {"II": LEAD})
    header.write_text(header.read_text().replace(old, new, 1))
    source = open_source(str(tmp_path))
    recording = source.load(0)
    assert (source.names(), recording.date, recording.warnings) == (["a"], date, ())
    np.testing.assert_allclose(recording.signal[0], LEAD, atol=1e-6)


def test_an_undefined_format_in_any_signal_line_is_named(tmp_path):
    header = write_wfdb(tmp_path / "a", {"I": LEAD, "II": LEAD})
    header.write_text("a.dat 1 ".join(header.read_text().rsplit("a.dat 16 ", 1)))
    with pytest.raises(UserError, match="the format 1,"):
        read_recording(header)


def test_any_channel_can_be_chosen_by_name(tmp_path):
    write_wfdb(tmp_path / "a", {"Resp": -LEAD, "II": LEAD})
    recording = open_source(str(tmp_path), leads=["resp"]).load(0)
    assert recording.leads == ("II", "Resp")
    np.testing.assert_allclose(recording.signal, [LEAD, -LEAD], atol=1e-6)
