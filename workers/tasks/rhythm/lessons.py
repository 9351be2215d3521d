"""The examples of the choosing side, and how a model is judged on subjects that it has not seen."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from workers.numbers import divide_up
from workers.tasks.core.roc import measure_auroc
from workers.tasks.core.split import deal_names
from workers.tasks.core.trial import Study
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.split import grade_burden
from workers.tasks.rhythm.stretches import read_lessons
from workers.tasks.rhythm.truth import POSITIVE, UNKNOWN, Truth
from workers.tasks.rhythm.windows import average_stretch

_FOLDS = 3
_NEARLY_AS_GOOD = 0.002  # in the sum of sensitivity and specificity
_MOST_ROWS = 60_000  # Neighbouring beats have nearly the same windows, so more would add only time.


@dataclass(frozen=True)
class Calibration:
    """What the choosing side says of one model."""

    auroc: float | None
    threshold: float
    sensitivity: float | None
    specificity: float | None


class Lessons:
    """The stretches of every choosing subject. Each `every`-th beat of a stretch gives a row."""

    def __init__(self, study: Study[RhythmSettings]) -> None:
        settings, subjects = study.settings, study.split.choosing
        truth = Truth(settings, study.data.entries)
        self._threshold = settings.threshold
        self.by_subject = [read_lessons(settings, study.data, truth, subject) for subject in subjects]
        self.stretches = [stretch for own in self.by_subject for stretch in own]

        grades = {subject.name: grade_burden(truth, subject) for subject in subjects}
        dealt = deal_names(grades, min(_FOLDS, len(subjects)), 0, grades.__getitem__)
        fold_of = {name: fold for fold, names in enumerate(dealt) for name in names}
        self.folds = range(len(dealt))
        stretch_folds = [
            fold_of[subject.name] for subject, own in zip(subjects, self.by_subject, strict=True) for _ in own
        ]

        self.every = divide_up(sum(len(stretch.truth) for stretch in self.stretches), _MOST_ROWS)
        row_truth = self.thin(stretch.truth for stretch in self.stretches)
        has_interval = self.thin(~np.isnan(stretch.intervals) for stretch in self.stretches)
        self._usable = (row_truth != UNKNOWN) & has_interval
        sizes = [divide_up(len(stretch.truth), self.every) for stretch in self.stretches]
        self.positive = row_truth[self._usable] == POSITIVE
        self._row_folds = np.repeat(stretch_folds, sizes)[self._usable]
        self._is_real = np.repeat([not stretch.altered for stretch in self.stretches], sizes)[self._usable]

    def thin(self, per_beat: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate([values[:: self.every] for values in per_beat])

    def average(self, values: Iterable[Sequence[np.ndarray]]) -> np.ndarray:
        """Turn each stretch's per-beat values into the rows that `positive` labels."""
        rows = [
            average_stretch(own, ~np.isnan(stretch.intervals), self.every)
            for own, stretch in zip(values, self.stretches, strict=True)
        ]
        return self.keep_usable(np.concatenate(rows))

    def keep_usable(self, rows: np.ndarray) -> np.ndarray:
        usable: np.ndarray = rows[self._usable]
        return usable

    def mark_taught(self, fold: int | None) -> np.ndarray:
        """Mark the rows that a fold's model learns from. With None, or a lone subject, that is all."""
        others: np.ndarray = self._row_folds != fold
        return others if others.any() else ~others

    def calibrate(self, score_fold: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Calibration:
        """`score_fold` learns from the rows of its first mask, and returns the scores of its second's."""
        scores = np.zeros(len(self.positive), np.float32)
        for fold in self.folds:
            asked = (self._row_folds == fold) & self._is_real
            if asked.any():
                scores[asked] = score_fold(self.mark_taught(fold), asked)
        scores, positive = scores[self._is_real], self.positive[self._is_real]
        threshold = self._threshold or choose_threshold(scores, positive)
        found = scores >= threshold
        return Calibration(
            auroc=measure_auroc(scores, positive),
            threshold=threshold,
            sensitivity=float(found[positive].mean()) if positive.any() else None,
            specificity=float(1 - found[~positive].mean()) if not positive.all() else None,
        )


def choose_threshold(scores: np.ndarray, positive: np.ndarray) -> float:
    """Return the threshold with the best sum of sensitivity and specificity (Youden's index).

    That sum is nearly flat around its peak, so this takes the middle of the thresholds that come close to it.
    """
    if positive.all() or not positive.any():
        return 0.5
    levels = np.unique(scores).astype(np.float64)
    negatives, positives = np.sort(scores[~positive]), np.sort(scores[positive])
    index = np.searchsorted(negatives, levels) / len(negatives) - np.searchsorted(positives, levels) / len(
        positives
    )
    close = np.flatnonzero(index >= index.max() - _NEARLY_AS_GOOD)
    # Any threshold above the level before the first of these does what that first one does.
    return float(np.float32((levels[max(close[0] - 1, 0)] + levels[close[-1]]) / 2))
