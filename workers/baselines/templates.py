"""The usual baselines of identification. Each scores rows of numbers against every enrolled class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_ROWS = 8192
_SHRINKAGE = 0.001  # the best of 0.001, 0.01 and 0.05 on the optimisation subjects


class NearestNeighbour:
    """Minus the Euclidean distance to a class's nearest example."""

    def __init__(self, examples: np.ndarray, starts: np.ndarray) -> None:
        """The examples of each class lie together, from its entry of `starts` on."""
        self._examples, self._edges = examples, np.append(starts, len(examples))
        self._halves = np.einsum("ij,ij->i", examples, examples) / 2

    def score(self, rows: np.ndarray) -> np.ndarray:
        best = np.empty((len(rows), len(self._edges) - 1), np.float32)
        step = max(1, _ROWS * best.shape[1] // len(self._examples))
        for first in range(0, best.shape[1], step):
            edges = self._edges[first : first + step + 1]
            own = slice(edges[0], edges[-1])
            closeness = rows @ self._examples[own].T
            closeness -= self._halves[own]
            best[:, first : first + step] = np.maximum.reduceat(closeness, edges[:-1] - edges[0], axis=1)
        return -np.sqrt(np.maximum(np.einsum("ij,ij->i", rows, rows)[:, None] - 2 * best, 0))


@dataclass(frozen=True)
class Spread:
    """What linear discriminant analysis needs to know of some classes. Those of several parts add up."""

    scatter: np.ndarray  # of the examples about their classes' means
    total: np.ndarray  # of the classes' means
    classes: int


class Discriminant:
    """Shrinkage LDA: the cosine to a class's mean, after whitening by the within-class covariance."""

    def __init__(self, examples: np.ndarray, starts: np.ndarray) -> None:
        sizes = np.diff(np.append(starts, len(examples)))
        self._means = np.add.reduceat(examples, starts) / sizes[:, None].astype(np.float32)
        classes, scatter = np.repeat(np.arange(len(sizes)), sizes), np.zeros((examples.shape[1],) * 2)
        for start in range(0, len(examples), _ROWS):
            rest = examples[start : start + _ROWS] - self._means[classes[start : start + _ROWS]]
            scatter += rest.T @ rest
        self.spread = Spread(scatter, self._means.sum(axis=0, dtype=np.float64), len(sizes))

    def fit(self, spreads: Sequence[Spread]) -> None:
        """Whiten by the spread of all parts of the gallery, so that their scores can be compared."""
        variances, axes = np.linalg.eigh(np.sum([part.scatter for part in spreads], axis=0))
        variances = (1 - _SHRINKAGE) * variances / max(variances.mean(), 1e-12) + _SHRINKAGE
        self._whitening = (axes / np.sqrt(variances)).astype(np.float32)
        total = np.sum([part.total for part in spreads], axis=0)
        self._centre = (total / sum(part.classes for part in spreads)).astype(np.float32)
        self._templates = self._project(self._means)

    def score(self, rows: np.ndarray) -> np.ndarray:
        return self._project(rows) @ self._templates.T

    def _project(self, rows: np.ndarray) -> np.ndarray:
        white = (rows - self._centre) @ self._whitening
        return white / np.maximum(np.linalg.norm(white, axis=1, keepdims=True), 1e-12)
