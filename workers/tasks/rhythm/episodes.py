"""From positive beats to episodes, as the beats arrive."""

import math
from dataclasses import dataclass

import numpy as np

from workers.files import Arrays
from workers.htm.state import refuse_state, take_array

SHORTEST_EPISODE = 30.0  # seconds, as clinical guidelines count atrial fibrillation
LONGEST_BREAK = 10.0  # An episode goes on if a positive beat follows within this many seconds.

_LATEST = 1e12


@dataclass(frozen=True)
class EpisodeStarted:
    start: float  # The time of its first beat, in seconds. It is reported once it has lasted long enough.


@dataclass(frozen=True)
class EpisodeEnded:
    start: float
    stop: float  # The time of its last positive beat.


EpisodeEvent = EpisodeStarted | EpisodeEnded


class EpisodeTracker:
    """Its events are the same however the beats are cut up."""

    def __init__(self) -> None:
        self._first = self._last = math.nan  # The times of the present run's first and last positive beat.

    @property
    def open_since(self) -> float | None:
        """The start of the episode that is going on, if there is one."""
        return self._first if self._last - self._first >= SHORTEST_EPISODE else None

    def push(self, times: np.ndarray, positive: np.ndarray) -> list[EpisodeEvent]:
        """Take further beats, by their times in seconds and whether each is positive."""
        events: list[EpisodeEvent] = []
        found = times[positive]
        runs = np.split(found, np.flatnonzero(np.diff(found) > LONGEST_BREAK) + 1) if len(found) else []
        for run in runs:
            events += self._pass_time(run[0])
            was_open = self.open_since is not None
            self._first, self._last = float(np.fmin(self._first, run[0])), float(run[-1])
            if self.open_since is not None and not was_open:
                events.append(EpisodeStarted(self._first))
        return events + self._pass_time(times[-1]) if len(times) else events

    def finish(self) -> list[EpisodeEvent]:
        """End the episode that is going on, if there is one."""
        events: list[EpisodeEvent] = (
            [] if self.open_since is None else [EpisodeEnded(self._first, self._last)]
        )
        self._first = self._last = math.nan
        return events

    def _pass_time(self, now: float) -> list[EpisodeEvent]:
        return self.finish() if now - self._last > LONGEST_BREAK else []

    def state(self) -> Arrays:
        return {"run": np.array([self._first, self._last])}

    def restore(self, state: Arrays) -> None:
        first, last = take_array(state, "run", np.float64, (2,), -_LATEST, _LATEST, allow_nan=True).tolist()
        if not (first <= last or (math.isnan(first) and math.isnan(last))):
            raise refuse_state("its episode ends before it starts")
        self._first, self._last = first, last


def find_episodes(times: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Return the start and stop of each episode of one recording, in seconds, as (episodes, 2)."""
    tracker = EpisodeTracker()
    events = tracker.push(times, positive) + tracker.finish()
    return np.array([(one.start, one.stop) for one in events if isinstance(one, EpisodeEnded)]).reshape(-1, 2)


def count_overlapping(episodes: np.ndarray, others: np.ndarray) -> int:
    """How many of these episodes overlap any of the others. Both are in the order of time."""
    begun = np.searchsorted(others[:, 0], episodes[:, 1], "right")
    over = np.searchsorted(others[:, 1], episodes[:, 0], "left")
    return int(np.count_nonzero(begun > over))
