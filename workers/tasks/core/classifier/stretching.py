"""A scaling that gives the encoder's bits to the places where they tell classes apart.

An encoder has few bits for each value. On a plain scale most of them go to the crowd of usual values, while
a diagnosis often turns on a sharp limit far from it, such as 100 beats a minute. So each value is ranked
among the training examples, and the ranks are stretched where the mix of classes changes. The order of the
values stays as it is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from workers.files import Arrays
from workers.htm.state import refuse_state, take_array
from workers.tasks.core.classifier.inputs import Blocks

_BINS = 48
_SMOOTHING_BINS = 1.5
_EVEN_SHARE = 0.1  # Every step is also given this share of the mean stretch, so that no two values merge.
_LARGEST = 1e30


@dataclass(frozen=True)
class StretchedScaling:
    knots: np.ndarray  # (values, bins): ascending values, in their own units.
    places: np.ndarray  # (values, bins): where each knot lies, from -1 to 1.
    kept: np.ndarray  # The columns that are used.

    @classmethod
    def fit(cls, blocks: Blocks, labels: np.ndarray, kept: np.ndarray) -> Self:
        (block,) = blocks.values()
        knots, places = zip(*(_fit_column(block[:, column], labels) for column in kept), strict=True)
        return cls(np.array(knots, np.float32), np.array(places, np.float32), kept)

    def apply(self, blocks: Blocks) -> np.ndarray:
        """Return rows from -1 to 1. A missing value lies where the median does, for every model alike."""
        (block,) = blocks.values()
        values = block[:, self.kept].astype(np.float64).clip(self.knots[:, 0], self.knots[:, -1])
        values = np.where(np.isnan(values), self.knots[:, _BINS // 2], values)
        # All columns are interpolated at once, since a recording often has a single example.
        above = (values[:, :, None] > self.knots).sum(axis=2)
        below, columns = np.maximum(above - 1, 0), np.arange(len(self.kept))
        low, high = self.knots[columns, below], self.knots[columns, above]
        share = np.divide(values - low, high - low, out=np.zeros(values.shape), where=high > low)
        rows = self.places[columns, below] * (1 - share) + self.places[columns, above] * share
        return np.ascontiguousarray(rows, np.float32)

    def state(self) -> Arrays:
        return {"knots": self.knots, "places": self.places, "kept": self.kept}

    @classmethod
    def restore(cls, state: Arrays, blocks: Blocks) -> Self:
        (block,) = blocks.values()
        kept = take_array(state, "kept", np.int64, (None,), 0, block.shape[1] - 1)
        knots = take_array(state, "knots", np.float32, (len(kept), _BINS), -_LARGEST, _LARGEST)
        if not len(kept) or (np.diff(knots) < 0).any():
            raise refuse_state("its scaling is empty or out of order")
        return cls(knots, take_array(state, "places", np.float32, knots.shape, -1, 1), kept)


def _fit_column(values: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.ndimage import gaussian_filter1d

    known = np.isfinite(values)
    values, labels = values[known].clip(-_LARGEST, _LARGEST), labels[known]
    if not len(values):
        return np.zeros(_BINS), np.zeros(_BINS)
    ordered = np.sort(values)
    knots = ordered[((np.arange(_BINS) + 0.5) / _BINS * len(values)).astype(np.int64)]
    # Equal values share the bin of their middle rank.
    ranks = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / 2
    counts = np.zeros((_BINS, labels.max() + 1))
    np.add.at(counts, ((ranks / len(values) * _BINS).astype(np.int64), labels), 1)
    # One example of the overall mix in each bin keeps a thin bin from looking special.
    counts = gaussian_filter1d(counts, _SMOOTHING_BINS, axis=0) + counts.sum(axis=0) / len(values)
    mixes = np.sqrt(counts / counts.sum(axis=1, keepdims=True))
    # The step from one bin to the next is their squared Hellinger distance. Equal knots are no step apart.
    steps = np.square(np.diff(mixes, axis=0)).sum(axis=1)
    steps = (steps + _EVEN_SHARE * steps.mean() + 1e-12) * (np.diff(knots) > 0)
    places = np.concatenate([[0], np.cumsum(steps)])
    # Rounding keeps a processor's last bit out of the encoder's.
    return knots, np.round(2 * places / (places[-1] or 1) - 1, 5)
