"""Times of standard input: its time column, and its silences. The clock is the test's own."""

import numpy as np
import pytest

from orchestrator.monitor.blocks import Gap
from orchestrator.monitor.feeds import InputOptions, Sensor
from workers.errors import UserError

FS = 250
ROWS = np.arange(20 * FS)
JITTER = np.random.default_rng(0).uniform(0, 0.02, len(ROWS))

# For each kind of column: its heading, each row's cell, and by how many samples a gap may be misjudged.
CLOCKS = {
    "seconds": ("time", lambda n: f"{n / FS:.3f}", 0),
    "ms": ("t (ms)", lambda n: f"{4 * n}", 0),
    "unstated unit": ("timestamp", lambda n: f"{1_700_000_000_000 + 4 * n}", 0),
    "no heading": (None, lambda n: f"{n / FS:.3f}", 0),
    "counter": ("sample", str, 0),
    "clock": (
        None,
        lambda n: f"{(23 + (t := 3590 + n / FS) // 3600) % 24:02.0f}:{t // 60 % 60:02.0f}:{t % 60:06.3f}",
        0,
    ),
    "whole seconds": ("time (s)", lambda n: f"{(n + 100) // FS}", 0),
    "packets": ("time", lambda n: f"{n // 25 / 10 + JITTER[n // 25 % len(ROWS)]:.4f}", 3),
    "arrival": ("time", lambda n: f"{n // 25 / 10 + JITTER[n // 25 % len(ROWS)] + n % 25 * 1e-5:.5f}", 3),
}


def write(rows, kind="seconds"):
    """Each row's sample is its number, so the result shows where each one landed."""
    heading, cell, _ = CLOCKS[kind]
    return ((f"{heading},ECG\n" if heading else "") + "".join(f"{cell(n)},{n}\n" for n in rows)).encode()


def join(blocks):
    return np.concatenate([np.full(len(one), np.nan) if isinstance(one, Gap) else one for one in blocks])


def follow(data, fs=FS, step=997, **options):
    sensor = Sensor(None, fs, InputOptions(column=2, **options))
    pieces = [data[start : start + step] for start in range(0, len(data), step)]
    blocks = [block for piece in [*pieces, b""] for block in sensor.take(0, piece)]
    return join(blocks + sensor.finish(0)), " ".join(sensor.warnings)


@pytest.mark.parametrize("kind", CLOCKS)
def test_an_unbroken_time_column_changes_nothing(kind):
    samples, told = follow(write(ROWS, kind))
    assert (samples.tolist(), told) == (ROWS.tolist(), "")


@pytest.mark.parametrize("at", [400, 2400, len(ROWS) - FS - 100])
@pytest.mark.parametrize("kind", CLOCKS)
def test_a_jump_becomes_a_gap_of_its_length(kind, at):
    rows = ROWS + 600 * FS * (at <= ROWS)
    samples, told = follow(write(rows, kind))
    places = np.flatnonzero(np.isfinite(samples))
    assert samples[places].tolist() == rows.tolist()
    assert np.abs(places - rows).max() <= CLOCKS[kind][2]
    assert "jumps by 600.0 s" in told


@pytest.mark.parametrize("kind", ["seconds", "ms", "counter"])
@pytest.mark.parametrize("step", [7, 10**6])
def test_exact_times_put_every_sample_in_its_place(kind, step):
    kept = np.random.default_rng(1).random(len(ROWS)) > 0.02
    kept[[0, 1, -1]] = True
    kept[3000:3040] = False
    samples, told = follow(write(ROWS[kept], kind), step=step)
    np.testing.assert_array_equal(samples, np.where(kept, ROWS, np.nan))
    assert f"{(~kept).sum()} samples" in told


@pytest.mark.parametrize(
    ("times", "warned"),
    [
        (np.where(ROWS == 2000, 9999, ROWS / FS), False),
        (np.where(ROWS == 2000, 0, ROWS / FS), False),
        (np.where(ROWS == 0, -500, ROWS / FS), False),
        (np.where((ROWS > 2000) & (ROWS < 2500), 10, ROWS / FS), False),
        (ROWS % 3000 / FS, True),
        (ROWS / FS + 1.7e9 * (ROWS > 2000), True),
    ],
    ids=["garbled up", "garbled down", "cut first", "late burst", "starts again", "is set"],
)
def test_times_that_lose_nothing_give_no_gap(times, warned):
    data = "time,ECG\n" + "".join(f"{time:.3f},{n}\n" for n, time in enumerate(times))
    samples, told = follow(data.encode())
    assert (samples.tolist(), "have been set" in told) == (ROWS.tolist(), warned)


@pytest.mark.parametrize("kind", ["seconds", "ms", "unstated unit", "clock", "packets"])
@pytest.mark.parametrize("stated", [125, 500])
def test_another_rate_than_the_stated_one_is_refused(kind, stated):
    data = write(np.arange(40 * FS), kind)
    with pytest.raises(UserError, match=r"Give --fs 2(5[01]|49)"):
        follow(data, stated)
    assert len(follow(data, stated, ignore_times=True)[0]) == 40 * FS


def test_a_rate_that_halves_is_bridged_for_a_while_and_then_refused():
    rows = np.arange(60 * FS)
    samples, told = follow(write(rows[(rows % 2 == 0) | (rows < 5000) | (rows > 7000)]))
    assert samples[-1] == rows[-1] == len(samples) - 1 and "never came" in told
    with pytest.raises(UserError, match="Give --fs 125"):
        follow(write(rows[(rows % 2 == 0) | (rows < 5000)]))


@pytest.mark.parametrize(("kind", "stated"), [("seconds", 260), ("no heading", 500)])
def test_a_slight_or_doubtful_mismatch_is_warned_of(kind, stated):
    assert "rate of 250 Hz" in follow(write(ROWS, kind), stated)[1]


def test_a_first_column_that_is_no_time_is_passed_over():
    samples, told = follow("".join(f"{np.sin(n / 9):.3f},{n}\n" for n in ROWS).encode())
    assert (samples.tolist(), told) == (ROWS.tolist(), "")


def play(arrivals, timed=False, end=None, **options):
    """Send each row at its time of arrival, and none at NaN. Return the samples, alarms and warnings."""
    sensor, blocks, alarms = Sensor(None, FS, InputOptions(**options)), [], []
    sensor.take(0, b"time,ECG\n" if timed else b"ECG\n")
    end, ticks = end or np.nanmax(arrivals) + 0.1, np.ceil(10 * arrivals)
    for tick in range(round(10 * end) + 1):
        lines = (f"{n / FS:.3f},{n}\n" if timed else f"{n}\n" for n in np.flatnonzero(ticks == tick))
        data = "".join(lines).encode()
        blocks += (new := sensor.take(tick / 10, data or None))
        alarms += [tick / 10] * (not data and any(isinstance(one, Gap) for one in new))
    return join(blocks + sensor.finish(end)), alarms, " ".join(sensor.warnings)


@pytest.mark.parametrize("timed", [False, True])
def test_a_silence_raises_the_alarm_while_it_lasts_and_later_times_are_right(timed):
    lost = (ROWS > 6 * FS) & (ROWS <= 13 * FS)
    samples, alarms, _ = play(np.where(lost, np.nan, ROWS / FS), timed)
    assert alarms == [9.0]
    np.testing.assert_array_equal(samples, np.where(lost, np.nan, ROWS))


@pytest.mark.parametrize("timed", [False, True])
def test_a_sender_that_buffers_raises_one_alarm_and_keeps_its_times(timed):
    samples, alarms, told = play(np.ceil((ROWS + 1) / FS / 5) * 5, timed)
    assert len(alarms) == 1 and "flush" in told
    assert np.isnan(samples).sum() < 1.5 * FS
    np.testing.assert_array_equal(samples, np.where(np.isnan(samples), np.nan, ROWS))


def test_a_pause_in_a_quick_replay_is_a_gap_unless_the_monitor_is_patient():
    arrivals = np.where(ROWS < 1000, 0.0, 5.0)
    samples, _, told = play(arrivals)
    assert np.isnan(samples[1000 : 1000 + 5 * FS]).all() and len(samples) == len(ROWS) + 5 * FS
    assert "--patience" in told
    assert play(arrivals, patience=np.inf)[0].tolist() == ROWS.tolist()


def test_a_silence_at_the_end_counts_in_full():
    assert len(play(np.zeros(500), end=30)[0]) == 500 + 30 * FS


@pytest.mark.parametrize(("rate", "warned"), [(FS, False), (FS / 2, True), (10 * FS, False)])
def test_a_slow_sender_shows_by_the_clock(rate, warned):
    assert ("more slowly" in play(ROWS / rate)[2]) == warned


def test_any_lines_give_samples_or_a_message():
    words = [
        "",
        "0",
        "1",
        "4",
        "0.004",
        "1e308",
        "-1e308",
        "inf",
        "nan",
        "12:00:01",
        "II",
        "V1",
        "time",
        "#",
        '"',
    ]
    rng, followed = np.random.default_rng(0), 0
    for _ in range(150):
        lines = [f"{n / 50:.2f},{n}" for n in range(300)]
        for place in rng.integers(0, len(lines), rng.integers(1, 30)):
            lines[place] = rng.choice(list(",,,; ")).join(rng.choice(words, rng.integers(1, 4)))
        sensor = Sensor(None, 50, InputOptions())
        try:
            blocks = sensor.take(0, "\n".join(["time,II", *lines, ""]).encode()) + sensor.finish(0)
        except UserError:
            continue
        followed += sum(len(block) for block in blocks if not isinstance(block, Gap)) >= 270
    assert followed > 120
