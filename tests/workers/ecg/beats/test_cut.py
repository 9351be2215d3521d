from dataclasses import replace

import numpy as np
import pytest

from workers.ecg.beats.cut import BEFORE, RATE, WIDTH, cut_beats
from workers.ecg.dsp.filters import resample
from workers.ecg.sources.open import open_source

BAND = (1.0, 40.0)


@pytest.fixture(scope="module")
def recording():
    return open_source("synthetic:subjects=1,recordings=1,seconds=20").load(0)


def test_unfiltered_beats_are_the_very_samples(recording):
    beats = cut_beats(recording, [0, 1], None)
    start = round(beats.times[3] * RATE) - BEFORE
    assert np.array_equal(beats.waves[3], recording.signal[:, start : start + WIDTH])
    assert beats.extent.tolist() == [recording.signal[0].min(), recording.signal[0].max()]
    assert len(beats.times) >= len(recording.labels.samples) - 2


@pytest.mark.parametrize(("fs", "hum"), [(250, 0), (360, 60), (500, 50), (1000, 50)])
def test_rate_and_hum_hardly_change_a_filtered_beat(recording, fs, hum):
    signal = resample(recording.signal, recording.fs, fs)
    signal = signal + 0.1 * np.sin(2 * np.pi * hum * np.arange(signal.shape[1]) / fs, dtype=np.float32)
    usual, changed = (
        cut_beats(one, [0], BAND) for one in (recording, replace(recording, fs=fs, signal=signal))
    )
    assert np.abs(changed.waves - usual.waves)[1:-1].max() < 0.03
    assert (np.abs(usual.waves[:, 0]).argmax(axis=1) == BEFORE).all()


def test_no_beat_reaches_into_a_gap_of_any_lead(recording):
    signal = recording.signal.copy()
    signal[1, 4000:5000] = np.nan
    beats = cut_beats(replace(recording, signal=signal), [0, 1], BAND)
    assert np.isfinite(beats.waves).all()
    assert beats.times.min() < 8 < 10 < beats.times.max()
    assert not ((beats.times > 8 - 0.48) & (beats.times < 10.27)).any()


def test_a_long_recording_loses_no_beat_between_blocks():
    long = open_source("synthetic:subjects=1,recordings=1,seconds=700").load(0)
    times = cut_beats(long, [0], BAND).times
    assert len(long.labels.samples) - 2 <= len(np.unique(times)) == len(times)
