"""One shard: some subjects, whose recordings it streams one after another."""

from collections.abc import Sequence

import numpy as np

from workers.files import Arrays
from workers.tasks.anomaly.baselines import GatedMeanChoice, score_baselines
from workers.tasks.anomaly.scorer import Scorer
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tally import HTM, AnomalyTally, tally_recording
from workers.tasks.dataset import Dataset


class AnomalyShard:
    def __init__(self, settings: AnomalySettings, choice: GatedMeanChoice) -> None:
        self._settings, self._choice = settings, choice

    def stream(self, data: Dataset, positions: Sequence[int]) -> list[AnomalyTally]:
        """Score each recording with a fresh HTM. Labels are looked at only after that."""
        settings, tallies = self._settings, []
        for position, arrays in zip(positions, data.read(positions), strict=True):
            scores = {HTM: self._score(arrays), **score_baselines(settings, self._choice, arrays)}
            tallies.append(tally_recording(position, arrays, scores, settings.warmup))
        return tallies

    def _score(self, arrays: Arrays) -> np.ndarray:
        """Return the HTM's scores in the order of the recording, whichever order it saw the beats in."""
        settings, order = self._settings, np.arange(len(arrays["disturbed"]))
        if settings.shuffle:
            np.random.default_rng([settings.seed, len(order)]).shuffle(order[settings.warmup :])
        scores = np.empty(len(order))
        scores[order] = Scorer(settings).score(
            arrays["deviations"][order], arrays["intervals"][order], arrays["disturbed"][order]
        )
        return scores


def deal_subjects(subjects: Sequence[Sequence[int]], shards: int) -> list[list[int]]:
    """Return the recordings of each shard. There are no more shards than subjects."""
    count = min(shards, len(subjects))
    return [
        [position for subject in subjects[index::count] for position in subject] for index in range(count)
    ]
