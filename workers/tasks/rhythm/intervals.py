"""What every model may know of a beat: its RR interval, and how that compares with the ones before."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from workers.files import Arrays
from workers.htm.state import take_array

# In seconds. Beyond these, a beat is counted twice or some are missing, so the interval is not known.
SHORTEST, LONGEST = 0.1, 3.0

_MEDIAN_BEATS = 9
PAST = _MEDIAN_BEATS + 4  # `Intervals` looks back at most this many beats.


def tidy_intervals(seconds: np.ndarray) -> np.ndarray:
    """Return float64, with NaN for what cannot be an interval. Rounding hides how it was computed."""
    rounded = np.round(np.asarray(seconds, np.float64), 6)
    return np.where((rounded >= SHORTEST) & (rounded <= LONGEST), rounded, np.nan)


class Past:
    """Puts the latest values of a stream before its new ones, so that every new value has a past."""

    def __init__(self, length: int) -> None:
        self._values = np.full(length, np.nan)

    def extend(self, values: np.ndarray) -> np.ndarray:
        """A NaN is replaced by the value before it, and the first value stands for all that went before."""
        joined = np.concatenate([self._values, values])
        known = ~np.isnan(joined)
        latest_known = np.maximum.accumulate(np.where(known, np.arange(len(joined)), known.argmax()))
        filled: np.ndarray = joined[latest_known]
        self._values = filled[len(values) :].copy()
        return filled

    def state(self) -> Arrays:
        return {"values": self._values}

    def restore(self, state: Arrays, low: float, high: float) -> None:
        self._values = take_array(state, "values", np.float64, self._values.shape, low, high, allow_nan=True)


def look_back(values: np.ndarray, beats: int = 1) -> np.ndarray:
    """Return for each beat the value of so many beats earlier. The first few are not meaningful."""
    return np.concatenate([values[:beats], values[:-beats]]) if beats else values


def find_recent_median(values: np.ndarray, beats: int) -> np.ndarray:
    """The median of each value and those before it. `beats` is odd, and the first few are not meaningful."""
    medians = np.sort(sliding_window_view(values, beats), axis=1)[:, beats // 2]
    return np.concatenate([values[: beats - 1], medians])


class Intervals:
    """Some intervals in seconds, after at least PAST earlier ones. Comparisons are logarithms of ratios."""

    def __init__(self, seconds: np.ndarray) -> None:
        self.seconds = seconds
        self.log = np.log(seconds.clip(0.25, 2.0))

    def compare(self, beats: int) -> np.ndarray:
        """Compare each interval with the one so many beats earlier."""
        difference: np.ndarray = self.log - look_back(self.log, beats)
        return difference

    @cached_property
    def step(self) -> np.ndarray:
        return self.compare(1)

    @cached_property
    def usual(self) -> np.ndarray:
        """The median of the intervals before this one."""
        return look_back(find_recent_median(self.log, _MEDIAN_BEATS))

    @cached_property
    def ratio(self) -> np.ndarray:
        difference: np.ndarray = self.log - self.usual
        return difference

    @cached_property
    def pair(self) -> np.ndarray:
        """The mean of two intervals. A premature beat and its pause add up to two usual ones."""
        mean: np.ndarray = np.log(((self.seconds + look_back(self.seconds)) / 2).clip(0.25, 2.0))
        return mean

    def describe(self) -> list[np.ndarray]:
        """Return the values whose means over time tell the rate, and how regular the beats are."""
        step, earlier_step = self.step, look_back(self.step)
        smooth = find_recent_median(self.log, 3)  # It passes over single premature beats.
        keeps_direction = (step / 0.1).clip(-1, 1) * (earlier_step / 0.1).clip(-1, 1)
        return [
            self.log,
            *(_saturate(step, size) for size in (0.02, 0.06, 0.2, 0.6)),
            *(_saturate(self.compare(2), size) for size in (0.06, 0.2)),
            *(_saturate(self.ratio, size) for size in (0.05, 0.15)),
            _saturate(step, 0.06) * _saturate(earlier_step, 0.06),
            keeps_direction,
            _saturate(smooth - look_back(smooth, 2), 0.1),
        ]


DESCRIBED = 12  # How many values `describe` gives.


def _saturate(change: np.ndarray, size: float) -> np.ndarray:
    """0 for no change, rising to 1 for a change of this size or more in either direction."""
    share: np.ndarray = np.minimum(np.abs(change) / size, 1)
    return share
