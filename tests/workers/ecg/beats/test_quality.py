from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.workers.ecg.faults import NOT_ECG, add_noise, add_spikes, make_beats, make_other, wrap
from workers.ecg.beats import offline_detector
from workers.ecg.beats.cut import cut_beats
from workers.ecg.beats.offline_detector import check_beats, find_beats, find_possible_beats
from workers.ecg.beats.spans import DROWNED, NOISE, OSCILLATION, TOO_FAST, WRAPPED, cover, leave_out
from workers.ecg.beats.usable import require_ecg
from workers.ecg.io.read import read_recording
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError

FS = 250.0


def count_poor(checked):
    return sum(span.stop - span.start for span in checked.spans if span.level == "poor")


def assert_read(signal, fs, beats):
    checked = check_beats(signal, fs)
    np.testing.assert_allclose(checked.beats / fs, beats, atol=0.02)
    assert checked.spans == []


def as_recording(signal):
    recording = SyntheticSource(seconds=2).load(0)
    return replace(recording, fs=FS, leads=("II",), signal=signal[None].astype(np.float32), labels=None)


@pytest.mark.parametrize("kind", NOT_ECG)
@pytest.mark.parametrize(("seconds", "fs"), [(6, 250.0), (30, 500.0)])
def test_what_is_no_ecg_is_poor_and_has_no_beats(kind, seconds, fs):
    checked = check_beats(make_other(kind, seconds, fs), fs)
    assert len(checked.beats) == 0 and count_poor(checked) == seconds * fs


@pytest.mark.parametrize("size", [3, 30, 300])
@pytest.mark.parametrize(("start", "stop"), [(0, 12), (8, 13), (9, 20)])
def test_an_artefact_is_poor_and_the_beats_beside_it_are_found(start, stop, size):
    signal, beats = make_beats()
    checked = check_beats(add_noise(signal, FS, start, stop, size, (1, 20)), FS)
    found, clear = checked.beats / FS, beats[(beats < start - 1) | (beats > stop + 1)]
    assert not ((found > start + 0.3) & (found < stop - 0.3)).any()
    assert np.abs(np.subtract.outer(clear, found)).min(axis=1).max() < 0.02
    assert count_poor(checked) / FS == pytest.approx(stop - start, abs=1.5)


def test_a_giant_slow_artefact_is_not_taken_for_flutter():
    signal = make_beats()[0]
    signal[:2500] += 20 * np.sin(2 * np.pi * 3 * np.arange(2500) / FS)
    assert count_poor(check_beats(signal, FS)) / FS == pytest.approx(10, abs=1)


@pytest.mark.parametrize(("size", "fault"), [(0.2, NOISE), (0.9, DROWNED)])
def test_noise_has_two_levels(size, fault):
    signal, beats = make_beats(seconds=120)
    checked = check_beats(add_noise(signal, FS, 40, 80, size), FS)
    level = [span for span in checked.spans if span.level == fault.level]
    assert cover(level, np.arange(40, 80) * FS).mean() > 0.8
    assert not cover(checked.spans, np.r_[0:35, 85:120] * FS).any()
    found, there = (np.count_nonzero(np.abs(times - 60) < 15) for times in (checked.beats / FS, beats))
    assert found == pytest.approx(there if fault.keeps_beats else 0, abs=4)


@given(st.integers(0, 25), st.integers(2, 30), st.sampled_from([0.05, 0.2, 0.5, 0.9, 3, 30]))
def test_the_possible_beats_are_the_reported_and_the_doubtful_ones(start, seconds, size):
    signal = add_noise(make_beats(seconds=60)[0], FS, start, start + seconds, size)
    checked = check_beats(signal, FS)
    assert np.array_equal(find_possible_beats(checked.lead, FS), np.union1d(checked.beats, checked.doubtful))
    assert np.array_equal(find_beats(signal, FS), checked.beats)


@pytest.mark.parametrize(
    "changes",
    [
        {"t_wave": 1.5},
        {"t_wave": 3, "fs": 500.0},
        {"t_wave": -2.5},
        {"t_wave": 2, "t_width": 0.028},
        {"t_wave": 2, "rate": 50, "fs": 128.0},
        {"t_wave": 2, "rate": 120},
    ],
)
def test_a_tall_t_wave_is_no_beat(changes):
    signal, beats = make_beats(**changes)
    assert_read(signal, changes.get("fs", FS), beats)


@pytest.mark.parametrize("fs", [128.0, 360.0, 2000.0])
@pytest.mark.parametrize(("before", "height"), [((0.22, 0.04), 6), ((0.18,), -20), ((0.05,), 3)])
def test_a_pacing_spike_is_no_beat(fs, before, height):
    signal, beats = make_beats(fs=fs)
    assert_read(add_spikes(signal, fs, beats, before, height), fs, beats)


@pytest.mark.parametrize(
    "changes",
    [
        {"rate": 20, "seconds": 60},
        {"rate": 240},
        {"rate": 130, "jitter": 0.2},
        {"rate": 150, "qrs_width": 0.035, "t_wave": -0.5},
    ],
    ids=["heart block", "tachycardia", "fibrillation", "ventricular tachycardia"],
)
def test_an_arrhythmia_is_read_and_is_not_poor(changes):
    signal, beats = make_beats(**changes)
    assert_read(signal, FS, beats)


def test_ectopic_beats_and_a_pause_are_not_poor():
    recording = SyntheticSource(seconds=60, ectopic=0.5).load(0)
    signal, beats = recording.signal[0].copy(), recording.labels.samples
    start, stop = beats[30] + 250, beats[38] - 130
    noise = np.random.default_rng(0).normal(0, 0.01, stop - start)
    signal[start:stop] = np.linspace(signal[start], signal[stop], stop - start) + noise
    assert_read(signal, 500.0, np.delete(beats, range(31, 38)) / 500)


def test_the_ventricular_flutter_of_a_real_record_is_not_poor(shared):
    recording = read_recording(shared / "data/mitdb/207")
    checked = check_beats(recording.signal[0], recording.fs)
    flutter = [span for span in checked.spans if span.fault == OSCILLATION]
    assert count_poor(checked) == 0 and cover(flutter, np.arange(1545, 1635) * recording.fs).mean() > 0.75


@pytest.mark.parametrize(("rate", "qrs_width"), [(320, 0.01), (330, 0.035), (450, 0.005), (600, 0.002)])
def test_a_rate_beyond_the_range_gives_no_beats(rate, qrs_width):
    checked = check_beats(make_beats(rate, 10, 1000.0, qrs_width=qrs_width)[0], 1000.0)
    assert len(checked.beats) == 0 and [span.fault for span in checked.spans] == [TOO_FAST]


def test_a_converter_that_wraps_is_read_or_else_poor():
    signal, beats = make_beats()
    assert_read(wrap(signal, -0.4, 0.6), FS, beats)
    hopeless = check_beats(wrap(signal, -0.2, 0.2), FS)
    assert len(hopeless.beats) == 0 and [span.fault for span in hopeless.spans] == [WRAPPED]


def test_the_checks_move_no_beat_of_a_clean_lead():
    for index in range(6):
        signal = SyntheticSource(ectopic=0.2).load(index).signal[0]
        assert find_beats(signal, 500).tolist() == find_beats(signal, 500, checks=False).tolist()


def test_a_poor_span_across_two_sections_is_one(monkeypatch):
    signal = add_noise(make_beats(seconds=60)[0], FS, 20, 40, 5, (1, 20))
    whole = check_beats(signal, FS)
    monkeypatch.setattr(offline_detector, "_SECTION", 29.0)
    parts = check_beats(signal, FS)
    assert parts.spans == whole.spans and parts.beats.tolist() == whole.beats.tolist()


def test_an_evaluation_keeps_the_probes_of_a_poor_recording():
    noise = as_recording(make_other("white"))
    kept, left_out = (cut_beats(noise, [0], None, checks=True, keep_poor=keep) for keep in (True, False))
    assert len(kept.times) > 10 and len(left_out.times) == 0


def test_a_mostly_poor_recording_is_refused_with_the_reason():
    signal = make_beats()[0]
    assert require_ecg(as_recording(signal), 0) == []
    assert "are poor" in require_ecg(as_recording(add_noise(signal, FS, 0, 5, 5, (1, 20))), 0)[0]
    with pytest.raises(UserError, match=r"of the 20 s of lead II hold no usable ECG \(no recurring QRS"):
        require_ecg(as_recording(add_noise(signal, FS, 0, 15, 5, (1, 20))), 0)


RANGES = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=5)


@given(RANGES, RANGES)
def test_leaving_out_is_the_difference_of_two_sets(ranges, holes):
    def members(pairs):
        return {place for start, stop in pairs for place in range(start, stop)}

    left = leave_out(ranges, holes)
    assert members(left) == members(ranges) - members(holes) and (np.diff(np.ravel(left)) > 0).all()
