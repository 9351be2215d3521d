"""The plain rule: a beat is as abnormal as it has intervals outside their normal ranges."""

import numpy as np


def score_normal_range(intervals: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the share of each row's intervals that are not within their range. A missing one is not."""
    return 1 - ((intervals >= low) & (intervals <= high)).mean(axis=1)
