"""What a model answered for each example, and how the answers become results by subject."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from workers.tasks.core.split import Subjects
from workers.tasks.per_subject import PerSubject, Statistic, count_auroc, count_f1, count_ratio


@dataclass(frozen=True)
class Predictions:
    """One model's answers, with a row for each example. Truth and answers are places in a list of labels."""

    recordings: np.ndarray  # Where each example's recording stands in the data set.
    times: np.ndarray  # Seconds from the start of the recording.
    truth: np.ndarray
    answers: np.ndarray
    scores: np.ndarray  # One for each example, or a row with each class's probability.

    def __len__(self) -> int:
        return len(self.truth)

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def find_owners(recordings: np.ndarray, subjects: Subjects) -> np.ndarray:
    """Return whose each of these recordings is, as a place in `subjects`."""
    owner_of = np.zeros(max(max(subject.positions) for subject in subjects) + 1, np.int64)
    for place, subject in enumerate(subjects):
        owner_of[list(subject.positions)] = place
    return owner_of[recordings]


def count_confusions_by_subject(predictions: Predictions, subjects: Subjects, labels: int) -> np.ndarray:
    """Return counts of the shape (subjects, truth, answer)."""
    owners = find_owners(predictions.recordings, subjects)
    cells = (owners * labels + predictions.truth) * labels + predictions.answers
    return np.bincount(cells, minlength=len(subjects) * labels**2).reshape(len(subjects), labels, labels)


@dataclass(frozen=True)
class Scoring:
    """How a headline score follows from predictions. `count` gives a row of `PerSubject` for each subject."""

    statistic: Statistic
    count: Callable[[Predictions, Subjects], np.ndarray]
    classes: int = 0  # A macro F1 averages this many of the first labels.


def _count_right_answers(predictions: Predictions, subjects: Subjects) -> np.ndarray:
    owners = find_owners(predictions.recordings, subjects)
    right = np.bincount(owners, predictions.answers == predictions.truth, minlength=len(subjects))
    return count_ratio(right, np.bincount(owners, minlength=len(subjects)))


def _count_ranked_pairs(predictions: Predictions, subjects: Subjects) -> np.ndarray:
    owners = find_owners(predictions.recordings, subjects)
    return count_auroc(predictions.scores, predictions.truth == 1, owners, len(subjects))


ACCURACY = Scoring("ratio", _count_right_answers)
AUROC = Scoring("auroc", _count_ranked_pairs)  # The second label is the positive one.


def score_by_macro_f1(classes: int, labels: int) -> Scoring:
    """The mean F1 of the first so many classes. The other labels count only as their errors."""

    def count(predictions: Predictions, subjects: Subjects) -> np.ndarray:
        return count_f1(count_confusions_by_subject(predictions, subjects, labels), classes)

    return Scoring("macro_f1", count, classes)


@dataclass(frozen=True)
class HeldOutAnswers:
    """What the model and its baselines answered for some held-out subjects."""

    subjects: Subjects
    labels: Sequence[str]
    scoring: Scoring
    model: Predictions
    baselines: Mapping[str, Predictions]

    def count_by_subject(self) -> PerSubject:
        names = [subject.name for subject in self.subjects]
        ours = self.scoring.count(self.model, self.subjects)
        theirs = {name: self.scoring.count(one, self.subjects) for name, one in self.baselines.items()}
        counts = PerSubject.of(self.scoring.statistic, names, ours, theirs)
        counts.classes = list(self.labels[: self.scoring.classes])
        return counts
