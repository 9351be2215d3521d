"""What the rivals measure in place of the memories and the combiner. They get the HTM's windows after it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numba import float64, int64

from workers.htm.jit import kernel, reads, writes
from workers.tasks.rhythm.intervals import Intervals, find_recent_median, look_back
from workers.tasks.rhythm.windows import split_windows

HISTORY = 132  # No detector here looks back further than this many beats.

_PETRENAS_BEATS = 8


@dataclass(frozen=True)
class Detector:
    """`measure` gives values for each beat, and `conclude` turns their windows' means into a model's row."""

    measure: Callable[..., list[np.ndarray]]
    grid: tuple[dict[str, Any], ...]  # The arguments of `measure` to choose among.
    conclude: Callable[[np.ndarray], np.ndarray] = lambda rows: rows


@kernel(reads(np.float64), float64, int64, writes(np.float64, 2))
def _count_matches(values: Any, tolerance: float, beats: int, shares: Any) -> None:
    for now in range(beats + 2, len(values)):
        one = two = three = 0
        for then in range(now - beats, now):
            first = abs(values[now] - values[np.uint64(then)]) < tolerance
            second = first & (abs(values[now - 1] - values[np.uint64(then - 1)]) < tolerance)
            third = second & (abs(values[now - 2] - values[np.uint64(then - 2)]) < tolerance)
            one, two, three = one + first, two + second, three + third
        shares[0, now], shares[1, now], shares[2, now] = one / beats, two / beats, three / beats


def find_matches(values: np.ndarray, tolerance: float, beats: int) -> np.ndarray:
    """Return how often the last one, two and three values occurred in so many beats before, as shares."""
    shares = np.zeros((3, len(values)))
    # Intervals are whole numbers of samples, so some differ by just the tolerance. The margin settles those.
    _count_matches(np.ascontiguousarray(values), tolerance + 1e-9, beats, shares)
    return shares


def measure_matches(intervals: Intervals, tolerance: float, beats: int) -> list[np.ndarray]:
    """A running sample entropy of the intervals and of their steps, beside what the HTM's readout gets."""
    of_intervals = find_matches(intervals.log, tolerance, beats)
    of_steps = find_matches(intervals.step, 4 / 3 * tolerance, beats)[:2]
    shares = np.vstack([of_intervals, of_steps])
    return [*intervals.describe(), *np.sqrt(shares), *(shares > 0)]


def _measure_entropy(intervals: Intervals, tolerance: float, beats: int) -> list[np.ndarray]:
    ones, twos, _ = find_matches(intervals.seconds, tolerance, beats)
    return [ones, twos, intervals.seconds]


def _conclude_entropy(rows: np.ndarray) -> np.ndarray:
    """The coefficient of sample entropy (Lake and Moorman 2011), less its constant, for each window."""
    ones, twos, mean_interval = split_windows(rows).astype(np.float64).transpose(2, 0, 1)
    floor = 0.002  # A window may hold no match at all.
    entropy: np.ndarray = np.log((ones + 10 * floor) / (twos + floor) / mean_interval)
    return entropy


def _measure_petrenas(intervals: Intervals, tolerance: float) -> list[np.ndarray]:
    smooth = find_recent_median(intervals.seconds, 3)  # This is the paper's filter for ectopic beats.
    recent = [look_back(smooth, beats) for beats in range(_PETRENAS_BEATS)]
    differing = np.mean(
        [np.abs(one - other) > tolerance + 1e-9 for one, other in combinations(recent, 2)], axis=0
    )
    unfiltered = sum(look_back(intervals.seconds, beats) for beats in range(_PETRENAS_BEATS))
    bigeminy = np.square(sum(recent) / unfiltered - 1)
    return [differing, intervals.seconds, 100 * bigeminy]


def _conclude_petrenas(rows: np.ndarray) -> np.ndarray:
    """The detector of Petrėnas, Marozas and Sörnmo (2015), for each window.

    The paper answers with the irregularity, or with the bigeminy measure where that is below a limit. Here
    the readout gets that answer and both of its parts.
    """
    differing, mean_interval, bigeminy = split_windows(rows).astype(np.float64).transpose(2, 0, 1)
    irregularity, limit = differing / mean_interval, 100 * 2e-4
    answer = np.where(bigeminy >= limit, irregularity, bigeminy / 100)
    return np.hstack([answer, irregularity, np.log(bigeminy + limit / 10)])


MATCHER = Detector(
    measure_matches,
    tuple(
        {"tolerance": tolerance, "beats": beats} for tolerance in (0.02, 0.03, 0.045) for beats in (48, 128)
    ),
)
COSEN = Detector(
    _measure_entropy,
    tuple(
        {"tolerance": tolerance, "beats": beats} for tolerance in (0.012, 0.02, 0.03) for beats in (12, 48)
    ),
    _conclude_entropy,
)
PETRENAS = Detector(
    _measure_petrenas,
    tuple({"tolerance": tolerance} for tolerance in (0.012, 0.02, 0.03)),
    _conclude_petrenas,
)
