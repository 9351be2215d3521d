"""Anomaly likelihood: how unusual the recent raw anomaly scores are for their stream."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from workers.errors import UserError
from workers.files import Arrays
from workers.htm.state import MAX_STEPS, check_version, take_array

_VERSION = 1
_UNIT = 2**20  # scores are kept as whole multiples of 1 / _UNIT, so that sums are exact in any order
_MAX_WINDOW = 2**20


class AnomalyLikelihood:
    """The normal distribution function at (recent mean - long mean) / long standard deviation.

    The recent mean is of the last `short_window` scores, the long statistics of the last `window`, both with
    the current one. The first `warmup` scores, from an untrained memory, are left out and get 0.5.
    `min_deviation` keeps a stream that was constant from making any ripple certain.
    """

    def __init__(
        self, window: int = 1000, short_window: int = 10, warmup: int = 0, min_deviation: float = 0.02
    ) -> None:
        if not 1 <= short_window < window <= _MAX_WINDOW:
            raise UserError(
                f"Anomaly likelihood needs 1 <= short window < window <= {_MAX_WINDOW:,}; "
                f"got {short_window} and {window}."
            )
        if warmup < 0 or not min_deviation > 0:
            raise UserError(
                "Anomaly likelihood needs a warm-up of 0 or more and a minimum deviation above 0; "
                f"got {warmup} and {min_deviation}."
            )
        self.window, self.short_window, self.warmup, self.min_deviation = (
            window,
            short_window,
            warmup,
            min_deviation,
        )
        self._history = np.zeros(0, np.int64)
        self._steps = 0

    def compute(self, scores: ArrayLike) -> np.ndarray:
        """Continue the stream with raw scores from 0 to 1. Return one likelihood from 0 to 1 for each."""
        raw = np.asarray(scores, np.float64)
        if raw.ndim != 1 or not ((raw >= 0) & (raw <= 1)).all():
            raise ValueError("Raw anomaly scores must be a 1-D array of numbers from 0 to 1.")
        skipped = min(max(self.warmup - self._steps, 0), len(raw))
        stream = np.concatenate([[0], self._history, np.rint(raw[skipped:] * _UNIT).astype(np.int64)])
        ends = np.arange(len(self._history) + 1, len(stream))
        sums, squares = np.cumsum(stream), np.cumsum(stream * stream)  # differences survive an overflow

        def average(totals: np.ndarray, window: int) -> np.ndarray:
            counts = np.minimum(ends, window)
            return (totals[ends] - totals[ends - counts]) / counts

        mean = average(sums, self.window)
        variance = np.maximum(average(squares, self.window) - mean * mean, (self.min_deviation * _UNIT) ** 2)
        likelihood = np.full(len(raw), 0.5)
        likelihood[skipped:] = ndtr((average(sums, self.short_window) - mean) / np.sqrt(variance))
        self._history = stream[1:][-self.window :].copy()
        self._steps += len(raw)
        return likelihood

    def state(self) -> Arrays:
        return {
            "version": np.array(_VERSION),
            "steps": np.array(self._steps),
            "history": self._history.copy(),
        }

    def restore(self, state: Arrays) -> None:
        check_version(state, _VERSION)
        steps = int(take_array(state, "steps", np.int64, (), 0, MAX_STEPS))
        length = min(max(steps - self.warmup, 0), self.window)
        self._history, self._steps = take_array(state, "history", np.int64, (length,), 0, _UNIT), steps
