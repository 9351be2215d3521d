import numpy as np
import pytest

from workers.ecg.dsp import uniform
from workers.ecg.dsp.uniform import RATE, cut_windows, make_uniform
from workers.ecg.recording import Recording


def record_sine(fs):
    wave = np.sin(2 * np.pi * 3 * np.arange(round(20 * fs)) / fs)
    return Recording("sine", "sine", fs, ("II",), wave[None].astype(np.float32))


@pytest.mark.parametrize("fs", [128, 250, 360, 500, 1000])
def test_blocks_of_any_rate_join_into_the_same_wave(fs, monkeypatch):
    monkeypatch.setattr(uniform, "_BLOCK_SECONDS", 7)
    signal, starts = make_uniform(record_sine(fs), [0])
    assert starts.tolist() == [0]
    np.testing.assert_allclose(signal[0, 30:-30], record_sine(RATE).signal[0, 30:-30], atol=0.01)


def test_a_gap_holds_the_value_before_it_and_starts_a_stretch():
    recording = record_sine(RATE)
    recording.signal[0, :100] = recording.signal[0, 1000:2000] = np.nan
    signal, starts = make_uniform(recording, [0])
    assert starts.tolist() == [100, 2000]
    assert np.isfinite(signal).all()
    assert (signal[0, 1000:2000] == recording.signal[0, 999]).all()


def test_windows_repeat_the_ends():
    windows = cut_windows(np.arange(5)[None], np.array([0, 4]), np.arange(-1, 2))
    assert windows[:, 0].tolist() == [[0, 0, 1], [3, 4, 4]]
