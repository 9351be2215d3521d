import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.workers.ecg.faults import add_spikes, drop_samples, make_beats, wrap
from workers.ecg.dsp.repair import find_spikes, repair_lead

SIGNAL, BEATS = make_beats(fs=500.0)


def test_a_sound_lead_is_not_even_copied():
    repaired = repair_lead(SIGNAL, 500)
    assert repaired.signal is SIGNAL and not (repaired.bridged or repaired.unwrapped or len(repaired.wraps))


@given(st.integers(1, 900), st.integers(1, 30))
def test_only_a_short_gap_is_bridged_and_the_input_stays(start, length):
    line = np.arange(1000.0)
    signal = line.copy()
    signal[start : start + length] = np.nan
    repaired = repair_lead(signal, 500)
    np.testing.assert_allclose(repaired.signal, line if length <= 12 else signal)
    assert repaired.bridged == (length if length <= 12 else 0) and np.isnan(signal).sum() == length


def test_blocks_leave_no_seam(monkeypatch):
    signal = drop_samples(wrap(SIGNAL, -0.3, 0.6), 0.02).astype(np.float32)
    whole = repair_lead(signal, 500)
    monkeypatch.setattr("workers.ecg.blocks.BLOCK", 701)
    parts = repair_lead(signal, 500)
    np.testing.assert_allclose(parts.signal, whole.signal, atol=1e-6)
    assert whole.unwrapped and parts.bridged == whole.bridged == np.isnan(signal).sum()


@pytest.mark.parametrize("limits", [(-0.3, 0.7), (-0.4, 0.25)])
def test_a_wrapped_lead_gets_its_waves_back(limits):
    np.testing.assert_allclose(repair_lead(wrap(SIGNAL, *limits), 500).signal, SIGNAL, atol=0.02)


def test_neither_spikes_nor_clipping_are_taken_for_wrapping():
    for signal in (add_spikes(SIGNAL, 500, BEATS, seconds=0.006), np.clip(40 * SIGNAL, -1, 1)):
        assert repair_lead(signal, 500).signal is signal


@pytest.mark.parametrize("fs", [64.0, 128.0, 250.0, 1000.0])
def test_a_narrow_complex_is_no_spike(fs):
    assert not find_spikes(make_beats(fs=fs, qrs_width=0.006)[0], fs).any()
