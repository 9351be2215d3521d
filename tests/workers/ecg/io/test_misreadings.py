"""Files that could be taken for something else than they are, and those that would cost gigabytes."""

import copy
import datetime
import gzip
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import edfio
import numpy as np
import pandas as pd
import pydicom
import pytest

from tests.workers.ecg.faults import make_beats
from tests.workers.ecg.io import writers
from tests.workers.ecg.io.test_formats import REFUSE_UNDER_A_CAP
from tests.workers.ecg.io.writers import LEADS, MICROVOLTS
from workers.ecg.io.read import read_recording
from workers.ecg.leads import choose_lead, find_leads, names_ecg, normalise_lead
from workers.errors import UserError

HEARTS = [np.round(make_beats(rate, fs=500)[0][:5000], 3) for rate in (58, 71, 93)]


def spell(values, separator=","):
    return separator.join(map(str, values))


def read_rows(folder, rows, fs=500):
    (folder / "a.csv").write_text("\n".join(rows))
    return read_recording(folder / "a.csv", fs)


@pytest.mark.parametrize(
    "row",
    [
        "{samples}",
        "person{n},{samples}",
        "ecg,{samples}",
        "II,{samples}",
        "2024-03-1{n},{samples}",
        '{n},ecg,500,"{samples}"',
        '{n},"[{samples}]",sinus',
    ],
)
def test_recordings_in_rows_are_not_leads(tmp_path, row):
    with pytest.raises(UserError, match="holds 3 recordings, one a row"):
        read_rows(tmp_path, [row.format(n=n, samples=spell(heart)) for n, heart in enumerate(HEARTS)])


@pytest.mark.parametrize("row", ["{samples}", "V{n},{samples}", '7,V{n},"{samples}"'])
def test_leads_in_rows_are_read(tmp_path, row):
    leads = [HEARTS[0], -0.5 * HEARTS[0]]
    recording = read_rows(tmp_path, [row.format(n=n, samples=spell(lead)) for n, lead in enumerate(leads, 1)])
    np.testing.assert_allclose(recording.signal, leads, atol=1e-6)


def test_recordings_in_a_matrix_or_a_frame_do_not_pass_in_silence(tmp_path):
    np.save(tmp_path / "a.npy", HEARTS)
    assert "do not coincide" in read_recording(tmp_path / "a.npy", 500).warnings[-1]
    pd.DataFrame({"patient_id": [4, 5, 6], "ecg": HEARTS}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(UserError, match="3 recordings, one a row: they differ in 'patient_id'"):
        read_recording(tmp_path / "a.parquet", 500)


@pytest.mark.parametrize("separator", ",; ")
def test_the_cells_around_a_packed_recording_are_facts(tmp_path, separator):
    row = f'"2024-03-14 09:15:02",500,10,"{spell(HEARTS[0], separator)}",7'
    recording = read_rows(tmp_path, ["date,frequency,duration,signal,device", row], fs=None)
    assert (recording.fs, recording.date) == (500, "2024-03-14")
    np.testing.assert_allclose(recording.signal, HEARTS[:1], atol=1e-6)


@pytest.mark.parametrize(
    ("rows", "fs"),
    [
        (["RR-interval [ms]", "{rr}"], None),
        (["timestamp;HR;RR_ms", "{t};75;{rr}"], 250),
        (["time,IBI", "{t},0.{rr}"], None),
        (["", "{rr}"], None),
        (["", "{rr}"], 250),
        (["time (s),value", "{t},{rr}"], None),
    ],
)
def test_rr_intervals_are_named(tmp_path, rows, fs):
    intervals = np.rint(800 + 40 * np.sin(np.arange(600) / 3)).astype(int)
    lines = [rows[1].format(rr=rr, t=t) for rr, t in zip(intervals, intervals.cumsum() / 1000, strict=True)]
    with pytest.raises(UserError, match=r"RR intervals.* not ECG.*--rr-intervals"):
        read_rows(tmp_path, [rows[0], *lines], fs)


@pytest.mark.parametrize("suffix", ["csv", "npy", "parquet"])
def test_a_beat_a_row_is_named(tmp_path, suffix):
    frame, path = (
        pd.DataFrame(np.tile(HEARTS[0][250:437], (150, 1))).rename(columns=str),
        tmp_path / f"a.{suffix}",
    )
    {"csv": frame.to_csv, "npy": lambda _: np.save(path, frame), "parquet": frame.to_parquet}[suffix](path)
    with pytest.raises(UserError, match="If each row is one beat"):
        read_recording(path, 125)


def test_a_bids_table_inherits_from_sidecars_above_it(tmp_path):
    path = tmp_path / "sub-01/beh/sub-01_task-rest_physio.tsv.gz"
    path.parent.mkdir(parents=True)
    path.write_bytes(gzip.compress("".join(f"0\t{1000 * value}\n" for value in HEARTS[0]).encode()))
    general = {"SamplingFrequency": 100, "Columns": ["trigger", "cardiac"], "cardiac": {"Units": "uV"}}
    (tmp_path / "task-rest_physio.json").write_text(json.dumps(general))
    (tmp_path / "task-run_physio.json").write_text("not for this file")
    own = path.with_name("sub-01_task-rest_physio.json")
    own.write_text('{"SamplingFrequency": 500}')
    recording = read_recording(path)
    assert (recording.fs, recording.leads) == (500, ("cardiac",))
    np.testing.assert_allclose(recording.signal, HEARTS[:1], atol=1e-6)
    own.write_text('{"Columns": ["cardiac"]}')
    with pytest.raises(UserError, match="has 2 columns, but Columns"):
        read_recording(path)


@pytest.mark.parametrize("claimed", [1000, 2000])
def test_ishne_gives_its_facts_and_its_lead_faults(tmp_path, claimed):
    samples, path = MICROVOLTS.copy(), tmp_path / "a.ecg"
    samples[0, 5] = -(2**14)
    writers.write_ishne(path, samples, codes=(1, 6), claimed=claimed)
    recording = read_recording(path)
    assert (recording.leads, recording.warnings) == (("ECG 1", "II"), ())
    assert (recording.date, recording.sex, recording.age) == ("2024-03-14", "female", 43)
    assert np.argwhere(np.isnan(recording.signal)).tolist() == [[0, 5]]
    path.write_bytes(path.read_bytes().replace(b"free", b"tree"))
    assert "checksum" in read_recording(path).warnings[0]
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(UserError, match="but holds 900"):
        read_recording(path)


def read_dicom(folder, change):
    writers.write_dicom(folder / "a.dcm", change=lambda dataset: change(dataset.WaveformSequence))
    return read_recording(folder / "a.dcm")


def test_dicom_groups_of_one_lead_follow_each_other_unless_they_are_copies(tmp_path):
    def add_reversed(groups):
        groups.append(copy.deepcopy(groups[1]))
        groups[2].WaveformData = np.frombuffer(groups[1].WaveformData, "<i4")[::-1].tobytes()

    recording = read_dicom(tmp_path, add_reversed)
    expected = np.hstack([LEADS, np.full((2, 50), np.nan), LEADS[:, ::-1]])
    np.testing.assert_allclose(recording.signal, expected, atol=1e-3)
    assert "one after the other" in recording.warnings[0]
    copied = read_dicom(tmp_path, lambda groups: groups.append(copy.deepcopy(groups[1])))
    assert (copied.seconds, copied.warnings) == (2, ())


def test_a_derived_dicom_group_is_no_rhythm_unless_it_is_long(tmp_path):
    def leave_derived(groups, rate="500"):
        del groups[0], groups[0].MultiplexGroupLabel
        groups[0].WaveformOriginality, groups[0].SamplingFrequency = "DERIVED", rate

    with pytest.raises(UserError, match=r"no rhythm waveform.*derived median"):
        read_dicom(tmp_path, leave_derived)
    assert "only derived" in read_dicom(tmp_path, lambda groups: leave_derived(groups, "250")).warnings[0]


def set_on_lead_two(**fields):
    return lambda groups: groups[1].ChannelDefinitionSequence[1].update(writers.make_dataset(**fields))


@pytest.mark.parametrize(
    ("status", "leads", "warning"),
    [
        ("OK", 2, ""),
        ("DISCONNECTED", 1, "'II' as disconnected, so it is left out"),
        (["UNZEROED", "TEST DATA"], 1, "left out"),
        ("QUESTIONABLE", 2, "'II' as questionable."),
        ("UNCALIBRATED", 2, "raw units"),
    ],
)
def test_dicom_s_channel_status_counts(tmp_path, status, leads, warning):
    recording = read_dicom(tmp_path, set_on_lead_two(ChannelStatus=status))
    assert len(recording.leads) == leads and bool(recording.warnings) == bool(warning)
    assert warning in " ".join(recording.warnings)


def test_dicom_s_channel_offset_and_skew_move_a_lead(tmp_path):
    signal = read_dicom(tmp_path, set_on_lead_two(ChannelOffset="0.1", ChannelSampleSkew="2")).signal
    np.testing.assert_allclose([signal[0, :-52], signal[1, 52:]], LEADS, atol=1e-3)


def test_edf_gives_an_age_and_has_its_unit_checked(tmp_path):
    edfio.Edf(
        [edfio.EdfSignal(1000 * HEARTS[0], 500, label="ECG", physical_dimension="mV")],
        patient=edfio.Patient(birthdate=datetime.date(1980, 4, 3)),
        recording=edfio.Recording(startdate=datetime.date(2024, 3, 14)),
    ).write(tmp_path / "a.edf")
    recording = read_recording(tmp_path / "a.edf")
    assert recording.age == 43 and "Check that its unit is mV" in recording.warnings[0]


@pytest.mark.parametrize(
    "name", ["-aVR", "\N{MINUS SIGN}aVR", "ECG -aVR", "Lead (-aVR)", "aVRneg", "neg_aVR"]
)
def test_an_inverted_lead_is_another_lead(name):
    assert names_ecg(name) and normalise_lead(name) == "-avr"
    assert find_leads([name, "ECG-aVR", "I"], ["aVR", "-avr"]) == [1, 0]
    assert normalise_lead("ECG - aVR") == "avr"


def test_a_table_s_inverted_lead_is_not_given_for_the_upright_one(tmp_path):
    recording = read_rows(tmp_path, ["-aVR,I", *(f"{value},{value}" for value in HEARTS[0])])
    with pytest.raises(UserError, match=r"no lead 'aVR'\. Choose one of its leads: -aVR, I"):
        choose_lead(recording, "aVR")


def write_costly(folder):
    """Write small files that would take gigabytes or minutes. Return what each one's refusal must say."""
    writers.write_workbook(folder / "whole.xlsx")
    changes = {
        "wide.xlsx": ("sheet2.xml", b"</sheetData>", b"<row>" + b"<c/>" * 10**6 + b"</row>"),
        "full.xlsx": ("sheet2.xml", b"</sheetData>", (b"<row>" + b"<c/>" * 10**4 + b"</row>") * 150),
        "merged.xlsx": ("sheet2.xml", b"</worksheet>", b"<a/>" * 10**6),
        "styles.xlsx": ("styles.xml", b"</cellXfs>", b"<xf/>" * 700_000),
    }
    with zipfile.ZipFile(folder / "whole.xlsx") as whole:
        for name, (part, place, filling) in changes.items():
            with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED) as archive:
                for member in whole.namelist():
                    content = whole.read(member)
                    archive.writestr(
                        member, content.replace(place, filling + place) if member.endswith(part) else content
                    )

    writers.write_dicom(folder / "a.dcm", pydicom.uid.DeflatedExplicitVRLittleEndian)
    content = (folder / "a.dcm").read_bytes()
    meta = content[: 144 + struct.unpack_from("<I", content, 140)[0]]
    items = b"\xfe\xff\x00\xe0\0\0\0\0" * 10**6
    for name, length in (("items.dcm", 2**32 - 1), ("counted.dcm", len(items))):
        sequence = struct.pack("<HH4sI", 0x5400, 0x100, b"SQ", length) + items
        (folder / name).write_bytes(meta + zlib.compress(sequence, wbits=-15))
    (folder / "zeros.dcm").write_bytes(meta + zlib.compress(bytes(2**24), wbits=-15))

    weeks = 20 * 86_400
    writers.write_dicom(
        folder / "late.dcm",
        change=lambda dataset: set_on_lead_two(ChannelOffset=weeks)(dataset.WaveformSequence),
    )
    rows = (f"{n / 500 + weeks * (n > 2000):.3f},{value}" for n, value in enumerate(HEARTS[0]))
    (folder / "jump.csv").write_text("\n".join(["time (s),II (mV)", *rows]))
    edf = edfio.Edf(
        [edfio.EdfSignal(HEARTS[0], 500, label="ECG")], annotations=[edfio.EdfAnnotation(0, None, "x" * 20)]
    )
    late = edf.to_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+9\x14\x14" + bytes(6), b"+1728009\x14\x14")
    (folder / "jump.edf").write_bytes(late)
    return (
        {"wide.xlsx": "a row of more cells", "full.xlsx": "tags in so small a file"}
        | dict.fromkeys(["merged.xlsx", "styles.xlsx"], "tags in its part")
        | dict.fromkeys(["items.dcm", "counted.dcm", "zeros.dcm"], "elements and items")
        | dict.fromkeys(["late.dcm", "jump.csv", "jump.edf"], "its time jumps")
    )


def read_under_caps(paths):
    """Return what each file gives, under caps on memory, processor time and the size of any new file."""
    script = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2**26, 2**26))" + REFUSE_UNDER_A_CAP
    command = [sys.executable, "-c", script, *paths]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_small_files_that_would_cost_gigabytes_are_refused(tmp_path):
    expected = write_costly(tmp_path)
    for message, cause in zip(
        read_under_caps(tmp_path / name for name in expected), expected.values(), strict=True
    ):
        assert cause in message


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_the_reported_oversize_files_are_refused(shared):
    messages = read_under_caps((shared / "formats/oversize").iterdir())
    assert len(messages) == 3 and all("which is the limit" in message for message in messages)
