import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.workers.ecg.streams import loosen, make_ecg, stream_through, tabulate
from workers.ecg.beats.offline_detector import match_beats
from workers.ecg.io.read import read_recording
from workers.ecg.streaming.stream import BeatStream
from workers.errors import UserError


def make_rough(fs):
    """Ectopic beats, a gap at the start, one within, and a flat line."""
    signal = make_ecg(40, fs)[0]
    for kind, start, stop in (("missing", 0, 0.5), ("missing", 14, 14.3), ("rail", 22, 26)):
        signal = loosen(signal, fs, kind, start, stop)
    return signal


@settings(max_examples=12)
@given(st.sampled_from([128.0, 250.0, 360.0, 999.7]), st.lists(st.floats(0, 1), max_size=25))
def test_any_chunking_measures_the_same_to_the_bit(fs, shares):
    signal = make_rough(fs)
    whole, losses = stream_through(signal, fs)
    parts, their_losses = stream_through(signal, fs, sorted(int(share * len(signal)) for share in shares))
    assert len(whole) > 30 and len(losses) == 3
    np.testing.assert_array_equal(parts, whole)
    assert their_losses == losses


@pytest.mark.parametrize("fs", [50.0, 360.0])
def test_sample_by_sample_each_beat_comes_within_a_second(fs):
    signal, stream, parts = make_ecg(5, fs)[0], BeatStream(fs), []
    for sample in signal:
        parts.append(stream.push(np.array([sample])))
        assert (stream.received / fs - parts[-1].beats.seconds <= 1).all()
    rows = tabulate([*parts, stream.finish()])[0]
    assert len(rows) >= 4
    np.testing.assert_array_equal(rows, stream_through(signal, fs)[0])


@pytest.mark.parametrize("fs", [100.0, 130.0, 250.0, 512.0, 2000.0])
def test_every_beat_is_found_at_any_usual_rate(fs):
    signal, seconds, _ = make_ecg(40, fs)
    rows, losses = stream_through(signal, fs)
    np.testing.assert_allclose(rows[:, 0], seconds, atol=0.02)
    assert losses == []


def test_raw_units_and_an_offset_change_nothing():
    signal = make_ecg(40)[0].astype(np.float64)
    np.testing.assert_allclose(
        stream_through(200 * signal + 1024, 500.0)[0], stream_through(signal, 500.0)[0], atol=1e-6
    )


def test_detection_recovers_from_a_much_smaller_signal():
    signal, seconds, _ = make_ecg(60, ectopic=0)
    rows, _ = stream_through(signal * np.where(np.arange(len(signal)) < 20 * 500, 1, 0.12), 500.0)
    np.testing.assert_allclose(rows[rows[:, 0] > 30, 0], seconds[seconds > 30], atol=0.02)


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, 1e300])
def test_a_signal_without_beats_is_one_loss(value):
    rows, losses = stream_through(np.full(5000, value), 250.0)
    assert len(rows) == 0 and len(losses) == 1


@pytest.mark.parametrize("change", [{"filter/received": np.array(7)}, {"detector/tail": np.zeros(3)}])
def test_a_state_that_does_not_fit_is_refused(change):
    stream = BeatStream(500.0)
    stream.push(make_ecg(5)[0])
    with pytest.raises(UserError, match=r"disagree|malformed"):
        BeatStream(500.0).restore(stream.state() | change)


def test_beats_of_real_records_are_found(shared):
    for name in ("106", "208"):
        recording = read_recording(shared / "data" / "mitdb" / name)
        rows, _ = stream_through(recording.signal[0, : 600 * 360], recording.fs)
        labelled = recording.labels.samples[recording.labels.samples < 600 * 360]
        pairs = match_beats(np.rint(rows[:, 0] * 360), labelled, 54)
        assert len(pairs) >= 0.995 * max(len(rows), len(labelled))
