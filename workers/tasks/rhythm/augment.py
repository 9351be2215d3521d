"""Made-up premature beats. Few training subjects have many, and they are mistaken for fibrillation."""

import numpy as np

from workers.tasks.rhythm.intervals import tidy_intervals

# Each copy draws its own value from each of these ranges.
_SHARE = (0.05, 0.5)  # The chance that a run of premature beats starts at a beat.
_COUPLING = (0.55, 0.85)  # A premature interval, as a share of the one that it replaces.
_JITTER = (0.01, 0.08)  # How much the coupling varies from beat to beat.
_PAUSE = (1.0, 1.25)  # The interval after an atrial beat, as a multiple of the one that it replaces.
_GOES_ON = (0.0, 0.4)  # The chance that another premature beat follows.
_PACE = (0.74, 1.35)  # All intervals are multiplied by this, so that the rate alone tells little.
_LONGEST_RUN = 5


def add_premature_beats(
    intervals: np.ndarray, allowed: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return a copy at another rate, with premature beats among those that are `allowed`."""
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
