"""The usual baseline of anomaly detection: distance to a running median beat, plus prematurity."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Of the values tried, these two did best on DS1 of MIT-BIH.
_HISTORY = 128  # beats
_PREMATURITY_WEIGHT = 4.0
_ROWS = 1024  # Medians are taken for this many beats at a time, to bound the memory.


def score_running_median(beats: np.ndarray, rr: np.ndarray) -> np.ndarray:
    """Score aligned beats of shape (beats, samples) by those before them. `rr` is NaN where it is unknown.

    The distance is a share of the median beat's norm, and prematurity a share of the median RR interval.
    """
    beats = beats - beats.mean(axis=1, keepdims=True)
    usual = _run_median(beats)
    distance = np.linalg.norm(beats - usual, axis=1) / (np.linalg.norm(usual, axis=1) + 1e-9)
    known, prematurity = np.isfinite(rr), np.zeros(len(rr))
    if known.any():
        prematurity[known] = np.maximum(1 - rr[known] / _run_median(rr[known]), 0)
    return distance + _PREMATURITY_WEIGHT * prematurity


def _run_median(rows: np.ndarray) -> np.ndarray:
    """Return the upper median of the last _HISTORY rows before each row. The first row stands for itself."""
    early = [np.sort(rows[:count], axis=0)[count // 2] for count in range(1, min(len(rows), _HISTORY))]
    parts = [np.array([rows[0], *early])]
    for start in range(_HISTORY, len(rows), _ROWS):
        before = sliding_window_view(rows[:-1][start - _HISTORY : start + _ROWS - 1], _HISTORY, axis=0)
        parts.append(np.sort(before)[..., _HISTORY // 2].copy())
    return np.concatenate(parts)
