"""The recent past of a series that arrives in parts."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


class History:
    """The last so many rows of a series. Rows before its start are NaN."""

    def __init__(self, length: int, *shape: int) -> None:
        self.rows = np.full((length, *shape), np.nan)

    def push(self, rows: np.ndarray) -> np.ndarray:
        """Return what came before each row, and lastly before the next one, along a new last axis."""
        return sliding_window_view(self.extend(rows), len(self.rows), axis=0)

    def extend(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows that were remembered, followed by these."""
        known = np.concatenate([self.rows, rows])
        self.rows = known[len(rows) :].copy()
        return known


def find_quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Return the nearest value to a quantile along the last axis, without regard to NaN unless all are."""
    ordered = np.sort(values)
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0)
    return np.take_along_axis(ordered, np.rint(last * share).astype(np.int64), axis=-1)[..., 0]
