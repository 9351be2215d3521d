"""An SVM with an RBF kernel that stays quick on hours of ECG."""

from itertools import combinations
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.svm import SVC

MOST_EXAMPLES = 30_000  # Training time grows with the square of this.

_KERNEL_VALUES = 2**19  # This many are computed at once, so that they stay in the processor's cache.
_NEAR_BOUNDARY = 0.02  # In single precision, the processor's rounding could tip a decision this small.


class RbfSvm(ClassifierMixin, BaseEstimator):
    """scikit-learn's SVC learns, and matrix products answer, which is many times quicker than its `predict`.

    `narrowness` multiplies scikit-learn's gamma="scale", so one grid suits any features. With `portable`,
    close decisions are made again in double precision, so that every processor makes them alike.
    """

    def __init__(self, C: float = 1.0, narrowness: float = 1.0, portable: bool = False) -> None:
        self.C, self.narrowness, self.portable = C, narrowness, portable

    def fit(self, rows: np.ndarray, labels: np.ndarray) -> Self:
        if len(rows) > MOST_EXAMPLES:
            chosen = thin_out(labels, MOST_EXAMPLES)
            rows, labels = rows[chosen], labels[chosen]
        self.gamma_ = self.narrowness / (rows.shape[1] * float(rows.var()) or 1.0)
        machine = SVC(C=self.C, gamma=self.gamma_).fit(rows, labels)
        self.classes_ = machine.classes_
        self.vectors_ = machine.support_vectors_.astype(np.float32)
        self.pairs_ = np.array(list(combinations(range(len(self.classes_)), 2)))
        # Each pair of classes has a column of weights, and a positive sum is a vote for its first class.
        vector_classes = np.repeat(np.arange(len(self.classes_)), machine.n_support_)
        weights = np.zeros((len(self.vectors_), len(self.pairs_)), np.float32)
        for pair, (first, second) in enumerate(self.pairs_):
            weights[vector_classes == first, pair] = machine.dual_coef_[second - 1, vector_classes == first]
            weights[vector_classes == second, pair] = machine.dual_coef_[first, vector_classes == second]
        sign = -1 if len(self.classes_) == 2 else 1  # With two classes, scikit-learn turns the signs round.
        self.weights_, self.intercepts_ = sign * weights, sign * machine.intercept_
        return self

    def predict(self, rows: np.ndarray) -> np.ndarray:
        rows = np.asarray(rows, np.float32)
        decisions = self._decide(rows)
        is_close = np.abs(decisions).min(axis=1) < _NEAR_BOUNDARY
        if self.portable and is_close.any():
            decisions[is_close] = self._decide(rows[is_close].astype(float))
        winners = np.where(decisions > 0, self.pairs_[:, 0], self.pairs_[:, 1])
        votes = (winners[:, :, None] == np.arange(len(self.classes_))).sum(axis=1)
        return self.classes_[votes.argmax(axis=1)]

    def _decide(self, rows: np.ndarray) -> np.ndarray:
        # With two more columns on each side, one product gives -gamma * |row - vector|^2.
        vectors = self.vectors_.astype(rows.dtype, copy=False)
        left = np.column_stack([rows, (rows**2).sum(axis=1), np.ones(len(rows), np.float32)])
        ones, squares = np.ones(len(self.vectors_), np.float32), (vectors**2).sum(axis=1)
        right = np.float32(self.gamma_) * np.vstack([2 * vectors.T, -ones, -squares])
        step = max(64, _KERNEL_VALUES // len(self.vectors_))
        sums = [
            np.exp(left[start : start + step] @ right) @ self.weights_ for start in range(0, len(rows), step)
        ]
        return np.concatenate(sums) + self.intercepts_


def thin_out(labels: np.ndarray, count: int) -> np.ndarray:
    """Return the places of about `count` examples: the same share of each class, and at least one."""
    step = len(labels) / count
    places = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return np.sort(np.concatenate([some[np.arange(0, len(some), step).astype(int)] for some in places]))
