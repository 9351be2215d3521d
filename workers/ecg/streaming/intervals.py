"""Six intervals of a beat, and their normal ranges (Maghawry, Ismail and Gharib, 2021)."""

import numpy as np

from workers.ecg.streaming.delineate import MARKS

# name -> from, to, and the lowest and highest normal value in ms
_INTERVALS = {
    "pr_interval": ("p_onset", "qrs_onset", 120, 200),
    "pr_segment": ("p_end", "qrs_onset", 50, 120),
    "qrs": ("qrs_onset", "qrs_end", 80, 100),
    "st_segment": ("qrs_end", "t_onset", 80, 120),
    "st_interval": ("qrs_end", "t_end", 0, 320),
    "qt": ("qrs_onset", "t_end", 300, 440),
}

INTERVALS = tuple(_INTERVALS)
NORMAL_LOW, NORMAL_HIGH = np.array([row[2:] for row in _INTERVALS.values()], float).T

_FROM, _TO = ([MARKS.index(str(row[side])) for row in _INTERVALS.values()] for side in (0, 1))


def measure_intervals(marks: np.ndarray) -> np.ndarray:
    """Return INTERVALS in whole ms from the result of `delineate`; NaN where a wave is missing."""
    return np.rint(1000 * (marks[:, _TO] - marks[:, _FROM]))


def find_out_of_range(intervals: np.ndarray) -> np.ndarray:
    """Mark the intervals that were measured and lie outside their normal range."""
    return (intervals < NORMAL_LOW) | (intervals > NORMAL_HIGH)
