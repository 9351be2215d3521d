"""The filters and windows that stand in for SciPy's give what those give."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

from workers.ecg.dsp import design, windows
from workers.ecg.dsp.filters import filter_both_ways
from workers.ecg.dsp.history import find_quantile

# Small whole numbers make ties and flat tops common.
SERIES = st.lists(st.integers(0, 6), min_size=1, max_size=40).map(lambda values: np.float32(values))
ODD = st.integers(0, 8).map(lambda half: 2 * half + 1)


@pytest.mark.parametrize("fs", [100, 360, 4000])
def test_each_filter_is_scipys(fs):
    noise = np.random.default_rng(0).normal(5, 1, (2, 3000))
    for ours, theirs in [
        (design.design_bandpass(1, 35, fs), signal.butter(2, (1, 35), "bandpass", fs=fs, output="sos")),
        (design.design_bandpass(6, 20, fs), signal.butter(2, (6, 20), "bandpass", fs=fs, output="sos")),
        (design.design_lowpass(4, 40, fs), signal.butter(4, 40, "lowpass", fs=fs, output="sos")),
        (design.design_highpass(2, 1, fs), signal.butter(2, 1, "highpass", fs=fs, output="sos")),
        (design.design_notch(30, 8, fs), signal.tf2sos(*signal.iirnotch(30, 8, fs))),
    ]:
        expected = signal.sosfiltfilt(np.vstack([theirs] * 3), noise, padtype="even", padlen=200)
        filtered = filter_both_ways(noise, design.join_sections(ours * 3), 200)
        np.testing.assert_allclose(filtered, expected, atol=1e-8)


@given(SERIES, ODD)
def test_running_means_and_medians_at_any_length(values, size):
    rows = np.stack([values, values[::-1]])
    np.testing.assert_allclose(windows.run_mean(rows, size), ndimage.uniform_filter1d(rows, size), atol=1e-6)
    # SciPy 1.17's median is wrong where the series is half as long as the window.
    mirrored = sliding_window_view(np.pad(values, size // 2, "reflect"), size)
    assert windows.run_median(values, size).tolist() == np.median(mirrored, axis=1).tolist()


@given(SERIES, st.integers(1, 9), st.sampled_from([0.2, 0.25, 0.5]))
def test_a_running_quantile_passes_over_nan(values, size, share):
    values = np.concatenate([np.full(size, np.nan), np.where(values == 3, np.nan, values)])
    expected = find_quantile(sliding_window_view(values, size), share)
    np.testing.assert_array_equal(windows.run_quantile(values, size, share), expected)


@given(SERIES, st.floats(1, 9))
def test_peaks_are_scipys(values, distance):
    tops = windows.find_tops(values)
    assert tops.tolist() == (signal.find_peaks(np.pad(values, 1))[0] - 1).tolist()
    untied = np.pad(values + np.arange(len(values), dtype=np.float32) / 100, 1)
    tops = windows.find_tops(untied)
    kept = windows.keep_apart(tops, untied[tops], distance)
    assert kept.tolist() == signal.find_peaks(untied, distance=distance)[0].tolist()


@given(SERIES, st.lists(st.integers(-50, 50), min_size=1, max_size=5))
def test_a_window_repeats_the_ends_of_the_signal(values, offsets):
    places, offsets = np.arange(len(values)), np.array(offsets)
    expected = values.take(places[:, None] + offsets, mode="clip")
    assert np.array_equal(windows.cut_at(values, places, offsets), expected)
    assert np.array_equal(windows.find_extremes(values, places, offsets), [expected.min(1), expected.max(1)])


def test_the_detector_imports_numba_only_to_run_and_scipys_filters_never():
    script = """
import sys
import numpy as np
from workers.ecg.beats import cut, offline_detector
assert "numba" not in sys.modules
assert len(offline_detector.find_beats(np.sin(np.arange(1, 2500) / 64) ** 800, 250)) == 12
assert not {"scipy.signal", "scipy.ndimage", "scipy.fft"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
