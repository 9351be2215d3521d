"""Sliding windows and peaks of a series, without SciPy, which takes longer to import than these take to run.

Signals are taken as float32. Places and offsets are int64 samples.
"""

from functools import cache
from types import ModuleType

import numpy as np


@cache
def load_kernels() -> ModuleType:
    """Numba is imported at the first use, so that a command which filters nothing does not wait for it."""
    from workers.ecg.dsp import kernels

    return kernels


class Times:
    """Fixed seconds from a place, which become offsets in samples at a rate."""

    def __init__(self, seconds: np.ndarray) -> None:
        self.seconds = seconds
        self._last = 0.0, np.empty(0, np.int64)

    def at(self, fs: float) -> np.ndarray:
        rate, offsets = self._last
        if rate != fs:
            offsets = np.rint(self.seconds.ravel() * fs).astype(np.int64)
            self._last = fs, offsets
        return offsets


def as_samples(signal: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(signal, np.float32)


def cut_at(signal: np.ndarray, places: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return one row for each place: the signal at these offsets from it. Its ends repeat beyond it."""
    rows = np.empty((len(places), len(offsets)), np.float32)
    load_kernels().gather(as_samples(signal), np.ascontiguousarray(places), offsets, rows)
    return rows


def find_extremes(
    signal: np.ndarray, places: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest value of each row that `cut_at` would give."""
    lowest, highest = np.empty(len(places), np.float32), np.empty(len(places), np.float32)
    load_kernels().find_extremes(as_samples(signal), np.ascontiguousarray(places), offsets, lowest, highest)
    return lowest, highest


def find_highest(signal: np.ndarray, places: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return find_extremes(signal, places, offsets)[1]


def normalise(rows: np.ndarray) -> np.ndarray:
    """Give float32 rows a mean of 0 and a length of 1, in place, so that a dot product is a correlation."""
    load_kernels().normalise(rows)
    return rows


def run_mean(values: np.ndarray, size: int) -> np.ndarray:
    """The mean of an odd number of values around each, along the last axis, as `uniform_filter1d` gives."""
    means, length = np.empty(values.shape, np.float32), values.shape[-1]
    if values.size:
        load_kernels().run_mean(as_samples(values).reshape(-1, length), size, means.reshape(-1, length))
    return means


def run_median(values: np.ndarray, size: int) -> np.ndarray:
    """The median of an odd number of values around each, as `median_filter` gives with mirrored ends."""
    return _run_quantile(values, -(size // 2), size, 0.5, len(values)).astype(values.dtype, copy=False)


def run_quantile(values: np.ndarray, size: int, share: float) -> np.ndarray:
    """The nearest value to a quantile in each whole window, without regard to NaN unless all are."""
    return _run_quantile(values, 0, size, share, len(values) - size + 1)


def _run_quantile(values: np.ndarray, first: int, size: int, share: float, count: int) -> np.ndarray:
    found = np.empty(count)
    if count:
        series = np.ascontiguousarray(values, np.float64)
        load_kernels().run_quantile(series, first, size, share, np.empty(size), found)
    return found


def find_tops(values: np.ndarray) -> np.ndarray:
    """Return the places of the local maxima of values that are not negative. An end can be one."""
    tops = np.empty(len(values) // 2 + 1, np.int64)
    return tops[: load_kernels().list_tops(as_samples(values), tops)]


def keep_apart(places: np.ndarray, heights: np.ndarray, distance: float) -> np.ndarray:
    """Thin out ascending places until they lie `distance` apart. The taller stays, or else the later."""
    dropped = np.zeros(len(places), bool)
    load_kernels().drop_crowded(places, heights.argsort(kind="stable"), float(distance), dropped)
    return places[~dropped]


def find_tallest(times: np.ndarray, heights: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The greatest float32 height within `reach` before each time, and after it. Both include its own."""
    before, after = heights.copy(), heights.copy()
    load_kernels().raise_to_tallest(times, heights, reach, before, after)
    return before, after


def correlate_neighbours(rows: np.ndarray, reach: int) -> np.ndarray:
    """The correlation of each normalised row with `reach` rows on each side, and -1 beyond the ends."""
    products = np.full((len(rows), 2 * reach), -1, np.float32)
    load_kernels().multiply_neighbours(rows, products)
    return products
