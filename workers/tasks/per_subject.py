"""Held-out results subject by subject, from which the score of any choice of subjects follows."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

Statistic = Literal["ratio", "macro_f1", "auroc"]


class PerSubject(BaseModel):
    """The headline score's counts: a row for each held-out subject, for the model and for each baseline.

    `count_ratio`, `count_f1` and `count_auroc` make the rows. A row of zeros means that this subject was not
    scored.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    statistic: Statistic
    subjects: list[str]
    model: list[list[float]]
    baselines: dict[str, list[list[float]]] = {}  # By the names in `Headline.baselines`.

    @classmethod
    def of(
        cls,
        statistic: Statistic,
        subjects: Sequence[str],
        model: np.ndarray,
        baselines: Mapping[str, np.ndarray],
    ) -> Self:
        rivals = {name: counts.tolist() for name, counts in baselines.items()}
        return cls(statistic=statistic, subjects=list(subjects), model=model.tolist(), baselines=rivals)

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if len(set(self.subjects)) != len(self.subjects):
            raise ValueError("a subject has more than one row")
        for name, rows in [("the model", self.model), *self.baselines.items()]:
            if len(rows) != len(self.subjects):
                raise ValueError(f"{name} has {len(rows)} rows for {len(self.subjects)} subjects")
        return self


def count_ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Rows for a score that is a share or a mean, such as each subject's right answers among their probes."""
    return np.column_stack([part, whole])


def count_f1(confusions: np.ndarray, classes: int) -> np.ndarray:
    """Rows for the macro F1 of the first so many classes, from counts of shape (subjects, truth, answer)."""
    right = np.diagonal(confusions, axis1=1, axis2=2)
    true, answered = confusions.sum(axis=2), confusions.sum(axis=1)
    return np.hstack([counts[:, :classes] for counts in (right, true, answered)])


def count_auroc(scores: np.ndarray, positive: np.ndarray, owners: np.ndarray, subjects: int) -> np.ndarray:
    """Rows for the pooled AUROC. `owners` gives the subject of each score, counted from 0.

    A row holds the subject's positives, their negatives, and for every subject how often a positive of this
    one scores above a negative of that one. A tie counts half.
    """
    rows = np.zeros((subjects, 2 + subjects))
    rows[:, 0] = np.bincount(owners[positive], minlength=subjects)
    rows[:, 1] = np.bincount(owners[~positive], minlength=subjects)
    order = np.argsort(scores[positive])
    positives, positive_owners = scores[positive][order], owners[positive][order]
    for subject in range(subjects):
        negatives = np.sort(scores[~positive & (owners == subject)])
        beaten = (np.searchsorted(negatives, positives) + np.searchsorted(negatives, positives, "right")) / 2
        rows[:, 2 + subject] = np.bincount(positive_owners, beaten, minlength=subjects)
    return rows


def score_subjects(statistic: Statistic, counts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """One score for each row of `weights`, which says how often each subject counts. NaN where undefined."""
    sums = weights @ counts
    if statistic == "auroc":
        return _divide((sums[:, 2:] * weights).sum(axis=1), sums[:, 0] * sums[:, 1])
    return _score_sums(statistic, sums)


def score_each_subject(statistic: Statistic, counts: np.ndarray) -> np.ndarray:
    """Each subject's score alone. NaN where it is undefined, as an AUROC is without abnormal beats."""
    if statistic == "auroc":
        return _divide(np.diagonal(counts[:, 2:]), counts[:, 0] * counts[:, 1])
    return _score_sums(statistic, counts)


def select_subjects(statistic: Statistic, counts: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The counts of the subjects at these places, in this order."""
    return counts[kept][:, [0, 1, *(kept + 2)]] if statistic == "auroc" else counts[kept]


def _score_sums(statistic: Statistic, sums: np.ndarray) -> np.ndarray:
    if statistic == "ratio":
        return _divide(sums[:, 0], sums[:, 1])
    right, true, answered = np.split(sums, 3, axis=1)
    occurs = true > 0
    f1 = np.where(occurs, _divide(2 * right, true + answered), 0)
    return _divide(f1.sum(axis=1), occurs.sum(axis=1))


def _divide(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    quotients: np.ndarray = np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole > 0)
    return quotients
