"""Confidence intervals that respect who the beats came from."""

from collections.abc import Callable

import numpy as np


def bootstrap(
    statistic: Callable[[np.ndarray], float], subjects: int, rounds: int = 1000
) -> tuple[float, float] | None:
    """Return the 95% interval of a statistic over subjects drawn with replacement.

    `statistic` is given the indices of one draw, and may return NaN where it is undefined. One person's
    beats are far from independent, so drawing beats would give an interval that is much too narrow.
    """
    if subjects < 2:
        return None
    random = np.random.default_rng(0)
    values = np.array([statistic(random.integers(subjects, size=subjects)) for _ in range(rounds)])
    values = values[~np.isnan(values)]
    if not len(values):
        return None
    low, high = np.quantile(values, [0.025, 0.975])
    return float(low), float(high)
