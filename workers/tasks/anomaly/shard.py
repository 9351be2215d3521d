"""One shard: some subjects, whose recordings it streams one after another."""

from collections.abc import Mapping

import numpy as np

from workers.files import Arrays
from workers.tasks.anomaly.baselines import GatedMeanChoice, score_baselines
from workers.tasks.anomaly.scorer import Scorer
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tally import MODEL, AnomalyTally, tally_recording
from workers.tasks.dataset import Dataset


class AnomalyShard:
    def __init__(self, settings: AnomalySettings, choice: GatedMeanChoice) -> None:
        self._settings, self._choice = settings, choice

    def stream(self, data: Dataset, recordings: Mapping[int, Arrays]) -> list[AnomalyTally]:
        """Score each recording with a fresh HTM. Labels are looked at only after that.

        `recordings` has each one's position, and the scores that classifiers have given its beats.
        """
        settings, tallies = self._settings, []
        for (position, given), arrays in zip(recordings.items(), data.read(list(recordings)), strict=True):
            scores = score_baselines(settings, self._choice, arrays) | given
            if MODEL not in scores:
                scores[MODEL] = self._score(arrays) if settings.model == MODEL else scores[settings.model]
            tallies.append(tally_recording(position, arrays, scores, settings.warmup))
        return tallies

    def _score(self, arrays: Arrays) -> np.ndarray:
        """Return the HTM's scores in the order of the recording, whichever order it saw the beats in."""
        settings, order = self._settings, np.arange(len(arrays["disturbed"]))
        if settings.shuffle:
            np.random.default_rng([settings.seed, len(order)]).shuffle(order[settings.warmup :])
        scores = np.empty(len(order))
        seen = {
            name: arrays[name][order]
            for name in ("deviations", "intervals", "disturbed", "windows")
            if name in arrays
        }
        scores[order] = Scorer(settings).score(**seen)
        return scores
