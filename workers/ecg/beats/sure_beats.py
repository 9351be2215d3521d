"""The peaks that are QRS complexes beyond doubt. They show where a lead holds ECG, and how tall it is.

Such a peak stands out from the envelope's floor, is steep, and has a shape that recurs nearby. Neither its
timing nor its likeness to the usual beat matters, so the beats of an arrhythmia qualify as well.
"""

from dataclasses import dataclass

import numpy as np

from workers.ecg.beats.envelope import EnvelopePeaks
from workers.ecg.dsp.windows import correlate_neighbours, find_tallest, run_median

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
    rows = (height >= _PROMINENT * np.maximum(*find_tallest(seconds, height, _NEAR_SECONDS))).nonzero()[0]
    contrast, likeness = peaks.contrast[rows], _measure_recurrence(peaks.outline[rows])
    distinct = (contrast > _DISTINCT[0]) & (likeness > _DISTINCT[1])
    rapid = (contrast > _RAPID[0]) & (likeness > _RAPID[1]) & ~peaks.twin[rows]
    convincing = (distinct | rapid) & peaks.plausible[rows]

    audible = _find_audible(seconds, height, rows, convincing)
    rows, convincing = rows[audible], convincing[audible]

    # Noise throws up a convincing peak now and then, but seldom several close together.
    convincing &= run_median(convincing, _VOTERS)
    heights = height[rows[convincing]]
    convincing[convincing] = heights < GIANT * run_median(heights, 2 * _VOTERS + 1)
    sure, unexplained = np.zeros(len(peaks), bool), np.zeros(len(peaks), bool)
    sure[rows], unexplained[rows] = convincing, ~convincing
    return SureBeats(sure, unexplained)


def expect_heights(peaks: EnvelopePeaks, samples: np.ndarray, heights: np.ndarray) -> np.ndarray | None:
    """The usual height of the sure beats nearest to each peak, given theirs. None if there are none."""
    if not len(samples):
        return None
    midpoints = (samples[1:] + samples[:-1]) / 2
    return run_median(heights, _VOTERS)[midpoints.searchsorted(peaks.sample)]


def _find_audible(
    seconds: np.ndarray, height: np.ndarray, rows: np.ndarray, convincing: np.ndarray
) -> np.ndarray:
    """Mark those of the prominent peaks, `rows`, that are more than the small noise of a pause."""
    times, height = seconds[rows], height[rows]
    before, after = find_tallest(times, height * convincing, _FAR_SECONDS)
    # Near an end of the signal, the beats on one side are enough to make a pause.
    at_end = np.minimum(times - seconds[0], seconds[-1] - times) < _FAR_SECONDS
    beside = np.where(at_end & ~convincing, np.maximum(before, after), np.minimum(before, after))
    return height > _QUIET * beside


def _measure_recurrence(outlines: np.ndarray) -> np.ndarray:
    """Each outline's second best correlation with its neighbours, or the best if there are only a few."""
    correlations = correlate_neighbours(outlines, _COMPARED)
    correlations.sort()
    return correlations[:, -1 if len(outlines) <= _FEW else -2]
