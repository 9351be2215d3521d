"""One shard: some subjects, whose recordings it streams one after another."""

from collections.abc import Sequence

from workers.tasks.anomaly.baselines import score_baselines
from workers.tasks.anomaly.scorer import Scorer
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tally import HTM, AnomalyTally, tally_recording
from workers.tasks.dataset import Dataset


class AnomalyShard:
    def __init__(self, settings: AnomalySettings) -> None:
        self._settings = settings

    def stream(self, data: Dataset, positions: Sequence[int]) -> list[AnomalyTally]:
        """Score each recording with a fresh HTM. Labels are looked at only after that."""
        settings, tallies = self._settings, []
        for position, arrays in zip(positions, data.read(positions), strict=True):
            htm = Scorer(settings).score(arrays["deviations"], arrays["intervals"], arrays["disturbed"])
            scores = {HTM: htm, **score_baselines(settings, arrays)}
            tallies.append(tally_recording(position, arrays, scores, settings.warmup))
        return tallies


def deal_subjects(subjects: Sequence[Sequence[int]], shards: int) -> list[list[int]]:
    """Return the recordings of each shard. There are no more shards than subjects."""
    count = min(shards, len(subjects))
    return [
        [position for subject in subjects[index::count] for position in subject] for index in range(count)
    ]
