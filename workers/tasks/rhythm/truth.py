"""Which beats of a prepared data set are positive, and which cannot be scored."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from workers.store.interface import Entry
from workers.tasks.rhythm.beats import UNMARKED
from workers.tasks.rhythm.settings import RhythmSettings

NEGATIVE, POSITIVE, UNKNOWN = 0, 1, -1


class Truth:
    """Unmarked beats are negative, with one exception.

    Where a data set marks both positive and other rhythms, a recording's marks are meant to cover it. The
    beats that they leave out, such as those before its first mark, may then be anything, and are not scored.
    """

    def __init__(self, settings: RhythmSettings, entries: Sequence[Entry]) -> None:
        self._entries, self._positive = entries, set(settings.positive_rhythms)
        self.marked = {name for entry in entries for name, _ in entry.meta["rhythms"]} - {UNMARKED}
        self._marks_everything = bool(self.marked & self._positive and self.marked - self._positive)

    def list_rhythms(self, position: int) -> list[str]:
        return [name for name, _ in self._entries[position].meta["rhythms"]]

    def has_marks(self, position: int) -> bool:
        return self.list_rhythms(position) != [UNMARKED]

    def judge_rhythms(self, position: int) -> np.ndarray:
        """Return NEGATIVE, POSITIVE or UNKNOWN for each rhythm of one recording."""
        kinds = np.array([name in self._positive for name in self.list_rhythms(position)], np.int8)
        if self._marks_everything and self.has_marks(position):
            kinds[0] = UNKNOWN
        return kinds

    def count_beats(self, positions: Iterable[int]) -> Counter[int]:
        """How many beats of these recordings are NEGATIVE, POSITIVE and UNKNOWN."""
        counts = Counter[int]()
        for position in positions:
            rhythms = self._entries[position].meta["rhythms"]
            for kind, (_, beats) in zip(self.judge_rhythms(position).tolist(), rhythms, strict=True):
                counts[kind] += beats
        return counts
