"""The usual baselines of identification. Each scores rows of numbers against every enrolled class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_ROWS = 8192
_PROBES = 512


class NearestNeighbour:
    """Minus the Euclidean distance to a class's nearest example."""

    def __init__(self, examples: np.ndarray, starts: np.ndarray) -> None:
        """The examples of each class lie together, from its entry of `starts` on."""
        self._examples, self._edges = examples, np.append(starts, len(examples))
        self._halves = np.einsum("ij,ij->i", examples, examples) / 2

    def score(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate([self._score(rows[at : at + _PROBES]) for at in range(0, len(rows), _PROBES)])

    def _score(self, rows: np.ndarray) -> np.ndarray:
        best = np.empty((len(rows), len(self._edges) - 1), np.float32)
        step = max(1, _ROWS * best.shape[1] // len(self._examples))
        for first in range(0, best.shape[1], step):
            edges = self._edges[first : first + step + 1]
            block = slice(edges[0], edges[-1])
            closeness = rows @ self._examples[block].T
            closeness -= self._halves[block]
            best[:, first : first + step] = np.maximum.reduceat(closeness, edges[:-1] - edges[0], axis=1)
        return -np.sqrt(np.maximum(np.einsum("ij,ij->i", rows, rows)[:, None] - 2 * best, 0))


@dataclass(frozen=True)
class Spread:
    """What linear discriminant analysis needs to know of some classes. Those of several parts add up."""

    scatter: np.ndarray  # of the examples about their classes' means
    total: np.ndarray  # of the classes' means
    classes: int


def measure_classes(examples: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, Spread]:
    """Return each class's mean, and the spread. The examples of a class lie together, from its start on."""
    sizes = np.diff(np.append(starts, len(examples)))
    means = np.add.reduceat(examples, starts) / sizes[:, None].astype(np.float32)
    classes, scatter = np.repeat(np.arange(len(sizes)), sizes), np.zeros((examples.shape[1],) * 2)
    for start in range(0, len(examples), _ROWS):
        block = slice(start, start + _ROWS)
        rest = np.subtract(examples[block], means[classes[block]], dtype=np.float64)
        scatter += rest.T @ rest
    return means, Spread(scatter, means.sum(axis=0, dtype=np.float64), len(sizes))


class Discriminant:
    """LDA: the cosine to a class's mean, after whitening by the within-class covariance."""

    def __init__(self, means: np.ndarray, spreads: Sequence[Spread], shrinkage: float) -> None:
        """Whitening by the spread of all parts of a gallery makes the parts' scores comparable.

        `shrinkage` is added to every variance, as a share of their mean.
        """
        variances, axes = np.linalg.eigh(np.sum([part.scatter for part in spreads], axis=0))
        variances = np.maximum(variances, 0) / max(variances.mean(), 1e-12) + shrinkage
        self._whitening = axes / np.sqrt(variances)
        self._centre = np.sum([part.total for part in spreads], axis=0) / sum(
            part.classes for part in spreads
        )
        self._templates = self._project(means)

    def score(self, rows: np.ndarray) -> np.ndarray:
        return self._project(rows) @ self._templates.T

    def _project(self, rows: np.ndarray) -> np.ndarray:
        white = (rows - self._centre) @ self._whitening
        return (white / np.maximum(np.linalg.norm(white, axis=1, keepdims=True), 1e-12)).astype(np.float32)
