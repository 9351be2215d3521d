"""Time columns as loggers write them, and the lines that loggers write between the samples."""

import numpy as np
import pytest

from tests.workers.ecg.io.tables import read_rows
from tests.workers.ecg.support import make_lead
from workers.errors import UserError

LEAD = make_lead(seconds=10)
ROWS = np.arange(len(LEAD))


def read(folder, times, kept=None, head="time [s],ECG [mV]", fs=None):
    kept = ROWS if kept is None else kept
    return read_rows(folder, [head, *(f"{times[i]},{LEAD[i]}" for i in kept)], fs)


def assert_reads(recording, fs, lost=()):
    expected = LEAD.copy()
    expected[list(lost)] = np.nan
    assert recording.fs == fs
    np.testing.assert_allclose(recording.signal, [expected], atol=1e-6)


def stamp(style, fs, packet, seed):
    """The time of each row, in seconds."""
    chance, packets = np.random.default_rng(seed), ROWS // packet
    late = chance.uniform(0, 0.3 * packet / fs, packets[-1] + 1)[packets]
    sent = (packets + 1) * packet / fs
    return {
        "exact": ROWS / fs,
        "milliseconds": np.round(ROWS / fs, 3),
        "jittered": ROWS / fs + chance.uniform(-0.3, 0.3, len(ROWS)) / fs,
        "packet start": packets * packet / fs,
        "packet end": np.round(sent - 1 / fs, 3),
        "first row only": np.where(ROWS % packet, "", (ROWS / fs).astype(str)),
        "packet arrival": np.round(sent + late, 3),
        "bursts": sent + late + ROWS % packet * 2e-5,
        "bursts in milliseconds": np.round(sent + late + ROWS % packet * 5e-5, 3),
    }[style]


@pytest.mark.parametrize(
    "style",
    [
        *("exact", "milliseconds", "jittered", "packet start", "packet end", "first row only"),
        *("packet arrival", "bursts", "bursts in milliseconds"),
    ],
)
@pytest.mark.parametrize(("fs", "packet"), [(130, 73), (250, 10), (500, 50), (360, 20)])
def test_lost_packets_are_gaps_at_the_true_rate(tmp_path, style, fs, packet):
    for seed, packets in enumerate([[], [9, 30, 31, 55]]):
        is_lost = np.isin(ROWS // packet, packets)
        assert_reads(read(tmp_path, stamp(style, fs, packet, seed), ROWS[~is_lost]), fs, ROWS[is_lost])


@pytest.mark.parametrize("style", ["exact", "packet start", "bursts"])
def test_a_link_that_loses_one_packet_in_eight_keeps_its_rate(tmp_path, style):
    packets = np.random.default_rng(0).choice(np.arange(2, 240), 30, replace=False)
    is_lost = np.isin(ROWS // 20, packets)
    assert_reads(read(tmp_path, stamp(style, 250, 20, 0), ROWS[~is_lost]), 250, ROWS[is_lost])


@pytest.mark.parametrize("fs", [250, 360, 500])
def test_single_lost_rows_do_not_lower_the_rate(tmp_path, fs):
    lost = np.random.default_rng(0).choice(ROWS[5:-5], 100, replace=False)
    assert_reads(read(tmp_path, np.round(ROWS / fs, 3), np.setdiff1d(ROWS, lost)), fs, lost)


def test_gaps_and_repeats_are_found_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("workers.ecg.io.decode._BLOCK_CHARACTERS", 4000)
    monkeypatch.setattr("workers.ecg.io.text.repeats._HELD_ROWS", 200)
    monkeypatch.setattr("workers.ecg.io.text.timeline._STRETCH", 300)
    lost = ROWS[ROWS % 330 > 320]
    parts = np.split(np.setdiff1d(ROWS, lost), [1000, 1100, 3000, 3150])
    kept = np.concatenate([parts[0], parts[1], parts[1], parts[2], parts[3], parts[3], parts[4]])
    assert_reads(read(tmp_path, ROWS / 250, kept), 250, lost)


def test_rows_that_waited_in_a_buffer_are_no_gap(tmp_path):
    times = ROWS / 250
    times[1000:1300] = times[1300] - np.arange(300, 0, -1) * 1e-5
    assert_reads(read(tmp_path, times), 250)


@pytest.mark.parametrize("fs", [100, 250, 500])
def test_a_clock_that_ticks_64_times_a_second_gives_the_rate(tmp_path, fs):
    assert_reads(read(tmp_path, np.round(np.floor(ROWS / fs * 64) / 64, 3)), fs)


def test_a_given_rate_outweighs_times_of_arrival(tmp_path):
    assert_reads(read(tmp_path, stamp("bursts", 250, 20, 0), fs=251), 251)
    recording = read(tmp_path, stamp("bursts", 250, 20, 0), fs=500)
    assert_reads(recording, 500)
    assert "give 250 Hz" in recording.warnings[0]


@pytest.mark.parametrize("style", ["exact", "packet end"])
@pytest.mark.parametrize("again", [(1000, 1050), (900, 1050), (950, 1000)])
def test_a_packet_that_is_written_twice_counts_once(tmp_path, style, again):
    recording = read(tmp_path, stamp(style, 250, 50, 0), np.r_[:1050, slice(*again), 1050 : len(ROWS)])
    assert_reads(recording, 250)
    assert recording.warnings == (f"Left out {again[1] - again[0]} rows that the file repeats.",)


@pytest.mark.parametrize("copies", [2, 3, 1 + (ROWS % 7 == 0)])
def test_rows_that_are_logged_again_count_once(tmp_path, copies):
    assert_reads(read(tmp_path, ROWS / 250, np.repeat(ROWS, copies)), 250)
    assert_reads(read(tmp_path, ROWS, np.repeat(ROWS, copies), "sample,ECG [mV]", 250), 250)


@pytest.mark.parametrize(("head", "bits", "step"), [("millis", 16, 4), ("micros", 32, 4000)])
def test_a_timer_may_roll_over(tmp_path, head, bits, step):
    assert_reads(read(tmp_path, (ROWS - 999) * step % 2**bits, head=f"{head},ECG [mV]"), 250)


@pytest.mark.parametrize(("head", "times"), [("Tid,EKG", ROWS / 250), ("0,0.1", 4 * ROWS + 4)])
def test_a_column_that_rises_like_a_time_gives_a_rate_with_a_warning(tmp_path, head, times):
    recording = read(tmp_path, times, head=head)
    assert recording.fs == 250
    assert "rises like a time" in recording.warnings[0]


def test_a_spreadsheet_counts_time_in_days(tmp_path):
    assert_reads(read(tmp_path, 45365.4 + ROWS / 250 / 86_400, head="time,ECG [mV]"), 250)


@pytest.mark.parametrize(
    ("head", "sample", "other"),
    [
        ("time,source,value", "{t},ECG,{v}", "{u},Heart Rate,73"),
        ("time,kind,x,y,z", "{t},ECG,{v}", "{u},ACC,1.5,2.5,3.5"),
        ("time,tipo,valor", "{t},sinal,{v}", "{u},pulso,73"),
        ("time,type,value", "{t},1,{v}", "{u},2,73"),
        ("time,ecg,hr", "{t},{v},", "{u},,73"),
        ("time,ecg", "{t},{v}", "HR,73"),
        ("time,ecg", "{t},{v}", "{u},HR,73"),
        ("time,ecg", "{t},{v}", "{u},battery low"),
        ("", "ECG,{t},{v}", "RR,{u},820"),
        ("fs=250", "{v}", "BPM: 73"),
    ],
)
@pytest.mark.parametrize("every", [10, 250])
def test_rows_of_another_kind_are_no_samples(tmp_path, head, sample, other, every):
    rows = [head]
    for i, v in enumerate(LEAD):
        rows += [sample.format(t=i / 250, v=v)] + [other.format(u=(i + 0.5) / 250)] * (i % every == 5)
    recording = read_rows(tmp_path, rows)
    assert_reads(recording, 250)
    assert any(warning.startswith(("Left out", "Skipped")) for warning in recording.warnings)


def test_a_long_table_gives_each_of_its_leads(tmp_path):
    rows = [
        f"{i / 250},{name},{k * v},mV"
        for i, v in enumerate(LEAD)
        for k, name in enumerate(["I", "II", "Resp"], 1)
    ]
    recording = read_rows(tmp_path, ["time,channel,value,unit", *rows])
    assert (recording.fs, recording.leads, recording.other_channels) == (250, ("I", "II"), ("Resp",))
    np.testing.assert_allclose(recording.signal, [LEAD, 2 * LEAD], atol=1e-6)


@pytest.mark.parametrize("words", [("I", "II", "III"), ("ecg_0.dat", "ecg_1.dat", "ecg_2.dat")])
@pytest.mark.parametrize("heading", ["ECG", "value"])
def test_a_column_of_phases_or_files_drops_no_row(tmp_path, words, heading):
    rows = [f"{i / 250},{words[i // 1700]},{v}" for i, v in enumerate(LEAD)]
    assert_reads(read_rows(tmp_path, [f"time,part,{heading}", *rows]), 250)


def test_packets_that_overtook_each_other_are_put_in_order(tmp_path):
    assert_reads(read(tmp_path, ROWS / 250, np.r_[:1000, 1020:1040, 1000:1020, 1040 : len(ROWS)]), 250)


def test_a_column_of_beat_labels_drops_no_row(tmp_path):
    rows = [f"{i / 250},{v},{'V' if i % 200 < 20 else 'N'}" for i, v in enumerate(LEAD)]
    assert_reads(read_rows(tmp_path, ["time,value,type", *rows]), 250)


@pytest.mark.parametrize("at", [2, 12, 700])
@pytest.mark.parametrize("line", ["40", "04,0.5", "{t},37820008,373", "x\u00e9%&", "{t},oops", "{t},"])
def test_a_garbled_line_costs_one_sample(tmp_path, at, line):
    rows = [f"{20_000 + 4 * i},{v}" for i, v in enumerate(LEAD)]
    rows[at] = line.format(t=20_000 + 4 * at)
    assert_reads(read_rows(tmp_path, ["millis,ecg [mV]", *rows]), 250, [at])


def test_lines_that_are_cut_at_either_end_of_the_file_are_left_out(tmp_path):
    rows = [f"{20_000 + 4 * i},{v}" for i, v in enumerate(LEAD)]
    recording = read_rows(tmp_path, ["millis,ecg [mV]", "96,0.5", *rows, "40"])
    assert_reads(recording, 250)
    assert recording.warnings == ("Left out 2 rows whose time is out of line.",)


@pytest.mark.parametrize("mark", ["!", "***"])
@pytest.mark.parametrize("row", ["{v}", "{t},{v}"])
def test_a_mark_for_a_lead_that_is_off_is_a_gap(tmp_path, mark, row):
    lost = range(1400, 2400)
    rows = [mark if i in lost else row.format(t=i / 250, v=v) for i, v in enumerate(LEAD)]
    recording = read_rows(tmp_path, rows, 250)
    assert_reads(recording, 250, lost)
    assert recording.warnings[0].startswith("Skipped 1,000 lines")


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_a_comment_in_a_row_costs_nothing(tmp_path, separator):
    rows = [
        f"{i / 250}{separator}{v}" + f"{separator}#* stand up 2 min" * (i == 800) for i, v in enumerate(LEAD)
    ]
    assert_reads(read_rows(tmp_path, rows), 250)


@pytest.mark.parametrize("every", [100, 10**6])
def test_rows_may_leave_out_their_empty_last_cells(tmp_path, every):
    rows = [f"{i * 4_000_000},{v}" + ",73,820" * (i % every == 99) for i, v in enumerate(LEAD)]
    assert_reads(read_rows(tmp_path, ["time,ecg,hr,rr,marker", *rows]), 250)


def test_time_that_goes_back_to_other_samples_is_refused(tmp_path):
    with pytest.raises(UserError, match="runs backwards"):
        read(tmp_path, (ROWS - 50 * (ROWS > 1000)) / 250)
