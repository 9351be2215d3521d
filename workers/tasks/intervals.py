"""Every 95% interval comes from here. It draws whole subjects, as one person's beats are not independent."""

import math
from collections.abc import Callable

import numpy as np

Interval = tuple[float, float]
# It gets rows of weights, which say how often each subject was drawn, and gives a value for each row.
WeightedStatistic = Callable[[np.ndarray], np.ndarray]

ROWS_AT_ONCE = 250  # This bounds the memory that a large cohort takes.

_DRAWS = 2000
_PLAIN_DRAWS = 1000


def bootstrap(statistic: WeightedStatistic, subjects: int, plain: bool = False) -> Interval | None:
    """Return the interval of a statistic over subjects drawn with replacement. It may give NaN for a draw.

    Plain percentiles are too narrow for few subjects, so they are expanded as in Hesterberg (2015).
    """
    return bootstrap_each(lambda weights: statistic(weights)[:, None], subjects, 1, plain)[0]


def bootstrap_each(
    statistics: WeightedStatistic, subjects: int, count: int, plain: bool = False
) -> list[Interval | None]:
    """As `bootstrap`, for so many statistics at once, each in a column of its own."""
    if subjects < 2:
        return [None] * count
    random = np.random.default_rng(0)
    row_starts = subjects * np.arange(ROWS_AT_ONCE)[:, None]
    batches = []
    for _ in range((_PLAIN_DRAWS if plain else _DRAWS) // ROWS_AT_ONCE):
        drawn = row_starts + random.integers(subjects, size=(ROWS_AT_ONCE, subjects))
        weights = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
        batches.append(statistics(weights.astype(float)))
    return [_take_percentiles(values, subjects, plain) for values in np.concatenate(batches).T]


def _take_percentiles(values: np.ndarray, subjects: int, plain: bool) -> Interval | None:
    from scipy.special import ndtr, stdtrit

    values = values[~np.isnan(values)]
    if not len(values):
        return None
    if plain:
        return float(np.quantile(values, 0.025)), float(np.quantile(values, 0.975))
    tail = ndtr(-math.sqrt(subjects / (subjects - 1)) * stdtrit(subjects - 1, 0.975))
    low, high = np.quantile(values, tail, method="lower"), np.quantile(values, 1 - tail, method="higher")
    return float(low), float(high)
