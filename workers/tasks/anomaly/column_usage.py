"""What stands in for the temporal memory when there is none: how often each column has won lately."""

import numpy as np

from workers.files import Arrays
from workers.htm.state import take_array

# These two were chosen on DS1 of MIT-BIH, without checks of the signal's quality.
_RATE = 0.02  # the weight of the latest beat
_EXPECTED = 0.2  # A column that wins in this share of the beats is expected.


class ColumnUsage:
    """It expects the same columns whatever the beat before was, so it knows nothing of sequences."""

    def __init__(self, columns: int) -> None:
        self._shares = np.zeros(columns)

    def score(self, columns: np.ndarray, learn: bool) -> np.ndarray:
        """Return the share of each row's active columns that were not expected. -1 pads a row."""
        scores = np.zeros(len(columns))
        for row, padded in enumerate(columns):
            active = padded[padded >= 0]
            scores[row] = np.count_nonzero(self._shares[active] < _EXPECTED) / max(len(active), 1)
            if learn:
                self._shares *= 1 - _RATE
                self._shares[active] += _RATE
        return scores

    def state(self) -> Arrays:
        return {"shares": self._shares.copy()}

    def restore(self, state: Arrays) -> None:
        self._shares = take_array(state, "shares", np.float64, self._shares.shape, 0, 1)
