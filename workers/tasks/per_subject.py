"""Held-out results subject by subject, from which the score of any choice of subjects follows."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

Statistic = Literal["ratio", "macro_f1", "auroc", "auroc_placements"]

# Up to this many subjects, an AUROC keeps a count for every pair of them. Beyond, it keeps five numbers each.
MOST_PAIRED_SUBJECTS = 100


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
    classes: list[str] = []  # Those of a macro F1, by which the folds of a cross-validation are joined.
    scores_key: str = ""  # Where the store keeps the scores of one fold's AUROC.
    folds: list[int] = []  # Each subject's fold, once those of a cross-validation are joined.
    cross_trained: bool = False  # Whether each fold's model has learned the other folds' labels.

    @property
    def ranks(self) -> bool:
        """Whether the score is an AUROC."""
        return self.statistic.startswith("auroc")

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
        if self.statistic == "auroc" and len(self.subjects) > MOST_PAIRED_SUBJECTS:
            self.statistic = "auroc_placements"
            self.model = _condense_pairs(self.model)
            self.baselines = {name: _condense_pairs(rows) for name, rows in self.baselines.items()}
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

    A row begins with the subject's positives and negatives. Then it says, for every subject, how often a
    positive of this one scores above a negative of that one. A tie counts half. For many subjects that would
    grow with the square, so a row then holds the sums that `_count_placements` describes.
    """
    positives, negatives = scores[positive], scores[~positive]
    positive_owners, negative_owners = owners[positive], owners[~positive]
    sizes = [np.bincount(side, minlength=subjects) for side in (positive_owners, negative_owners)]
    negatives_by_subject = _group_scores(negatives, negative_owners, subjects)
    if subjects <= MOST_PAIRED_SUBJECTS:
        order = np.argsort(positives, kind="stable")  # Searching is far quicker for values in order.
        positives, positive_owners = positives[order], positive_owners[order]
        pairs = [
            np.bincount(positive_owners, _count_lower(theirs, positives), minlength=subjects)
            for theirs in negatives_by_subject
        ]
        return np.column_stack([*sizes, *pairs]).astype(float)
    won = np.bincount(positive_owners, _count_lower(negatives, positives), minlength=subjects)
    lost = np.bincount(negative_owners, _count_lower(-positives, -negatives), minlength=subjects)
    sides = zip(negatives_by_subject, _group_scores(positives, positive_owners, subjects), strict=True)
    own = np.array([_count_lower(*both).sum() for both in sides])
    return _count_placements(sizes[0], sizes[1], won, lost, own)


def _group_scores(scores: np.ndarray, owners: np.ndarray, subjects: int) -> list[np.ndarray]:
    ends = np.cumsum(np.bincount(owners, minlength=subjects))
    return np.split(scores[np.argsort(owners, kind="stable")], ends[:-1])


def _count_lower(others: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return how many of the others lie below each score. A tie counts half."""
    ordered = np.sort(others)
    return (np.searchsorted(ordered, scores) + np.searchsorted(ordered, scores, "right")) / 2


def _count_placements(
    positives: np.ndarray, negatives: np.ndarray, won: np.ndarray, lost: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """Rows of DeLong's placements, summed by subject, and last the subject's own rightly ordered pairs.

    A positive's placement is the share of all negatives below it, and a negative's the share of all positives
    above it. They give the AUROC exactly, and that of a bootstrap's draw to the first order.
    """
    placements = [won / max(negatives.sum(), 1), lost / max(positives.sum(), 1)]
    return np.column_stack([positives, negatives, *placements, own])


def _condense_pairs(rows: list[list[float]]) -> list[list[float]]:
    """Turn rows with a count for every pair of subjects into placements. Other rows stay as they are."""
    if len(rows[0]) != 2 + len(rows):
        return rows
    counts = np.array(rows)
    pairs = counts[:, 2:]
    sums = pairs.sum(axis=1), pairs.sum(axis=0), pairs.diagonal()
    condensed: list[list[float]] = _count_placements(counts[:, 0], counts[:, 1], *sums).tolist()
    return condensed


def score_subjects(statistic: Statistic, counts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """One score for each row of `weights`, which says how often each subject counts. NaN where undefined."""
    sums = weights @ counts
    if statistic == "auroc":
        return _divide((sums[:, 2:] * weights).sum(axis=1), sums[:, 0] * sums[:, 1])
    if statistic == "auroc_placements":
        whole = _divide(counts[:, [2]].sum(axis=0), counts[:, [0]].sum(axis=0))
        return np.clip(_divide(sums[:, 2], sums[:, 0]) + _divide(sums[:, 3], sums[:, 1]) - whole, 0, 1)
    return _score_sums(statistic, sums)


def score_each_subject(statistic: Statistic, counts: np.ndarray) -> np.ndarray:
    """Each subject's score alone. NaN where it is undefined, as an AUROC is without abnormal beats."""
    if statistic == "auroc":
        return _divide(np.diagonal(counts[:, 2:]), counts[:, 0] * counts[:, 1])
    if statistic == "auroc_placements":
        return _divide(counts[:, 4], counts[:, 0] * counts[:, 1])
    return _score_sums(statistic, counts)


def count_examples(statistic: Statistic, counts: np.ndarray) -> np.ndarray:
    """How many examples each subject has."""
    if statistic == "macro_f1":
        return np.split(counts, 3, axis=1)[1].sum(axis=1)
    return counts[:, 1] if statistic == "ratio" else counts[:, 0] + counts[:, 1]


def score_rows(rows: np.ndarray, statistic: Statistic) -> Callable[[np.ndarray], np.ndarray]:
    """Return the score of these counts as a function of weights, as `bootstrap` takes it."""
    is_condensed = statistic == "auroc" and len(rows) > MOST_PAIRED_SUBJECTS
    return partial(score_subjects, "auroc_placements" if is_condensed else statistic, rows)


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
