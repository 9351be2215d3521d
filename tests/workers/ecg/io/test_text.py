import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.workers.ecg.io.tables import LEAD, read
from workers.ecg.beats.offline_detector import find_beats
from workers.ecg.io.read import read_recording
from workers.errors import UserError

BREATH = np.sin(np.arange(len(LEAD)) / 300)


def comma(text):
    return text.replace(".", ",")


@pytest.mark.parametrize(
    ("name", "fs"),
    [
        ("text/adc_no_rate.csv", 500),
        ("text/apple_watch.csv", 512),
        ("text/biosppy.txt", 500),
        ("text/opensignals.txt", 1000),
        ("text/physiobank_export.csv", 500),
        ("text/plain.csv", 500),
        ("text/polar_h10.txt", 130),
        ("text/spreadsheet_de.csv", 500),
        ("two_rates.edf", 500),
    ],
)
def test_every_layout_gives_the_same_beats(shared, name, fs):
    recording = read_recording(shared / "formats" / name, 500 if "no_rate" in name else None)
    beats = find_beats(recording.signal[0], recording.fs) / recording.fs
    assert (recording.fs, recording.seconds, len(recording.leads), len(beats)) == (fs, 20, 1, 24)
    assert beats[[0, -1]] == pytest.approx([0.70, 19.65], abs=0.01)
    assert np.ptp(recording.signal) == pytest.approx(1.22, abs=0.1)
    assert ("raw units" in "".join(recording.warnings)) == any(
        part in name for part in ("adc", "biosppy", "open")
    )


def test_the_kaggle_layout_gives_the_labels_of_the_atr_file(shared, tmp_path):
    original = read_recording(shared / "data/mitdb/100")
    rows = np.rint(original.signal[:, :7200].T * 200 + 1024).astype(int).tolist()
    lines = ["'sample #','MLII','V5'", *(f"{i},{one},{other}" for i, (one, other) in enumerate(rows))]
    (tmp_path / "100.csv").write_text("\n".join(lines))
    (tmp_path / "100annotations.txt").symlink_to(shared / "formats/text/100annotations.txt")
    recording = read_recording(tmp_path / "100.csv", 360)
    inside = original.labels.samples < 7200
    assert (recording.name, recording.leads) == ("100", ("MLII", "V5"))
    assert recording.labels.samples.tolist() == original.labels.samples[inside].tolist()
    assert recording.labels.symbols.tolist() == original.labels.symbols[inside].tolist()
    with pytest.raises(UserError, match="beat labels, not a signal"):
        read_recording(tmp_path / "100annotations.txt")


LAYOUTS = {
    "volts": ("Time (s),II (V)", lambda i, v: f"{i / 500},{v / 1000:.6e}"),
    "units row": ("t,Lead II\nms,µV", lambda i, v: f"{2 * i},{v * 1000:.0f}"),
    "units only": ("ms,mV", lambda i, v: f"{2 * i},{v}"),
    "unit in name": ("time_ms,ecg_uV", lambda i, v: f"{2 * i},{v * 1000:.0f}"),
    "no time unit": ("timestamp,ecg", lambda i, v: f"{1_700_000_000_000 + 2 * i},{v}"),
    "no headings": ("", lambda i, v: f"{i / 500:.3f},{v}"),
    "numpy": ("# time ECG", lambda i, v: f"{i / 500:.18e} {v:.18e}"),
    "pandas": (",time,II", lambda i, v: f"{i},{i / 500},{v}"),
    "pandas, no names": ("fs=500\n0,1", lambda i, v: f"{BREATH[i]:.3f},{v}"),
    "aligned": ("  Elapsed time    ECG I\n  (seconds)    (mV)", lambda i, v: f"{i / 500:10.3f} {v:10.3f}"),
    "ecg last": ("Resp,time,ABP,II", lambda i, v: f"{BREATH[i]:.3f},{i / 500},{90 + BREATH[i]:.1f},{v}"),
    "unnamed ecg": ("time,a,b,c", lambda i, v: f"{i / 500},{i % 16},{BREATH[i]:.3f},{v}"),
    "words": ("who,time,II,note", lambda i, v: f'Ann,{i / 500},{v},"a, b"'),
    "quoted commas": ("time,II", lambda i, v: comma(f'"{i / 500:.3f}"') + "," + comma(f'"{v:.3f}"')),
    "thousands": ("Zeit [ms];EKG [µV]", lambda i, v: f"{2 * i:,};{v * 1000:,.0f}".replace(",", ".")),
    "german watch": (
        "Name,\nMessrate,500 Hertz\n\nAbleitung,Ableitung I\nEinheit,µV\n",
        lambda i, v: comma(f"{v * 1000:.3f}"),
    ),
    "one column": ("Sampling frequency: 0.5 kHz\nECG", lambda i, v: f"{v}"),
    "facts above": ("Sample rate,500\nAge,45", lambda i, v: f"{i},{v}"),
    "midnight": (
        "clock;II",
        lambda i, v: f"{'23:59' if i < 500 else '00:00'}:{(59 + i / 500) % 60:06.3f};{v}",
    ),
    "new year": ("when,II", lambda i, v: f"{np.datetime64('2020-12-31T23:59:59.000') + 2 * i}+01:00,{v}"),
    "whole seconds": ("time,II", lambda i, v: f"10:00:{(i + 123) // 500:02d},{v}"),
    "blank rows": ("time,II\n", lambda i, v: f"{i / 500},{v}" + "\n\n,\n# note\ntime,II" * (i % 700 == 699)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_like_them_give_the_same_samples(tmp_path, layout):
    recording = read(tmp_path, *LAYOUTS[layout])
    assert recording.fs == 500
    np.testing.assert_allclose(recording.signal, [LEAD], atol=1e-6)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    case=st.sampled_from([str, str.lower, lambda text: text.replace("µ", "u").upper()]),
    title=st.sampled_from(["", "Ruhe-EKG von Jörg\n\n", "sep=;\n", "Export 2024-01-02 10:00\n"]),
    end=st.sampled_from(["", "\r", " "]),
    quote=st.sampled_from(["", '"', "'"]),
    trailing=st.booleans(),
)
def test_how_a_file_is_saved_changes_nothing(
    tmp_path_factory, encoding, marks, case, title, end, quote, trailing
):
    separator, decimal = marks

    def join(*cells):
        return separator.join(quote + cell + quote for cell in cells) + separator * trailing + end

    recording = read(
        tmp_path_factory.mktemp("saved"),
        title + case(join("Time [s]", "Lead II [µV]")),
        lambda i, v: join(f"{i / 500:.3f}".replace(".", decimal), f"{v * 1000:.1f}".replace(".", decimal)),
        encoding=encoding,
    )
    assert (recording.fs, recording.leads[0].lower(), recording.warnings) == (500, "lead ii", ())
    np.testing.assert_allclose(recording.signal, [LEAD], atol=1e-6)


@pytest.mark.parametrize("fs", [128, 360, 512, 977, 1024])
def test_times_rounded_to_milliseconds_give_the_rate_and_no_gap(tmp_path, fs):
    recording = read(tmp_path, "time,II", lambda i, v: f"{i / fs:.3f},{v}")
    assert (recording.fs, recording.signal.shape) == (fs, (1, len(LEAD)))


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,II", lambda i, v: None if 700 <= i < 900 else f"{i / 500},{v}"),
        ("sample,II", lambda i, v: None if 700 <= i < 900 else f"{i},{v}"),
        ("time,II", lambda i, v: f"{i / 500},{['', '-', '#N/A'][i % 3] if 700 <= i < 900 else v}"),
        ("II", lambda i, v: "NaN" if 700 <= i < 900 else f"{v}"),
    ],
)
def test_missing_samples_become_a_gap_of_their_length(tmp_path, monkeypatch, head, row):
    monkeypatch.setattr("workers.ecg.io.decode._BLOCK_CHARACTERS", 3000)
    expected = LEAD.copy()
    expected[700:900] = np.nan
    np.testing.assert_allclose(read(tmp_path, head, row, 500).signal[0], expected, atol=1e-6)


def test_raw_units_are_scaled_by_the_stated_rule(tmp_path):
    recording = read(tmp_path, "ECG", lambda i, v: f"{2048 + v * 1000:.0f}", 500)
    assert np.median(np.ptp(recording.signal.reshape(-1, 1000), axis=1)) == pytest.approx(1)
    assert "median swing in 2 s" in recording.warnings[0]


def test_a_unit_that_cannot_be_right_is_questioned(tmp_path):
    assert "unlike ECG" in read(tmp_path, "time,II [V]", lambda i, v: f"{i / 500},{v}").warnings[0]


@pytest.mark.parametrize(
    ("head", "row", "message"),
    [
        ("II", lambda i, v: f"{v}", "no sampling rate.*--fs"),
        ("time,II", lambda i, v: f"{i},{v}", "no sampling rate"),
        ("Notch: 50 Hz\nsample,II", lambda i, v: f"{2 * i},{v}", "no sampling rate"),
        ("fs: 250\ntime,II", lambda i, v: f"{i / 500},{v}", "states 250 Hz, but its times give 500"),
        ("time,II", lambda i, v: f"{i % 1500 / 500},{v}", "runs backwards, to 0 at sample 1501"),
        ("time,II", lambda i, v: f"{i / 500 + 1e9 * (i > 1500)},{v}", "the limits are 31 days"),
        (
            "time,II",
            lambda i, v: f"{i / 500},{'1.2.3' if i % 9 == 8 else v}",
            "line 10: '1.2.3' is not a number",
        ),
        (
            "time,II",
            lambda i, v: f"{i / 500},{comma(str(v)) if i > 1700 else v}",
            "line 1703: .* has 3 cells",
        ),
        ("time,II", lambda i, v: comma(f"{i / 500:.3f},{v:.3f}"), "2 headings .* for 4 columns"),
        (
            "",
            lambda i, v: f"{500 + v * 100:.0f},{700 + v * 100:.0f}",
            "two numbers, or one with a decimal comma",
        ),
        ("time,Resp", lambda i, v: f"{i / 500},{v}", "no ECG channel"),
        ("time,value", lambda i, v: f"{i / 500},{BREATH[i]:.3f}", "named as ECG or looks like it"),
        ("", lambda i, v: ",".join([str(v)] * 188) if i < 50 else None, "188 columns"),
        ("", lambda i, v: "a" * 70_000 if i == 0 else None, "a line of over"),
        ("", lambda i, v: "0.1," * 600 if i < 200 else None, "over 128 long rows"),
        (
            "# Sampling Rate (Hz):= 1000\n# Labels:= RRI",
            lambda i, v: f"{800 + v}",
            "no ECG channel, only: RRI",
        ),
        ("time,II", lambda i, v: None, "no rows of samples"),
        ("\x03\x04", lambda i, v: None, "binary data"),
    ],
)
def test_what_cannot_be_read_surely_is_refused_with_the_cause(tmp_path, head, row, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, head, row)
