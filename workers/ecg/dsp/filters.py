"""Filtering and resampling, along the last axis. Neither may cross a gap: see `find_stretches`."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from workers.ecg.dsp.design import design_bandpass, design_lowpass, join_sections
from workers.ecg.dsp.windows import load_kernels


def bandpass(signal: np.ndarray, fs: float, low: float, high: float) -> np.ndarray:
    """Return float32 of a second-order Butterworth band-pass run both ways, so that no wave moves.

    `low` and `high` are in Hz. `high` is held below half the rate; a `low` of 0 gives a low-pass.
    """
    if signal.shape[-1] == 0:
        return signal.astype(np.float32)
    sections = _design_bandpass(fs, low, min(high, 0.45 * fs))
    return filter_both_ways(signal, sections, round(fs / (low or high))).astype(np.float32)


def filter_both_ways(signal: np.ndarray, sections: np.ndarray, pad: int) -> np.ndarray:
    """Return the float64 that `sosfiltfilt` gives with so many samples of even padding."""
    length = signal.shape[-1]
    # A mirror image keeps the baseline level even where the signal ends on an R peak.
    pad = min(length - 1, pad)
    padded = np.empty((*signal.shape[:-1], length + 2 * pad))
    np.concatenate([signal[..., pad:0:-1], signal, signal[..., -2 : -pad - 2 : -1]], axis=-1, out=padded)
    for lead in padded.reshape(-1, padded.shape[-1]):
        load_kernels().filter_both_ways(lead, sections)
    return padded[..., pad : pad + length]


def resample(signal: np.ndarray, fs: float, target: float) -> np.ndarray:
    """Return float32 at `target` Hz. Sample `i` of the input lies at `i * target / fs` of the output."""
    up, down = _find_ratio(fs, target)
    if up == down or signal.shape[-1] == 0:
        return signal.astype(np.float32, copy=False)
    from scipy.signal import resample_poly

    # The filter's phases differ slightly in gain, which would turn an offset into a ripple.
    offset = signal.mean(axis=-1, keepdims=True, dtype=np.float64)
    changed = resample_poly(signal - offset, up, down, axis=-1, window=_design_taps(up, down), padtype="edge")
    return (changed + offset).astype(np.float32)


@lru_cache(maxsize=64)
def _design_bandpass(fs: float, low: float, high: float) -> np.ndarray:
    return join_sections(design_bandpass(low, high, fs) if low > 0 else design_lowpass(2, high, fs))


@lru_cache(maxsize=16)
def _find_ratio(fs: float, target: float) -> tuple[int, int]:
    return Fraction(target / fs).limit_denominator(20_000).as_integer_ratio()


@lru_cache(maxsize=16)
def _design_taps(up: int, down: int) -> np.ndarray:
    from scipy.signal import firwin

    longer = max(up, down)
    return firwin(20 * longer + 1, 1 / longer, window=("kaiser", 5.0))
