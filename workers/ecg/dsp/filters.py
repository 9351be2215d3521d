"""Filtering and resampling, along the last axis. Neither may cross a gap: see `find_stretches`."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.signal import butter, firwin, resample_poly, sosfilt, sosfilt_zi


def bandpass(signal: np.ndarray, fs: float, low: float, high: float) -> np.ndarray:
    """Return float32 of a second-order Butterworth band-pass run both ways, so that no wave moves.

    `low` and `high` are in Hz. `high` is held below half the rate; a `low` of 0 gives a low-pass.
    """
    if signal.shape[-1] == 0:
        return signal.astype(np.float32)
    sections, steady = _design_bandpass(fs, low, min(high, 0.45 * fs))
    return filter_both_ways(signal, sections, steady, round(fs / (low or high))).astype(np.float32)


def filter_both_ways(signal: np.ndarray, sections: np.ndarray, steady: np.ndarray, pad: int) -> np.ndarray:
    """Do what `sosfiltfilt` does with even padding, given `sosfilt_zi(sections)`, which is slow to solve."""
    length = signal.shape[-1]
    steady = steady.reshape(len(sections), *[1] * (signal.ndim - 1), 2)
    # A mirror image keeps the baseline level even where the signal ends on an R peak.
    pad = min(length - 1, pad)
    padded = np.concatenate(
        [signal[..., pad:0:-1], signal, signal[..., -2 : -pad - 2 : -1]], axis=-1, dtype=np.float64
    )
    for _ in range(2):
        padded = sosfilt(sections, padded, zi=steady * padded[..., :1])[0][..., ::-1]
    return padded[..., pad : pad + length]


def resample(signal: np.ndarray, fs: float, target: float) -> np.ndarray:
    """Return float32 at `target` Hz. Sample `i` of the input lies at `i * target / fs` of the output."""
    up, down, taps = _design_resampler(fs, target)
    if up == down or signal.shape[-1] == 0:
        return signal.astype(np.float32, copy=False)
    # The filter's phases differ slightly in gain, which would turn an offset into a ripple.
    offset = signal.mean(axis=-1, keepdims=True, dtype=np.float64)
    changed = resample_poly(signal - offset, up, down, axis=-1, window=taps, padtype="edge")
    return (changed + offset).astype(np.float32)


@lru_cache(maxsize=64)
def _design_bandpass(fs: float, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    band, kind = ((low, high), "bandpass") if low > 0 else (high, "lowpass")
    sections = butter(2, band, kind, fs=fs, output="sos")
    return sections, sosfilt_zi(sections)


@lru_cache(maxsize=16)
def _design_resampler(fs: float, target: float) -> tuple[int, int, np.ndarray]:
    up, down = Fraction(target / fs).limit_denominator(20_000).as_integer_ratio()
    longer = max(up, down, 2)
    return up, down, firwin(20 * longer + 1, 1 / longer, window=("kaiser", 5.0))
