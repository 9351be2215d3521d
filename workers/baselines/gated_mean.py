"""A memory of usual values without an HTM: each input's excess over its own running mean."""

import numpy as np
import scipy


def score_gated_mean(values: np.ndarray, learns: np.ndarray, rate: float, allowance: float) -> np.ndarray:
    """Score each row by the mean excess of its values over what was usual before it.

    Usual is up to the running mean plus `allowance` standard deviations, and 0 before any row has been
    learned. Only the rows where `learns` is true are learned, each with the weight `rate`.
    """
    learned = values[learns]
    mean = _run_mean(learned, rate)
    deviation = np.sqrt(np.maximum(_run_mean(learned**2, rate) - mean**2, 0))
    learned_before = np.cumsum(learns) - learns
    usual = (mean + allowance * deviation)[learned_before]
    return np.maximum(values - usual, 0).mean(axis=1)


def _run_mean(rows: np.ndarray, rate: float) -> np.ndarray:
    """Return the exponentially weighted mean of no row, of the first row, of the first two, and so on."""
    means = np.zeros((len(rows) + 1, rows.shape[1]))
    if len(rows):
        # Dividing by the sum of the weights keeps the first means from being pulled towards 0.
        weights = 1 - (1 - rate) ** np.arange(1, len(rows) + 1)
        means[1:] = scipy.signal.lfilter([rate], [1, rate - 1], rows, axis=0) / weights[:, None]
    return means
