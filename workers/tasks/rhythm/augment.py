"""Made-up premature beats and sinus arrhythmia.

Few training subjects have much of either, and they are what is mistaken for fibrillation.
"""

import numpy as np
import scipy

from workers.tasks.rhythm.intervals import tidy_intervals

# Each copy draws its own value from each of these ranges.
_SHARE = (0.1, 0.65)  # The chance that a run of premature beats starts at a beat.
_COUPLING = (0.55, 0.9)  # A premature interval, as a share of the one that it replaces.
_JITTER = (0.01, 0.12)  # How much the coupling varies from beat to beat.
_PAUSE = (1.0, 1.25)  # The interval after an atrial beat, as a multiple of the one that it replaces.
_GOES_ON = (0.0, 0.5)  # The chance that another premature beat follows.
_PACE = (0.74, 1.35)  # All intervals are multiplied by this, so that the rate alone tells little.
_LONGEST_RUN = 5

_SWAYING_COPIES = 0.3  # This share of the copies gets sinus arrhythmia, and half of those nothing else.
_SWAY = (0.02, 0.09)  # The spread that it gives the logarithm of the intervals.
_SWAY_TURN = (0.3, 1.5)  # Its frequency, in radians a beat.
_SWAY_DAMPING = 0.8
_SWAY_PACE = (0.9, 1.35)  # It goes with a slow heart.


def alter_intervals(intervals: np.ndarray, allowed: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return a copy at another rate, in which the `allowed` beats are less regular."""
    if random.random() < _SWAYING_COPIES:
        resonance = [1, -2 * _SWAY_DAMPING * np.cos(random.uniform(*_SWAY_TURN)), _SWAY_DAMPING**2]
        sway = scipy.signal.lfilter([1], resonance, random.standard_normal(len(intervals)))
        sway *= random.uniform(*_SWAY) / np.sqrt(np.mean(sway**2))
        intervals = np.where(allowed, intervals * np.exp(sway), intervals)
        if random.random() < 0.5:
            return tidy_intervals(intervals * random.uniform(*_SWAY_PACE))
    return _add_premature_beats(intervals, allowed, random)


def _add_premature_beats(
    intervals: np.ndarray, allowed: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    share, coupling, jitter, pause, goes_on, pace = (
        random.uniform(*bounds) for bounds in (_SHARE, _COUPLING, _JITTER, _PAUSE, _GOES_ON, _PACE)
    )
    is_ventricular = random.random() < 0.5
    noise = jitter * random.standard_normal(len(intervals))
    lengths = np.minimum(random.geometric(1 - goes_on, len(intervals)), _LONGEST_RUN)
    altered, free_from = intervals.copy(), 0
    for first in np.flatnonzero(random.random(len(intervals)) < share).tolist():
        after = first + lengths[first]
        if first < free_from or after >= len(intervals) or not allowed[first : after + 1].all():
            continue
        altered[first:after] *= coupling * (1 + noise[first:after])
        if is_ventricular:  # The sinus node keeps its beat, so the pause makes up for the early beat.
            altered[after] += intervals[after - 1] - altered[after - 1]
        else:
            altered[after] *= pause * (1 + noise[after] / 2)
        free_from = after + 1
    return tidy_intervals(altered * pace)
