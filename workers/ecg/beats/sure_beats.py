"""The peaks that are QRS complexes beyond doubt. They show where a lead holds ECG, and how tall it is.

Such a peak stands out from the envelope's floor, is steep, and has a shape that recurs nearby. Neither its
timing nor its likeness to the usual beat matters, so the beats of an arrhythmia qualify as well.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from workers.ecg.beats.envelope import EnvelopePeaks

_NEAR_SECONDS, _FAR_SECONDS = 0.7, 6.0
_PROMINENT = 0.5  # of the tallest peak within _NEAR_SECONDS
GIANT = 4.0  # A peak this many times as tall as the beats nearby may well be an artefact.
_QUIET = 0.18  # A peak below this share of the beats on both sides of it belongs to a pause.
_COMPARED = 12  # prominent peaks on each side
_FEW = 6  # With no more prominent peaks than this, one match is enough. Otherwise it takes two.
# Pairs of contrast and correlation that convince. Beats in quick succession leave the envelope no floor.
_DISTINCT, _RAPID = (3.3, 0.68), (1.6, 0.92)
_VOTERS = 5


@dataclass(frozen=True)
class SureBeats:
    """Two masks of the peaks."""

    sure: np.ndarray
    unexplained: np.ndarray  # prominent and not part of a pause, but not sure


def find_sure_beats(peaks: EnvelopePeaks, fs: float) -> SureBeats:
    seconds, height = peaks.sample / fs, peaks.height
    rows = np.flatnonzero(height >= _PROMINENT * np.maximum(*_find_tallest(seconds, height, _NEAR_SECONDS)))
    contrast, likeness = peaks.contrast[rows], _measure_recurrence(peaks.outline[rows])
    distinct = (contrast > _DISTINCT[0]) & (likeness > _DISTINCT[1])
    rapid = (contrast > _RAPID[0]) & (likeness > _RAPID[1]) & ~peaks.twin[rows]
    convincing = (distinct | rapid) & peaks.plausible[rows]

    before, after = _find_tallest(seconds[rows], height[rows] * convincing, _FAR_SECONDS)
    # Near an end of the signal, the beats on one side are enough to make a pause.
    at_end = np.minimum(seconds[rows] - seconds[0], seconds[-1] - seconds[rows]) < _FAR_SECONDS
    beside = np.where(at_end & ~convincing, np.maximum(before, after), np.minimum(before, after))
    audible = height[rows] > _QUIET * beside
    rows, convincing = rows[audible], convincing[audible]

    # Noise throws up a convincing peak now and then, but seldom several close together.
    convincing &= median_filter(convincing.astype(np.uint8), _VOTERS, mode="mirror") > 0
    if convincing.any():
        heights = height[rows[convincing]]
        convincing[convincing] = heights < GIANT * median_filter(heights, 2 * _VOTERS + 1, mode="mirror")
    sure, unexplained = np.zeros((2, len(peaks)), bool)
    sure[rows], unexplained[rows] = convincing, ~convincing
    return SureBeats(sure, unexplained)


def expect_heights(peaks: EnvelopePeaks, sure_beats: EnvelopePeaks) -> np.ndarray | None:
    """The usual height of the sure beats nearest to each peak. None if there are none."""
    if not sure_beats:
        return None
    usual = median_filter(sure_beats.height, _VOTERS, mode="mirror")
    midpoints = (sure_beats.sample[1:] + sure_beats.sample[:-1]) / 2
    return usual[np.searchsorted(midpoints, peaks.sample)]


def _find_tallest(seconds: np.ndarray, height: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The greatest height within `reach` seconds before each peak, and after it. Both include the peak."""
    before, after = height.copy(), height.copy()
    for lag in range(1, len(height)):
        within = seconds[lag:] - seconds[:-lag] < reach
        if not within.any():
            break
        before[lag:] = np.maximum(before[lag:], height[:-lag] * within)
        after[:-lag] = np.maximum(after[:-lag], height[lag:] * within)
    return before, after


def _measure_recurrence(outlines: np.ndarray) -> np.ndarray:
    """Each outline's second best correlation with its neighbours, or the best if there are only a few."""
    correlations = np.full((len(outlines), 2 * _COMPARED), -1, np.float32)
    for lag in range(1, min(_COMPARED + 1, len(outlines))):
        products = np.einsum("ij,ij->i", outlines[lag:], outlines[:-lag])
        correlations[lag:, lag - 1] = correlations[:-lag, _COMPARED + lag - 1] = products
    return np.sort(correlations)[:, -1 if len(outlines) <= _FEW else -2]
