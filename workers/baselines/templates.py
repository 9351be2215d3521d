"""The usual baselines of identification: nearest neighbour, and linear discriminant analysis (LDA).

Throughout, the examples of a class lie together, from its entry of `starts` on.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

_SCATTER_ROWS = 8192  # The scatter is summed this many examples at a time.
_BLOCK_EXAMPLES = 512  # The distances of this many examples to a few hundred probes fit the CPU's cache.
_BLOCK_PROBES = 768


class NearestNeighbour:
    """A row's score for a class is minus its Euclidean distance to that class's nearest example."""

    def __init__(self, examples: np.ndarray, starts: np.ndarray) -> None:
        # A block holds classes of one size, so that their best examples are found by one fast maximum.
        sizes = np.diff(starts, append=len(examples))
        self._classes = len(starts)
        self._blocks = []
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            step = max(1, _BLOCK_EXAMPLES // size)
            for first in range(0, len(alike), step):
                classes = alike[first : first + step]
                block = examples[(starts[classes, None] + np.arange(size)).ravel()]
                self._blocks.append((classes, block, _square(block)[:, None] / 2))

    def score(self, rows: np.ndarray) -> np.ndarray:
        scores = np.empty((len(rows), self._classes), np.float32)
        for start in range(0, len(rows), _BLOCK_PROBES):
            part = slice(start, start + _BLOCK_PROBES)
            np.negative(self._measure_distances(rows[part]).T, out=scores[part])
        return scores

    def _measure_distances(self, rows: np.ndarray) -> np.ndarray:
        """The squared distance is |row|^2 - 2 * closeness, so the closest example is the nearest."""
        columns = np.ascontiguousarray(rows.T)
        best = np.empty((self._classes, len(rows)), np.float32)
        for classes, block, half_squares in self._blocks:
            closeness = block @ columns
            closeness -= half_squares
            best[classes] = closeness.reshape(len(classes), -1, len(rows)).max(axis=1)
        # With a large gallery, further arrays of this size would cost much time and memory.
        best *= -2
        best += _square(rows)
        return np.asarray(np.sqrt(np.maximum(best, 0, out=best), out=best))


def _square(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def average_classes(examples: np.ndarray, starts: np.ndarray) -> np.ndarray:
    sizes = np.diff(starts, append=len(examples))
    return np.add.reduceat(examples, starts) / sizes[:, None].astype(np.float32)


@dataclass(frozen=True)
class Spread:
    """What LDA needs to know of some classes. The spreads of several parts of a gallery add up."""

    scatter: np.ndarray  # the sum of the outer products of the examples, less their classes' means
    mean_products: np.ndarray  # the sum of the outer products of the classes' means
    mean_total: np.ndarray  # the sum of the classes' means
    classes: int


class SpreadMeter:
    """Measures a spread a few whole classes at a time, so that the examples need not all be in memory."""

    def __init__(self) -> None:
        self._means: list[np.ndarray] = []
        self._waiting: list[np.ndarray] = []  # examples less their means, which the scatter lacks so far
        self._scatter = np.zeros(())

    def add(self, examples: np.ndarray, starts: np.ndarray) -> None:
        means = average_classes(examples, starts)
        repeated = means.repeat(np.diff(starts, append=len(examples)), axis=0)
        self._means.append(means)
        self._waiting.append(np.subtract(examples, repeated, dtype=np.float64))
        if sum(map(len, self._waiting)) >= _SCATTER_ROWS:
            # Sum in blocks of one size, so that the rounding does not depend on how the classes arrive.
            rest = np.concatenate(self._waiting)
            while len(rest) >= _SCATTER_ROWS:
                block, rest = rest[:_SCATTER_ROWS], rest[_SCATTER_ROWS:]
                self._scatter = self._scatter + block.T @ block
            self._waiting = [rest]

    def finish(self) -> Spread:
        rest = np.concatenate(self._waiting)
        means = np.concatenate(self._means, dtype=np.float64)
        return Spread(self._scatter + rest.T @ rest, means.T @ means, means.sum(axis=0), len(means))


@dataclass(frozen=True)
class Projection:
    centre: np.ndarray
    matrix: np.ndarray

    def locate(self, rows: np.ndarray) -> np.ndarray:
        return (rows - self.centre) @ self.matrix

    def point(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows' directions, whose products are cosines."""
        return scale_to_unit(self.locate(rows))


def scale_to_unit(rows: np.ndarray) -> np.ndarray:
    return (rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)).astype(np.float32)


class Discriminant:
    """LDA, from the spreads of all parts of a gallery. That makes the parts' scores comparable."""

    def __init__(self, spreads: Sequence[Spread]) -> None:
        variances, self._axes = np.linalg.eigh(np.sum([part.scatter for part in spreads], axis=0))
        self._variances = np.maximum(variances, 0) / max(variances.mean(), 1e-12)
        classes = sum(part.classes for part in spreads)
        self._centre = np.sum([part.mean_total for part in spreads], axis=0) / classes
        mean_products = np.sum([part.mean_products for part in spreads], axis=0)
        self._between = mean_products - classes * np.outer(self._centre, self._centre)
        self.full_rank = min(classes - 1, len(variances))  # the means differ in no further direction

    def project(self, shrinkage: float, rank: int | None = None) -> Projection:
        """Whiten by the within-class covariance, after adding `shrinkage` times the mean to each variance.

        With a `rank`, keep only so many directions: those in which the means differ most, strongest first.
        """
        whitening = self._axes / np.sqrt(self._variances + shrinkage)
        if rank is None:
            return Projection(self._centre, whitening)
        width = len(whitening)
        kept = (width - min(rank, self.full_rank), width - 1)
        directions = eigh(whitening.T @ self._between @ whitening, subset_by_index=kept)[1]
        return Projection(self._centre, whitening @ directions[:, ::-1])
