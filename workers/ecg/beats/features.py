"""Features of published beat classifiers. Waves (beats, leads, samples) give (beats, leads, n)."""

from functools import lru_cache

import numpy as np
import pywt
import scipy

from workers.ecg.dsp.exact import multiply

_LOCAL_BEATS = 11
_BINS = 16  # of the histogram whose entropy is taken


def describe_intervals(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return (beats, 3) in seconds: the RR interval before, the one after, and the local mean."""
    return np.column_stack([before, after, scipy.ndimage.uniform_filter1d(before, _LOCAL_BEATS)])


def describe_statistics(waves: np.ndarray) -> np.ndarray:
    """Mean, standard deviation, median, mean absolute deviation, both quartiles and their range, skewness,
    kurtosis, entropy, minimum and maximum."""
    ordered = np.sort(waves)
    low, first, median, third, high = (
        ordered[..., round(quarter / 4 * (waves.shape[-1] - 1))] for quarter in range(5)
    )
    mean = waves.mean(axis=-1)
    spread = np.abs(waves - mean[..., None]).mean(axis=-1)
    skewness, kurtosis = _measure_moments(waves, 4)
    levels = ((waves - low[..., None]) * (_BINS / (high - low + 1e-6))[..., None]).astype(np.int64)
    places = levels.clip(0, _BINS - 1) + _BINS * np.arange(low.size).reshape(*low.shape, 1)
    counts = np.bincount(places.ravel(), minlength=_BINS * low.size).reshape(*low.shape, _BINS)
    columns = [mean, waves.std(axis=-1), median, spread, first, third, third - first, skewness, kurtosis]
    return np.stack([*columns, _measure_entropy(counts), low, high], axis=-1)


def describe_spectrum(waves: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The power spectrum's entropy, and the frequency in Hz and magnitude of its peak. `rates` are in Hz."""
    samples = waves.shape[-1]
    spectrum = scipy.fft.rfft(waves)[..., 1:]
    # The absolute value of a complex number would depend on the processor.
    magnitudes = np.sqrt(spectrum.real**2 + spectrum.imag**2) * (2 / samples)
    peak = (magnitudes.argmax(axis=-1) + 1) * rates[:, None] / samples
    return np.stack([_measure_entropy(magnitudes**2), peak, magnitudes.max(axis=-1)], axis=-1)


def describe_moments(waves: np.ndarray) -> np.ndarray:
    """The standardised fourth and fifth moments."""
    return np.stack(_measure_moments(waves, 5)[1:], axis=-1)


def decompose(waves: np.ndarray, wavelet: str, level: int) -> list[np.ndarray]:
    """Return the approximation at this level, the details at it, and the details one level finer."""
    return [multiply(waves, basis) for basis in _make_bases(wavelet, level, waves.shape[-1])]


@lru_cache(maxsize=4)
def _make_bases(wavelet: str, level: int, samples: int) -> list[np.ndarray]:
    """The transform is linear, and one product of matrices is far quicker than long filters on each beat."""
    approximation, details = np.eye(samples, dtype=np.float32), []
    for _ in range(level):
        approximation, detail = pywt.dwt(approximation, wavelet)
        details.append(detail)
    return [approximation, details[-1], details[-2]]


def _measure_moments(waves: np.ndarray, highest: int) -> list[np.ndarray]:
    """From the third on. A flat wave has 0 for each."""
    standard = (waves - waves.mean(axis=-1, keepdims=True)) / (waves.std(axis=-1, keepdims=True) + 1e-5)
    power, moments = standard * standard, []
    for _ in range(3, highest + 1):
        power *= standard
        moments.append(power.mean(axis=-1))
    return moments


def _measure_entropy(weights: np.ndarray) -> np.ndarray:
    return scipy.special.entr(weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-20)).sum(axis=-1)
