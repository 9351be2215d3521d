"""Readouts: how well a sparse code matches each class.

A readout first learns what codes look like in general, from a labelled sample. After that each class is one
template made from its own codes alone, so classes can be added and removed without touching the others.
"""

from abc import ABC, abstractmethod
from functools import reduce
from typing import Literal

import numpy as np
from scipy.linalg import blas, eigh, lapack, solve_triangular

from workers.files import Arrays
from workers.htm.readout_kernels import (
    LANES,
    add_bits,
    count_lower_pairs,
    multiply_chosen,
    sum_quadratic,
    sum_rows,
    sum_weights,
    sum_weights_of,
)
from workers.htm.state import take_array
from workers.numbers import divide_up

ReadoutName = Literal["cosine", "bayes"]

_LARGEST = float(np.finfo(np.float32).max)
_NEGLIGIBLE = 1e-5  # a spread below this share of the largest is rounding noise
_SMOOTHING = 0.1  # naive Bayes adds this to the count of every bit


class Readout(ABC):
    def __init__(self, width: int, template_size: int | None = None) -> None:
        """Unless `template_size` says otherwise, a template is a weight per bit and then a bias."""
        self.width = width
        self._template_size = template_size or width + 1
        self._centre = np.zeros(width, np.float32)  # the mean code
        self.clear()

    def clear(self) -> None:
        """Remove every class, and keep what `fit` learned."""
        self._blocks = [np.empty((0, self._template_size), np.float32)]

    @property
    def templates(self) -> np.ndarray:
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]

    def __len__(self) -> int:
        return sum(map(len, self._blocks))

    @abstractmethod
    def fit(self, codes: np.ndarray, labels: np.ndarray) -> None:
        """Learn from a sample. Its classes need not be those that are added later."""

    @abstractmethod
    def add(self, codes: np.ndarray, labels: np.ndarray) -> None:
        """Append one class for each distinct label, in ascending order."""

    def remove(self, index: int) -> None:
        self._blocks = [np.delete(self.templates, index, axis=0)]

    @abstractmethod
    def score(self, codes: np.ndarray, classes: np.ndarray | None = None) -> np.ndarray:
        """Score each code against every class, or against its own row of `classes`. Higher is closer."""

    def state(self) -> Arrays:
        return {"centre": self._centre, "templates": self.templates}

    def restore(self, state: Arrays) -> None:
        self._centre = take_array(state, "centre", np.float32, (self.width,), 0, 1)
        shape = (None, self._template_size)
        self._blocks = [take_array(state, "templates", np.float32, shape, -_LARGEST, _LARGEST)]


class _BitWeights(Readout):
    """A class's score is the sum of its weights at the code's bits, times a scale that the code gives."""

    @abstractmethod
    def _make_templates(self, counts: np.ndarray, sizes: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _scale(self, codes: np.ndarray) -> np.ndarray: ...

    def add(self, codes: np.ndarray, labels: np.ndarray) -> None:
        self._blocks.append(self._make_templates(*_count_bits(codes, labels, self.width)).astype(np.float32))

    def score(self, codes: np.ndarray, classes: np.ndarray | None = None) -> np.ndarray:
        codes = np.ascontiguousarray(codes, np.int32)
        scores: np.ndarray
        if classes is None:
            scores = np.empty((len(codes), len(self)), np.float32)
            sum_weights(codes, self.templates, scores)
        else:
            scores = np.empty(classes.shape, np.float32)
            sum_weights_of(codes, np.ascontiguousarray(classes, np.int64), self.templates, scores)
        scores *= self._scale(codes)[:, None]
        return scores


class WhitenedCosine(_BitWeights):
    """The cosine to each class's mean code, after whitening by the shrunk within-class covariance."""

    def __init__(self, width: int, shrinkage: float) -> None:
        super().__init__(width)
        self._shrinkage = shrinkage
        self._precision = np.empty((0, 0), np.float32)

    def fit(self, codes: np.ndarray, labels: np.ndarray) -> None:
        self._centre, _, factor = _factor_covariance(codes, labels, self.width, self._shrinkage)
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


class NaiveBayes(_BitWeights):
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


class CompactCosine(Readout):
    """The whitened cosine in only `rank` dimensions: those in which the sample's classes differ most.

    A code becomes a short *point*, so that one matrix product scores it against every class.
    With several `shapes`, a class's codes are divided into so many groups, and the closest group counts.
    """

    def __init__(self, width: int, shrinkage: float, rank: int, shapes: int = 1) -> None:
        self._shrinkage, self._rank, self._shapes = shrinkage, min(rank, width), shapes
        self._point_size = divide_up(self._rank, LANES) * LANES
        super().__init__(width, shapes * self._point_size)
        # Each bit has a row. One more row moves the mean code to the origin.
        self._projection = np.zeros((width + 1, self._point_size), np.float32)

    def fit(self, codes: np.ndarray, labels: np.ndarray) -> None:
        self._centre, means, factor = _factor_covariance(codes, labels, self.width, self._shrinkage)
        white = solve_triangular(factor, (means - self._centre).T, trans="T", check_finite=False)
        axes = _add_random_axes(_find_main_axes(white, self._rank), self._rank)
        directions = solve_triangular(factor, axes, check_finite=False)
        self._projection[:] = 0
        self._projection[:-1, : directions.shape[1]] = directions
        self._projection[-1] = -self._centre @ self._projection[:-1]

    def project(self, codes: np.ndarray) -> np.ndarray:
        """Return the codes' points."""
        points = np.empty((len(codes), self._point_size), np.float32)
        sum_rows(_check_codes(codes, self.width), self._projection, points)
        return points

    def add(self, codes: np.ndarray, labels: np.ndarray) -> None:
        self.add_points(self.project(codes), labels)

    def add_points(self, points: np.ndarray, labels: np.ndarray) -> None:
        order = np.argsort(labels, kind="stable")
        starts = np.unique(labels[order], return_index=True)[1]
        self._blocks.append(np.hstack(_find_shapes(points[order], starts, self._shapes)))

    def score(self, codes: np.ndarray, classes: np.ndarray | None = None) -> np.ndarray:
        return self.score_points(self.project(codes), classes)

    def score_points(self, points: np.ndarray, classes: np.ndarray | None = None) -> np.ndarray:
        points, count = scale_to_unit_length(points), self._shapes
        shapes = self.templates.reshape(-1, self._point_size)

        def score_shape(index: int) -> np.ndarray:
            if classes is None:
                return points @ shapes[index::count].T
            scores = np.empty(classes.shape, np.float32)
            multiply_chosen(points, np.ascontiguousarray(classes, np.int64) * count + index, shapes, scores)
            return scores

        return reduce(np.maximum, map(score_shape, range(count)))

    def state(self) -> Arrays:
        return super().state() | {"projection": self._projection}

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        shape = self._projection.shape
        self._projection = take_array(state, "projection", np.float32, shape, -_LARGEST, _LARGEST)


def make_readout(name: ReadoutName, width: int, shrinkage: float, rank: int = 0, shapes: int = 1) -> Readout:
    """A `rank` above 0 makes the cosine compact. Only that readout can keep several `shapes` of a class."""
    if name == "bayes":
        return NaiveBayes(width)
    return CompactCosine(width, shrinkage, rank, shapes) if rank else WhitenedCosine(width, shrinkage)


def scale_to_unit_length(rows: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return rows / np.maximum(lengths, 1e-12)[:, None]


def _find_shapes(points: np.ndarray, starts: np.ndarray, count: int) -> list[np.ndarray]:
    """Divide each class's points into groups, and return for each group a row per class: its direction.

    The first group starts at the class's mean, and each further one at the point that fits worst so far.
    Every point joins the start that is closest to it.
    """
    means = scale_to_unit_length(np.add.reduceat(points, starts))
    if count == 1:
        return [means]
    owners = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(points)))
    directions = scale_to_unit_length(points)
    cosines = [np.einsum("ij,ij->i", directions, means[owners])]
    for _ in range(count - 1):
        worst = np.lexsort((np.max(cosines, axis=0), owners))[starts]
        cosines.append(np.einsum("ij,ij->i", directions, directions[worst[owners]]))
    groups = np.argmax(cosines, axis=0)
    totals = [np.add.reduceat(points * (groups == index)[:, None], starts) for index in range(count)]
    # A group that nobody joined repeats the mean.
    return [
        np.where(total.any(axis=1, keepdims=True), scale_to_unit_length(total), means) for total in totals
    ]


def _factor_covariance(
    codes: np.ndarray, labels: np.ndarray, width: int, shrinkage: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean code, each class's, and the upper Cholesky factor of the covariance within classes."""
    counts, sizes = _count_bits(codes, labels, width)
    centre, means = counts.sum(axis=0) / np.float32(len(codes)), counts / sizes
    scatter = count_lower_pairs(codes, width)  # The factorisation reads no more than that.
    counts /= np.sqrt(sizes)
    scatter -= blas.ssyrk(1.0, counts.T).T  # the lower half of counts.T @ counts
    # A floor of one code's worth of variance serves classes that show none.
    scatter *= (1 - shrinkage) * width / max(float(scatter.trace()), 1.0)
    scatter[np.diag_indices(width)] += shrinkage
    factor, failed = lapack.spotrf(scatter.T, overwrite_a=True)
    if failed:
        raise ArithmeticError("The codes' covariance cannot be inverted. Raise the shrinkage.")
    return centre, means, factor


def _find_main_axes(columns: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` orthonormal columns, along which these columns spread most."""
    tall = (
        len(columns) > columns.shape[1]
    )  # then the columns' products with each other are the smaller matrix
    spreads, axes = eigh(columns.T @ columns if tall else columns @ columns.T, driver="evd")
    kept = np.flatnonzero(spreads > _NEGLIGIBLE * spreads[-1])[-most:]
    return columns @ (axes[:, kept] / np.sqrt(spreads[kept])) if tall else axes[:, kept]


def _add_random_axes(axes: np.ndarray, rank: int) -> np.ndarray:
    """Fill the axes up to `rank`, where the sample had too few classes to give so many.

    Along a few classes' axes alone, any stranger would look like one of them. Random axes, lengthened to
    stand for all the other dimensions, show what is new in a code. The fewer are needed, the less they count.
    """
    width, missing = len(axes), rank - axes.shape[1]
    if not missing:
        return axes
    random = np.random.default_rng(0).standard_normal((width, missing), np.float32)
    random -= axes @ (axes.T @ random)
    length = np.sqrt((width - axes.shape[1]) / missing) * missing / rank
    return np.hstack([axes, np.float32(length) * scale_to_unit_length(random.T).T])


def _count_bits(codes: np.ndarray, labels: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return how often each label had each bit, and a column of how many codes it has."""
    _, classes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    counts = np.zeros((len(sizes), width), np.float32)
    add_bits(_check_codes(codes, width), classes, counts)
    return counts, sizes[:, None].astype(np.float32)


def _check_codes(codes: np.ndarray, width: int) -> np.ndarray:
    """The kernels do not check bounds."""
    if codes.max(initial=-1) >= width:
        raise ValueError(f"A code's bits must be below {width}; got {codes.max()}.")
    return np.ascontiguousarray(codes, np.int32)
