"""Lowering the noise of a beat by averaging it with those just before it that are like it."""

import numpy as np

from workers.ecg.streaming.causal_detector import AFTER, BEFORE
from workers.files import Arrays

_EARLIER = 7  # beats
_QRS = slice(BEFORE - 20, BEFORE + 24)
_SHAPE_TOLERANCE = 0.3  # of the QRS complex's norm
_RR_TOLERANCE = 0.12


class Blender:
    """Averages similar beats. An ectopic or early beat resembles no neighbour, so it stays as it is."""

    def __init__(self) -> None:
        self._windows = np.zeros((_EARLIER, BEFORE + AFTER))
        self._rr = np.full(_EARLIER, np.nan)

    def push(self, windows: np.ndarray, rr: np.ndarray) -> np.ndarray:
        known, known_rr = np.concatenate([self._windows, windows]), np.concatenate([self._rr, rr])
        self._windows, self._rr = known[-_EARLIER:].copy(), known_rr[-_EARLIER:].copy()
        qrs = known[:, _QRS] - known[:, _QRS].mean(axis=1, keepdims=True)
        earlier = np.arange(len(windows))[:, None] + np.arange(_EARLIER)
        latest = qrs[_EARLIER:, None]
        alike = ((qrs[earlier] - latest) ** 2).sum(axis=2) < _SHAPE_TOLERANCE**2 * (latest**2).sum(axis=2)
        alike &= np.abs(known_rr[earlier] - rr[:, None]) < _RR_TOLERANCE * rr[:, None]
        total = windows.copy()
        for lag in range(_EARLIER):
            np.add(total, known[lag : lag + len(windows)], out=total, where=alike[:, lag, None])
        return total / (1 + alike.sum(axis=1, keepdims=True))

    def state(self) -> Arrays:
        return {"windows": self._windows.copy(), "rr": self._rr.copy()}

    def restore(self, state: Arrays) -> None:
        self._windows, self._rr = state["windows"], state["rr"]
