"""The temporal memories of one recording. They learn throughout, and never see a label."""

from collections.abc import Callable

import numpy as np

from workers.files import Arrays, nest_all, unnest
from workers.tasks.core.interval_memory import IntervalMemory, LogScale
from workers.tasks.rhythm.intervals import Intervals
from workers.tasks.rhythm.settings import RhythmSettings

_SECONDS = (0.25, 2.0)
_RATIOS = (1 / 2.83, 2.83)  # As wide as _SECONDS on a logarithmic scale.

# For each view: the logarithm of its value, and the range of that value.
_VIEWS: dict[str, tuple[Callable[[Intervals], np.ndarray], tuple[float, float]]] = {
    "step": (lambda intervals: intervals.step, _RATIOS),
    "interval": (lambda intervals: intervals.log, _SECONDS),
    "ratio": (lambda intervals: intervals.ratio, _RATIOS),
    "pair": (lambda intervals: intervals.pair, _SECONDS),
}
_SHUFFLED_BEATS = 32


class Memories:
    def __init__(self, settings: RhythmSettings) -> None:
        self.by_view = {
            view: IntervalMemory(
                settings.describe_memory(),
                LogScale(settings.columns, settings.active_columns, *_VIEWS[view][1]),
                settings.engine,
            )
            for view in settings.views
        }

    def push(self, intervals: Intervals, known: np.ndarray) -> np.ndarray:
        """Learn the last `len(known)` intervals. Return the surprise of each memory, as (memories, beats)."""
        surprise = np.empty((len(self.by_view), len(known)), np.float32)
        for row, (view, memory) in zip(surprise, self.by_view.items(), strict=True):
            row[:] = memory.push(see(view, intervals, known))
        return surprise

    def state(self) -> Arrays:
        return nest_all({view: memory.state() for view, memory in self.by_view.items()})

    def restore(self, state: Arrays) -> None:
        for view, memory in self.by_view.items():
            memory.restore(unnest(view, state))


def see(view: str, intervals: Intervals, known: np.ndarray) -> np.ndarray:
    """Return what one memory sees of the last `len(known)` intervals."""
    logarithms = _VIEWS[view][0](intervals)[len(intervals.log) - len(known) :]
    return np.where(known, np.exp(logarithms), np.nan)


def shuffle_intervals(seconds: np.ndarray, seed: int) -> np.ndarray:
    """Destroy the order of the beats, and keep what else a stretch of time holds. Gaps stay in place."""
    known = np.flatnonzero(~np.isnan(seconds))
    order = np.lexsort((np.random.default_rng(seed).random(len(known)), known // _SHUFFLED_BEATS))
    shuffled = seconds.copy()
    shuffled[known] = seconds[known[order]]
    return shuffled
