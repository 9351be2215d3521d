"""Readouts: how well a sparse code matches each class.

A readout first learns what codes look like in general, from a labelled sample. After that each class is one
template made from its own codes alone, so classes can be added and removed without touching the others.
"""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from workers.files import Arrays
from workers.htm.readout_kernels import count_pairs, sum_quadratic, sum_weights, sum_weights_of
from workers.htm.state import take_array

ReadoutName = Literal["cosine", "bayes"]

_LARGEST = float(np.finfo(np.float32).max)
_SMOOTHING = 0.1  # naive Bayes adds this to the count of every bit


class Readout(ABC):
    def __init__(self, width: int) -> None:
        self.width = width
        self._centre = np.zeros(width, np.float32)  # the mean code
        self._blocks = [np.empty((0, width + 1), np.float32)]  # per class: a weight per bit, then a bias

    @property
    def _templates(self) -> np.ndarray:
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]

    def __len__(self) -> int:
        return sum(map(len, self._blocks))

    @abstractmethod
    def fit(self, codes: np.ndarray, labels: np.ndarray) -> None:
        """Learn from a sample. Its classes need not be those that are added later."""

    @abstractmethod
    def _make_templates(self, counts: np.ndarray, sizes: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _scale(self, codes: np.ndarray) -> np.ndarray: ...

    def add(self, codes: np.ndarray, labels: np.ndarray) -> None:
        """Append one class for each distinct label, in ascending order."""
        self._blocks.append(self._make_templates(*_count_bits(codes, labels, self.width)).astype(np.float32))

    def remove(self, index: int) -> None:
        self._blocks = [np.delete(self._templates, index, axis=0)]

    def score(self, codes: np.ndarray, classes: np.ndarray | None = None) -> np.ndarray:
        """Score each code against every class, or against its own row of `classes`. Higher is closer."""
        codes = np.ascontiguousarray(codes, np.int32)
        scores: np.ndarray
        if classes is None:
            scores = np.empty((len(codes), len(self)), np.float32)
            sum_weights(codes, self._templates, scores)
        else:
            scores = np.empty(classes.shape, np.float32)
            sum_weights_of(codes, np.ascontiguousarray(classes, np.int64), self._templates, scores)
        scores *= self._scale(codes)[:, None]
        return scores

    def state(self) -> Arrays:
        return {"centre": self._centre, "templates": self._templates}

    def restore(self, state: Arrays) -> None:
        self._centre = take_array(state, "centre", np.float32, (self.width,), 0, 1)
        shape = (None, self.width + 1)
        self._blocks = [take_array(state, "templates", np.float32, shape, -_LARGEST, _LARGEST)]


class WhitenedCosine(Readout):
    """The cosine to each class's mean code, after whitening by the shrunk within-class covariance."""

    def __init__(self, width: int, shrinkage: float) -> None:
        super().__init__(width)
        self._shrinkage = shrinkage
        self._precision = np.empty((0, 0), np.float32)

    def fit(self, codes: np.ndarray, labels: np.ndarray) -> None:
        counts, sizes = _count_bits(codes, labels, self.width)
        self._centre = counts.sum(axis=0) / np.float32(len(codes))
        scatter = count_pairs(codes, self.width)
        counts /= np.sqrt(sizes)
        scatter -= counts.T @ counts
        # A floor of one code's worth of variance serves classes that show none.
        scatter *= (1 - self._shrinkage) * self.width / max(float(scatter.trace()), 1.0)
        scatter[np.diag_indices(self.width)] += self._shrinkage
        factor, failed = lapack.spotrf(scatter.T, overwrite_a=True)
        if failed:
            raise ArithmeticError("The codes' covariance cannot be inverted. Raise the shrinkage.")
        half = lapack.spotri(factor, overwrite_c=True)[0].T
        self._precision = np.ascontiguousarray(half + np.tril(half, -1).T)

    def _make_templates(self, counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        means = counts / sizes - self._centre
        weights = means @ self._precision
        weights /= np.sqrt(np.maximum((weights * means).sum(axis=1, keepdims=True), 1e-12))
        return np.column_stack([weights, -weights @ self._centre])

    def _scale(self, codes: np.ndarray) -> np.ndarray:
        pull = self._precision @ self._centre
        squares = np.empty(len(codes), np.float32)
        sum_quadratic(codes, self._precision, squares)
        squares += pull @ self._centre - 2 * np.append(pull, np.float32(0))[codes].sum(axis=1)
        return 1 / np.sqrt(np.maximum(squares, 1e-6))

    def state(self) -> Arrays:
        return super().state() | {"precision": self._precision}

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        shape = (self.width, self.width)
        self._precision = take_array(state, "precision", np.float32, shape, -_LARGEST, _LARGEST)


class NaiveBayes(Readout):
    """Multinomial naive Bayes with equal priors.

    The score is the log-likelihood per active bit, less that under the whole sample. That ranks classes as
    the likelihood does, and makes the scores of different readouts comparable.
    """

    def fit(self, codes: np.ndarray, labels: np.ndarray) -> None:
        counts = np.bincount(codes[codes >= 0], minlength=self.width) + _SMOOTHING
        self._centre = (counts / counts.sum()).astype(np.float32)

    def _make_templates(self, counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        counts += _SMOOTHING
        weights = np.log(counts / counts.sum(axis=1, keepdims=True) / self._centre)
        return np.column_stack([weights, np.zeros(len(weights), np.float32)])

    def _scale(self, codes: np.ndarray) -> np.ndarray:
        return 1 / np.maximum((codes >= 0).sum(axis=1), 1).astype(np.float32)


def make_readout(name: ReadoutName, width: int, shrinkage: float) -> Readout:
    return WhitenedCosine(width, shrinkage) if name == "cosine" else NaiveBayes(width)


def _count_bits(codes: np.ndarray, labels: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return how often each label had each bit, and a column of how many codes it has."""
    _, rows, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    places = rows[:, None] * (width + 1) + codes + 1  # padding lands in a spare first column
    counts = np.bincount(places.ravel(), minlength=len(sizes) * (width + 1)).reshape(len(sizes), width + 1)
    return counts[:, 1:].astype(np.float32), sizes[:, None].astype(np.float32)
