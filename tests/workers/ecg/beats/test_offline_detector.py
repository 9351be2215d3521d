import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.ecg.beats import offline_detector
from workers.ecg.beats.offline_detector import find_beats, match_beats
from workers.ecg.dsp.filters import bandpass, resample
from workers.ecg.dsp.stretches import find_stretches
from workers.ecg.leads import choose_lead
from workers.ecg.sources.open import open_source
from workers.ecg.sources.synthetic import SyntheticSource

RECORDING = SyntheticSource(seconds=30, ectopic=0.1).load(0)
SIGNAL, TRUTH = RECORDING.signal[0], RECORDING.labels.samples


def test_all_of_mit_bih_reaches_the_floor(shared):
    source = open_source(str(shared / "data/mitdb"))
    matched = found = reference = 0
    for index in range(48):
        recording = source.load(index)
        beats = find_beats(recording.signal[choose_lead(recording, None)], recording.fs)
        matched += len(match_beats(beats, recording.labels.samples, 0.15 * recording.fs))
        found, reference = found + len(beats), reference + len(recording.labels.samples)
    assert reference == 109_494
    assert matched / reference >= 0.995
    assert matched / found >= 0.995


@pytest.mark.parametrize("fs", [100, 128, 250, 360, 1000, 4000])
@pytest.mark.parametrize("gain", [1, -1, 0.03])
def test_every_beat_is_found_at_any_rate_size_and_polarity(fs, gain):
    beats = find_beats(gain * resample(SIGNAL, 500, fs) + 3, fs)
    assert beats.dtype == np.int64
    np.testing.assert_allclose(beats / fs, TRUTH / 500, atol=0.012)


def test_beats_at_the_very_edges_are_found():
    first, last = TRUTH[2] - 15, TRUTH[12] + 15
    np.testing.assert_allclose(find_beats(SIGNAL[first:last], 500), TRUTH[2:13] - first, atol=4)


@pytest.mark.parametrize("filler", [np.nan, 0.0, 5.0])
def test_a_gap_or_flat_stretch_neither_holds_nor_makes_a_beat(filler):
    signal = SIGNAL.copy()
    start, stop = TRUTH[8] + 220, TRUTH[14] - 130
    signal[start:stop] = filler
    signal[stop:] += 4
    assert find_stretches(signal, 500) == [(0, start), (stop, len(signal))]
    np.testing.assert_allclose(find_beats(signal, 500), np.delete(TRUTH, range(9, 14)), atol=4)


def test_the_resting_baseline_of_a_coarse_converter_is_not_flat():
    signal = np.zeros(10_000)
    for peak in range(300, 10_000, 700):
        signal[peak - 10 : peak + 11] = np.round(np.bartlett(21) * 8) / 8
    assert find_stretches(signal, 500) == [(0, 10_000)]
    assert find_beats(signal, 500).tolist() == list(range(300, 10_000, 700))


def test_a_pause_stays_empty():
    signal = SIGNAL.copy()
    start, stop = TRUTH[8] + 250, TRUTH[20] - 130
    noise = np.random.default_rng(0).normal(0, 0.01, stop - start)
    signal[start:stop] = np.linspace(signal[start], signal[stop], stop - start) + noise
    np.testing.assert_allclose(find_beats(signal, 500), np.delete(TRUTH, range(9, 20)), atol=4)


def test_blocks_and_sections_leave_no_seam(monkeypatch):
    recording = SyntheticSource(seconds=200).load(1)
    whole = find_beats(recording.signal[0], 500)
    monkeypatch.setattr(offline_detector, "BLOCK", 4 * 1777)
    monkeypatch.setattr(offline_detector, "_SECTION", 23.3)
    assert find_beats(recording.signal[0], 500).tolist() == whole.tolist()
    assert len(whole) == len(recording.labels.samples)


def test_a_flat_stretch_across_two_blocks_is_one(monkeypatch):
    monkeypatch.setattr("workers.ecg.blocks.BLOCK", 100)
    signal = SIGNAL.copy()
    signal[1010:1290] = 0
    assert find_stretches(signal, 500) == [(0, 1010), (1290, len(signal))]


@given(
    st.lists(st.tuples(st.sampled_from(["ecg", np.nan, np.inf, 0.0, 9.0]), st.integers(0, 900)), max_size=6)
)
def test_beats_of_any_patchwork_ascend_and_lie_in_its_stretches(patches):
    parts = [SIGNAL[:length] if kind == "ecg" else np.full(length, kind) for kind, length in patches]
    signal = np.concatenate([[], *parts])
    beats, stretches = find_beats(signal, 500), find_stretches(signal, 500)
    assert (np.diff(beats) > 0).all()
    assert all(any(start <= beat < stop for start, stop in stretches) for beat in beats)


def test_matching_is_one_to_one_and_takes_the_closest():
    assert match_beats([10, 98, 104, 300], [100, 200, 305], 5).tolist() == [[1, 0], [3, 2]]
    assert match_beats([], [1], 5).shape == match_beats([1], [], 5).shape == (0, 2)


def test_the_band_pass_keeps_its_band_in_place_and_drops_the_rest():
    time = np.arange(5000) / 500
    wave = np.sin(2 * np.pi * 8 * time)
    mixed = wave + 2 + np.sin(2 * np.pi * 0.1 * time) + np.sin(2 * np.pi * 150 * time)
    filtered = bandpass(np.stack([mixed, -mixed]), 500, 1, 40)
    np.testing.assert_allclose(filtered[:, 500:-500], np.stack([wave, -wave])[:, 500:-500], atol=0.02)


def test_resampling_keeps_times_and_an_offset():
    def wave(fs):
        return 1000 + np.sin(2 * np.pi * 5 * np.arange(4 * fs) / fs)

    np.testing.assert_allclose(resample(wave(360), 360, 500)[20:-20], wave(500)[20:-20], atol=0.005)
