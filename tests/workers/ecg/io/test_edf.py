import datetime

import edfio
import numpy as np
import pytest

from tests.workers.ecg.support import make_lead
from workers.ecg.io.read import read_recording
from workers.errors import UserError

LEAD = make_lead()


def make_edf():
    signals = [
        edfio.EdfSignal(np.sin(np.arange(150.0)), 25, label="Resp", physical_dimension="mV"),
        edfio.EdfSignal(LEAD * 1000, 500, label="ECG II", physical_dimension="uV"),
        edfio.EdfSignal(LEAD[::2], 250, label="ECG V1", physical_dimension="mV"),
    ]
    return edfio.Edf(
        signals,
        patient=edfio.Patient(sex="F"),
        recording=edfio.Recording(startdate=datetime.date(2021, 3, 4)),
        annotations=[edfio.EdfAnnotation(1, None, "note")],
    ).to_bytes()


def read(tmp_path, content, name="a.EDF"):
    (tmp_path / name).write_bytes(content)
    return read_recording(tmp_path / name)


def test_edf_plus_gives_its_fastest_ecg_in_millivolts(tmp_path, monkeypatch):
    monkeypatch.setattr("workers.ecg.io.edf.BLOCK", 1700)
    recording = read(tmp_path, make_edf())
    assert (recording.fs, recording.leads, recording.date, recording.sex) == (
        500,
        ("ECG II",),
        "2021-03-04",
        "female",
    )
    np.testing.assert_allclose(recording.signal[0], LEAD, atol=1e-4)
    assert "ECG V1" in recording.warnings[0]


def test_bdf_reads_and_an_anonymous_date_is_none(tmp_path):
    content = edfio.Bdf([edfio.BdfSignal(LEAD, 500, label="EKG", physical_dimension="mV")]).to_bytes()
    recording = read(tmp_path, content, "a.bdf")
    np.testing.assert_allclose(recording.signal[0], LEAD, atol=1e-5)
    assert recording.date is None


def test_the_gaps_of_a_discontinuous_file_stay_gaps(tmp_path):
    content = (
        make_edf()
        .replace(b"EDF+C", b"EDF+D")
        .replace(b"+5\x14\x14", b"+8\x14\x14")
        .replace(b"+4\x14\x14", b"+7\x14\x14")
    )
    expected = np.concatenate([LEAD[:2000], np.full(1500, np.nan), LEAD[2000:]])
    np.testing.assert_allclose(read(tmp_path, content).signal[0], expected, atol=1e-4)


def test_a_file_that_was_never_closed_reads(tmp_path):
    content = make_edf()
    assert read(tmp_path, content[:236] + b"-1      " + content[244:-10]).seconds == 5


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[:-10], "claims 6 data records but holds 5"),
        (lambda content: content[:236] + b"99999999" + content[244:], "claims 99,999,999 data records"),
        (lambda content: content[:300], "is damaged"),
        (lambda content: b"time,II\n" * 100, "does not start with an EDF header"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, damage, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, damage(make_edf()))


@pytest.mark.parametrize("label", ["EEG EKG1-REF", "EEG ECG-LE", "POL EKG", "EKG-C3", "LL-RA"])
def test_ecg_is_found_among_eeg_channels(tmp_path, label):
    signals = [
        edfio.EdfSignal(LEAD, 500, label=name, physical_dimension="mV") for name in ("EEG FP1-REF", label)
    ]
    assert read(tmp_path, edfio.Edf(signals).to_bytes()).leads == (label,)


@pytest.mark.parametrize("samples", [0, 30])
def test_an_empty_annotation_channel_is_passed_over(tmp_path, samples):
    signal = edfio.EdfSignal(LEAD, 500, label="ECG", physical_dimension="mV")
    header = bytearray(edfio.Edf([signal], annotations=[]).to_bytes()[:768])
    header[696:704] = f"{samples:<8}".encode()
    records = [row.astype("<i2").tobytes() + bytes(2 * samples) for row in signal.digital.reshape(-1, 500)]
    np.testing.assert_allclose(read(tmp_path, header + b"".join(records)).signal, [LEAD], atol=1e-4)


def test_a_channel_that_is_asked_for_is_read_at_its_own_rate(tmp_path):
    (tmp_path / "a.edf").write_bytes(make_edf())
    recording = read_recording(tmp_path / "a.edf", leads=["V1"])
    assert (recording.fs, recording.leads, recording.other_channels) == (250, ("ECG V1",), ("Resp", "ECG II"))
