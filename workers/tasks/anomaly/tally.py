"""Scored beats beside their labels. A missed beat and a false detection are wrong at any threshold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workers.files import Arrays
from workers.tasks.anomaly.beats import TOLERANCE

HTM = "htm"
NO_BEAT = -1  # the class of a false detection


@dataclass(frozen=True)
class AnomalyTally:
    """One row per labelled beat after the warm-up, and one per false detection."""

    positions: np.ndarray  # where each row's recording stands in the data set
    classes: np.ndarray  # places in aami.CLASSES, or NO_BEAT
    missed: np.ndarray
    scores: dict[str, np.ndarray]  # by model, as given; NaN for a missed beat

    @property
    def abnormal(self) -> np.ndarray:
        return self.classes > 0

    @property
    def matched(self) -> np.ndarray:
        return ~self.missed & (self.classes != NO_BEAT)

    def judge(self, model: str) -> np.ndarray:
        """Return a model's scores, with missed beats and false detections at the wrong end of the scale."""
        return np.where(self.matched, self.scores[model], np.where(self.abnormal, -np.inf, np.inf))

    def take(self, rows: np.ndarray) -> "AnomalyTally":
        scores = {model: values[rows] for model, values in self.scores.items()}
        return AnomalyTally(self.positions[rows], self.classes[rows], self.missed[rows], scores)

    def select(self, positions: Sequence[int]) -> "AnomalyTally":
        return self.take(np.isin(self.positions, positions))


def tally_recording(
    position: int, arrays: Arrays, scores: dict[str, np.ndarray], warmup: int
) -> AnomalyTally:
    """Count from the first label after the warm-up to the last, since some files label only a part."""
    seconds, labelled = arrays["seconds"], arrays["label_seconds"]
    found, labels = arrays["pairs"].T
    # Each label gets the row of its detection. A missed beat gets a row past the end, whose score is NaN.
    rows = np.full(len(labelled), len(seconds))
    rows[labels] = found
    false = (seconds > labelled[warmup] - TOLERANCE) & (seconds < labelled[-1] + TOLERANCE)
    false[found] = False
    rows = np.concatenate([rows[warmup:], np.flatnonzero(false)])
    return AnomalyTally(
        np.full(len(rows), position, np.int32),
        np.concatenate([arrays["label_classes"][warmup:], np.full(false.sum(), NO_BEAT, np.int8)]),
        rows == len(seconds),
        {model: np.append(values, np.nan)[rows] for model, values in scores.items()},
    )


def join_tallies(tallies: Sequence[AnomalyTally]) -> AnomalyTally:
    """Join the tallies of whole recordings, in the data set's order."""
    parts = sorted(tallies, key=lambda tally: tally.positions[0])
    return AnomalyTally(
        np.concatenate([part.positions for part in parts]),
        np.concatenate([part.classes for part in parts]),
        np.concatenate([part.missed for part in parts]),
        {model: np.concatenate([part.scores[model] for part in parts]) for model in parts[0].scores},
    )
