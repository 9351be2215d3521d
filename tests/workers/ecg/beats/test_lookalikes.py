"""What is no beat although it looks like one, and what is no fault although it looks like one."""

import numpy as np
import pytest

from tests.workers.ecg.beats.test_quality import assert_read
from tests.workers.ecg.faults import make_beats, make_bump, make_slow_beats, wrap
from workers.ecg.beats.offline_detector import check_beats, find_beats
from workers.ecg.dsp.hum import fade_hum
from workers.ecg.dsp.repair import repair_lead
from workers.ecg.io.read import read_recording


@pytest.mark.parametrize("fs", [128.0, 300.0])
@pytest.mark.parametrize("intervals", [(1.16, 1.66), (1.5,), (1.1, 1.1, 1.8)])
@pytest.mark.parametrize(
    "wave",
    [(0.45, 0.55, 0.03, 0.2), (0.54, -0.6, 0.04, 0.04), (0.45, 0.55, 0.09, 0.025), (0.54, 0.9, 0.03, 0.2)],
)
def test_a_late_t_wave_is_no_beat(fs, intervals, wave):
    signal, beats = make_slow_beats(fs, intervals, *wave)
    assert_read(signal, fs, beats)


@pytest.mark.parametrize("every", [1, 2])
@pytest.mark.parametrize(("height", "width"), [(0.6, 0.025), (-0.9, 0.035)])
def test_a_small_wide_ventricular_beat_is_no_late_t_wave(every, height, width):
    signal, beats = make_slow_beats(300.0, (1.5,), 0.27, 0.3, 0.04, 0.04)
    time, early = np.arange(len(signal)) / 300, beats[::every] + 0.55
    signal += sum(height * make_bump(time, beat, width) for beat in early)
    np.testing.assert_allclose(find_beats(signal, 300.0) / 300, np.union1d(beats, early), atol=0.08)


@pytest.mark.parametrize("fs", [128.0, 360.0, 1000.0])
@pytest.mark.parametrize(("hertz", "size", "phase"), [(50, 2, 0), (60, 5, 1.1), (49.7, 0.7, 0)])
def test_hum_makes_no_beat_at_an_end_or_beside_a_gap_and_hides_none(fs, hertz, size, phase):
    signal, beats = make_beats(fs=fs)
    signal, beats = signal[round(0.3 * fs) :], beats - 0.3  # The first beat comes 0.13 s after the start.
    signal += size * np.sin(2 * np.pi * hertz * np.arange(len(signal)) / fs + phase)
    signal[round((beats[8] + 0.5) * fs) : round((beats[11] - 0.3) * fs)] = np.nan
    np.testing.assert_allclose(find_beats(signal, fs) / fs, np.delete(beats, [9, 10]), atol=0.03)


@pytest.mark.parametrize("fs", [64.0, 100.0, 128.0, 500.0])
def test_an_end_without_hum_is_left_alone_wherever_it_cuts_a_beat(fs):
    signal = make_beats(fs=fs)[0].astype(np.float32)
    for start in range(0, round(fs), 2):
        part = signal[start:]
        assert fade_hum(part, fs) is part


@pytest.mark.parametrize("fs", [100.0, 128.0])
def test_a_flank_that_takes_one_sample_is_no_wrap(fs):
    signal = np.random.default_rng(0).normal(0, 0.01, round(20 * fs))
    peaks = np.arange(40, len(signal) - 40, round(0.8 * fs))
    for count, peak in enumerate(peaks):
        # The samples catch now the one flank whole, and now the other.
        signal[peak - 2 : peak + 3] += [0.3, 0.65, 1, -0.15, -0.05][:: 1 if count % 2 else -1]
    assert repair_lead(signal, fs).signal is signal
    assert_read(signal, fs, peaks / fs)


def test_a_converter_that_wraps_is_noticed_at_a_low_rate_too():
    signal = make_beats(fs=100.0)[0] + 0.3 * np.sin(np.arange(2000) / 70)
    assert len(repair_lead(wrap(signal, -0.2, 0.2), 100.0).wraps) > 10


@pytest.mark.parametrize(
    ("name", "count"), [("late_t_slow.csv", 21), ("mains_edges.csv", 24), ("narrow_qrs_100hz.hea", 28)]
)
def test_the_reported_files(shared, name, count):
    recording = read_recording(shared / "formats/reported-2" / name)
    checked = check_beats(recording.signal[0], recording.fs)
    assert len(checked.beats) == count and checked.spans == []
