"""Scored beats beside their labels. A missed beat and a false detection are wrong at any threshold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from workers.files import Arrays
from workers.tasks.anomaly.beats import TOLERANCE
from workers.tasks.core.predictions import Predictions
from workers.tasks.core.roc import measure_auroc

MODEL = "htm"  # The name of the scores of the HTM, or of whatever takes its place.
NO_BEAT = -1  # the class of a false detection


@dataclass(frozen=True)
class AnomalyTally:
    """One row per labelled beat after the warm-up, and one per false detection."""

    positions: np.ndarray  # where each row's recording stands in the data set
    times: np.ndarray  # seconds
    classes: np.ndarray  # places in aami.CLASSES, or NO_BEAT
    missed: np.ndarray
    scores: dict[str, np.ndarray]  # by model, as given; NaN for a missed beat

    @property
    def abnormal(self) -> np.ndarray:
        return self.classes > 0

    @property
    def baselines(self) -> list[str]:
        return [name for name in self.scores if name != MODEL]

    @property
    def matched(self) -> np.ndarray:
        return ~self.missed & (self.classes != NO_BEAT)

    def judge(self, model: str) -> np.ndarray:
        """Return a model's scores, with missed beats and false detections at the wrong end of the scale."""
        return np.where(self.matched, self.scores[model], np.where(self.abnormal, -np.inf, np.inf))

    def take(self, rows: np.ndarray) -> "AnomalyTally":
        scores = {model: values[rows] for model, values in self.scores.items()}
        return AnomalyTally(
            self.positions[rows], self.times[rows], self.classes[rows], self.missed[rows], scores
        )

    def select(self, positions: Sequence[int]) -> "AnomalyTally":
        return self.take(np.isin(self.positions, positions))

    def split_by_recording(self) -> list["AnomalyTally"]:
        edges = np.flatnonzero(np.diff(self.positions)) + 1
        return [self.take(rows) for rows in np.split(np.arange(len(self.positions)), edges)]

    def predict(self, model: str, threshold: float) -> Predictions:
        scores = self.judge(model)
        return Predictions(self.positions, self.times, self.abnormal, scores >= threshold, scores)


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
        np.concatenate([labelled[warmup:], seconds[false]]),
        np.concatenate([arrays["label_classes"][warmup:], np.full(false.sum(), NO_BEAT, np.int8)]),
        rows == len(seconds),
        {model: np.append(values, np.nan)[rows] for model, values in scores.items()},
    )


def measure_pooled_auroc(scored: Iterable[tuple[int, Arrays, np.ndarray]], warmup: int) -> float:
    """Score a rival's candidate by each recording's position, arrays and scores. It is 0 where undefined."""
    tally = join_tallies(
        [tally_recording(at, arrays, {MODEL: scores}, warmup) for at, arrays, scores in scored]
    )
    return measure_auroc(tally.judge(MODEL), tally.abnormal) or 0.0


def join_tallies(tallies: Sequence[AnomalyTally]) -> AnomalyTally:
    """Join the tallies of whole recordings, in the data set's order."""
    parts = sorted(tallies, key=lambda tally: tally.positions[0])
    return AnomalyTally(
        np.concatenate([part.positions for part in parts]),
        np.concatenate([part.times for part in parts]),
        np.concatenate([part.classes for part in parts]),
        np.concatenate([part.missed for part in parts]),
        {model: np.concatenate([part.scores[model] for part in parts]) for model in parts[0].scores},
    )
