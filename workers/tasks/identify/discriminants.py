"""The projection of a discriminant view: the directions in which people differ and their own beats do not.

Each shard sums up its subjects' enrolment beats, and the projection follows from the total of those sums.
The sums of squares are kept as their triangular roots. With next to no shrinkage, the squares themselves
would lose so many digits that another processor encoded some beats differently.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import eigh, lapack, solve_triangular

from workers.baselines.templates import Projection, average_classes
from workers.files import Arrays
from workers.htm.state import take_array
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings

MOST_INPUTS = 1536  # With the default encoder, four leads fit.

_CLIPPED_AT = 3  # standard deviations
_LARGEST = 1e30
_QR_BLOCK = 32  # columns


@dataclass(frozen=True)
class SubjectSums:
    """What a discriminant needs to know of some subjects."""

    root: np.ndarray  # root.T @ root sums the outer products of the beats, less their subjects' means.
    means: np.ndarray  # One row for each subject.

    @classmethod
    def measure(cls, beats: np.ndarray, starts: np.ndarray) -> Self:
        """A subject's beats lie together, from their entry of `starts` on."""
        means = average_classes(beats, starts).astype(np.float64)
        deviations = beats - means.repeat(np.diff(starts, append=len(beats)), axis=0)
        return cls(_find_root(deviations), means)

    @classmethod
    def add_up(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        root = _find_root(np.vstack([part.root for part in parts]))
        return cls(root, np.vstack([part.means for part in parts]))

    def find_directions(self, shrinkage: float, rank: int) -> Projection:
        """Whiten by the shrunk covariance within subjects, and keep the directions that part them most."""
        subjects, inputs = self.means.shape
        mean_variance = max(np.square(self.root).sum() / inputs, 1e-12)
        shrunk = np.vstack([self.root / np.sqrt(mean_variance), np.sqrt(shrinkage) * np.eye(inputs)])
        root, centre = _find_root(shrunk), self.means.mean(axis=0)
        white = solve_triangular(root, (self.means - centre).T, trans="T")
        kept = min(rank, subjects - 1, inputs)
        axes = eigh(white @ white.T, subset_by_index=(inputs - kept, inputs - 1))[1]
        return Projection(centre, solve_triangular(root, axes[:, ::-1]))


@dataclass(frozen=True)
class ViewProjection:
    discriminant: Projection
    mixer: np.ndarray  # A fixed random rotation spreads every direction over all of the view's values.

    @classmethod
    def fit(cls, settings: IdentifySettings, spreads: Sequence[SubjectSums], beats: int) -> Self:
        """`beats` says how many real beats the spreads hold, less one for each subject."""
        inputs = spreads[0].means.shape[1]
        shrinkage = max(settings.view_shrinkage, _find_least_shrinkage(beats, inputs))
        found = SubjectSums.add_up(spreads).find_directions(shrinkage, settings.view_rank)
        # A direction's sign is arbitrary, so fix it: libraries and processors choose differently.
        largest = np.take_along_axis(found.matrix, np.abs(found.matrix).argmax(axis=0)[None], axis=0)
        matrix = np.ascontiguousarray(found.matrix * np.sign(largest))

        rank, values = matrix.shape[1], settings.view_groups * settings.view_values
        size = max(rank, values)
        rotation = np.linalg.qr(make_random(settings.seed, Draw.MIXER).standard_normal((size, rank)))[0]
        mixer = rotation[:values].T * np.sqrt(size) / _CLIPPED_AT
        return cls(Projection(found.centre, matrix), np.ascontiguousarray(mixer, np.float32))

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Return the view's values, nearly all of which lie from -1 to 1.

        In single precision another processor would turn some of them into other bits.
        """
        located = self.discriminant.locate(rows)
        lengths = np.maximum(np.linalg.norm(located, axis=1, keepdims=True), 1e-12)
        return ((located / lengths) @ self.mixer).astype(np.float32)

    def state(self) -> Arrays:
        return {"centre": self.discriminant.centre, "matrix": self.discriminant.matrix, "mixer": self.mixer}

    @classmethod
    def restore(cls, settings: IdentifySettings, state: Arrays, inputs: int) -> Self:
        centre = take_array(state, "centre", np.float64, (inputs,), -_LARGEST, _LARGEST)
        matrix = take_array(state, "matrix", np.float64, (inputs, None), -_LARGEST, _LARGEST)
        shape = (matrix.shape[1], settings.view_groups * settings.view_values)
        return cls(
            Projection(centre, matrix), take_array(state, "mixer", np.float32, shape, -_LARGEST, _LARGEST)
        )


def _find_root(rows: np.ndarray) -> np.ndarray:
    """Return the upper triangle whose sums of squares and products are those of these rows."""
    size = min(rows.shape)
    # For many more rows than columns, this routine is nearly twice as fast as that of `np.linalg.qr`.
    return np.triu(lapack.dgeqrt(min(_QR_BLOCK, size), rows)[0][:size])


def _find_least_shrinkage(beats: int, inputs: int) -> float:
    """A few beats show no variance in many directions by mere chance, so they need more shrinkage."""
    return min(1.0, 0.01 * (inputs / max(beats, 1)) ** 2) if beats < 2 * inputs else 0.0
