"""Mains hum at the ends of a signal.

A filter goes on beyond an end with the mirror image. Strong hum meets its own image in a kink, which rings in
the band of the QRS complex like a beat. Hum that fades out towards the end has no kink.
"""

from functools import lru_cache

import numpy as np

_MAINS = (50, 60, 100, 120, 150, 180)  # Hz, with the first harmonics
_LOWEST_HERTZ = 35.0  # At a low rate, hum appears at another frequency. Below this it is not told from ECG.
_FADE_SECONDS = 0.3
_SLOW_TERMS = 6  # A polynomial of so many terms takes up the baseline and the slow waves.
_BEAT_SECONDS = 2.0  # So much signal holds a beat.
_STRONG = 0.06  # Hum below this share of the signal's range is left alone: its kink is no rival to a beat.


def fade_hum(signal: np.ndarray, fs: float) -> np.ndarray:
    """Return float32 in which strong hum fades out towards both ends. Other signal is returned as it is."""
    fit, terms = _design_fit(fs)
    length, beat = fit.shape[1], round(_BEAT_SECONDS * fs)
    if len(signal) < 2 * length or not len(fit):
        return signal
    ends = np.array([signal[:beat], signal[::-1][:beat]])
    weights = np.einsum("ij,ej->ei", fit, ends[:, :length] - ends[:, :1])
    least = _STRONG * (ends.max(axis=1) - ends.min(axis=1))
    # No term exceeds 1, so the sum of the weights bounds the hum.
    for end in (np.abs(weights).sum(axis=1) > least).nonzero()[0]:
        hum = np.einsum("i,ij->j", weights[end], terms)
        # The median passes over what a QRS complex adds to the fit.
        if np.sort(np.abs(hum))[length // 2] > least[end]:
            signal = signal.copy()
            from_end = signal[::-1] if end else signal
            from_end[:length] -= hum * (1 + np.cos(np.linspace(0, np.pi, length))) / 2
    return signal


@lru_cache(maxsize=16)
def _design_fit(fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares fit of the hum's terms to an end, and the terms."""
    length = round(_FADE_SECONDS * fs)
    seconds, line = np.arange(length) / fs, np.linspace(-1, 1, length)
    seen = {abs(hertz - fs * round(hertz / fs)) for hertz in _MAINS}
    angles = [2 * np.pi * hertz * seconds for hertz in sorted(seen) if hertz >= _LOWEST_HERTZ]
    # The terms that grow along the line let the mains be a little off its frequency.
    terms = [wave(angle) * growth for angle in angles for wave in (np.sin, np.cos) for growth in (1, line)]
    if not terms:
        return np.empty((0, length)), np.empty((0, length))
    slow = np.polynomial.legendre.legvander(line, _SLOW_TERMS - 1)
    # Terms that the rate makes nearly alike are not told apart.
    fit = np.linalg.pinv(np.column_stack([*terms, slow]), rcond=0.01)[: len(terms)]
    # Rounding takes away the last digits, in which processors differ.
    return fit.round(7).astype(np.float32), np.array(terms, np.float32)
