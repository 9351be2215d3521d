import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.ecg.beats import relative
from workers.ecg.beats.relative import RANGES, describe_beats, measure_rr
from workers.ecg.dsp.uniform import RATE, make_uniform, move_samples
from workers.ecg.sources.synthetic import SyntheticSource

RECORDING = SyntheticSource(subjects=1, recordings=1, seconds=120, ectopic=0.15).load(0)
SIGNAL, STARTS = make_uniform(RECORDING, [0, 1])
PEAKS = move_samples(RECORDING.labels.samples, RECORDING.fs, RATE)


@pytest.mark.parametrize("section", [4000, 60])
def test_timing_shape_and_p_wave_set_the_ectopic_beats_apart(section, monkeypatch):
    monkeypatch.setattr(relative, "_SECTION", section)
    measures = dict(zip(RANGES, describe_beats(SIGNAL, PEAKS, STARTS).T, strict=True))
    normal, atrial, ventricular = (RECORDING.labels.symbols == symbol for symbol in "NAV")
    assert measures["rr_to_mean"][~normal].max() < measures["rr_to_mean"][normal].min()
    assert measures["qrs_unlikeness"][ventricular].min() > measures["qrs_unlikeness"][~ventricular].max()
    assert np.median(measures["p_likeness"][atrial]) < 0 < np.median(measures["p_likeness"][normal])


def test_gain_polarity_and_offset_do_not_matter():
    changed = describe_beats(5 - 3 * SIGNAL, PEAKS, STARTS)
    np.testing.assert_allclose(changed, describe_beats(SIGNAL, PEAKS, STARTS), atol=0.02)


@given(st.lists(st.integers(0, 999), max_size=12), st.sampled_from([0, 1]))
def test_any_positions_in_any_signal_give_values_in_range(peaks, gain):
    described = describe_beats(gain * SIGNAL[:, :1000], np.array(sorted(peaks), np.int64), STARTS)
    assert described.shape == (len(peaks), len(RANGES))
    assert (np.abs(described) <= 1).all()


def test_no_interval_crosses_a_gap():
    before, after = measure_rr(np.array([0, 360, 720, 1600, 1780]), np.array([0, 1500]))
    assert before.tolist() == [1, 1, 1, 1, 0.5]
    assert after.tolist() == [1, 1, 1, 0.5, 1]
