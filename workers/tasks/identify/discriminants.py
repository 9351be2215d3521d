"""The projection of a discriminant view: the directions in which people differ and their own beats do not.

Each shard sums up its subjects' enrolment beats, and the projection follows from the total of those sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from workers.baselines.templates import Discriminant, Projection, Spread
from workers.files import Arrays
from workers.htm.state import take_array
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings

MOST_INPUTS = 1536  # With the default encoder, four leads fit.

_CLIPPED_AT = 3  # standard deviations
_LARGEST = 1e30


@dataclass(frozen=True)
class ViewProjection:
    discriminant: Projection
    mixer: np.ndarray  # A fixed random rotation spreads every direction over all of the view's values.

    @classmethod
    def fit(cls, settings: IdentifySettings, spreads: Sequence[Spread], beats: int) -> Self:
        """`beats` says how many real beats the spreads hold, less one for each subject."""
        inputs = len(spreads[0].scatter)
        shrinkage = max(settings.view_shrinkage, _find_least_shrinkage(beats, inputs))
        found = Discriminant(spreads).project(shrinkage, settings.view_rank)
        # A direction's sign is arbitrary, so fix it: libraries and processors choose differently.
        largest = np.take_along_axis(found.matrix, np.abs(found.matrix).argmax(axis=0)[None], axis=0)
        matrix = np.ascontiguousarray(found.matrix * np.sign(largest))

        rank, values = matrix.shape[1], settings.view_groups * settings.view_values
        size = max(rank, values)
        rotation = np.linalg.qr(make_random(settings.seed, Draw.MIXER).standard_normal((size, rank)))[0]
        mixer = rotation[:values].T * np.sqrt(size) / _CLIPPED_AT
        return cls(Projection(found.centre, matrix), np.ascontiguousarray(mixer, np.float32))

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Return the view's values, nearly all of which lie from -1 to 1."""
        return self.discriminant.point(rows) @ self.mixer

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


def _find_least_shrinkage(beats: int, inputs: int) -> float:
    """A few beats show no variance in many directions by mere chance, so they need more shrinkage."""
    return min(1.0, 0.01 * (inputs / max(beats, 1)) ** 2) if beats < 2 * inputs else 0.0
