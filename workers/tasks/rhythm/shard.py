"""A shard owns some subjects, and runs their memories."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial

import numpy as np

from workers.files import Arrays
from workers.tasks.core.cache import CachedResult, compute_once
from workers.tasks.core.split import Subject, Subjects
from workers.tasks.dataset import Dataset
from workers.tasks.rhythm.intervals import PAST, Intervals, Past
from workers.tasks.rhythm.memories import Memories, shuffle_intervals
from workers.tasks.rhythm.scorer import Learned, score_intervals
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.stretches import Place, Stretch, describe_stretches, read_lessons, read_stretches
from workers.tasks.rhythm.truth import Truth

_VERSION = 1  # Raise it when a change to the memories or to what they see changes a surprise.


class RhythmShard:
    def __init__(self, settings: RhythmSettings) -> None:
        self._settings = settings

    def feel(self, data: Dataset, subjects: Subjects, keeps: bool) -> list[np.ndarray]:
        """Return for each subject the surprise at every beat of their lessons, as (memories, beats).

        It does not depend on who else is learned from. With `keeps`, folds and ablations share it.
        """
        settings, truth = self._settings, Truth(self._settings, data.entries)
        recipe = {
            "surprise": [
                _VERSION,
                settings.engine,
                settings.views,
                settings.shuffle,
                settings.active_columns,
            ],
            "memory": asdict(settings.describe_memory()),
            "stretches": describe_stretches(settings),
        }
        felt = []
        for subject in subjects:
            compute = partial(self._feel_subject, data, truth, subject)
            result = compute_once(data, recipe | {"of": asdict(subject)}, compute) if keeps else compute()
            felt.append(result.arrays["surprise"])
        return felt

    def _feel_subject(self, data: Dataset, truth: Truth, subject: Subject) -> CachedResult:
        parts = [
            Memories(self._settings).push(
                order_intervals(self._settings, lesson), ~np.isnan(lesson.intervals)
            )
            for lesson in read_lessons(self._settings, data, truth, subject)
        ]
        return CachedResult(arrays={"surprise": np.hstack(parts)})

    def score(self, state: Arrays, data: Dataset, places: Sequence[Place]) -> list[np.ndarray]:
        """Return the scores of each stretch. `state` is that of `Learned`."""
        learned = Learned(self._settings)
        learned.restore(state)
        stretches = read_stretches(data, Truth(self._settings, data.entries), places)
        return [score_intervals(learned, stretch.intervals)[0] for stretch in stretches]


def order_intervals(settings: RhythmSettings, stretch: Stretch) -> Intervals:
    """Return a whole stretch as the HTM sees it."""
    seconds = shuffle_intervals(stretch.intervals, settings.seed) if settings.shuffle else stretch.intervals
    return Intervals(Past(PAST).extend(seconds))
