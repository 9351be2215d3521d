"""From an example to the row that a model sees: measuring it, and scaling what was measured."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from workers.files import Arrays
from workers.htm.state import refuse_state, take_array
from workers.tasks.core.classifier.settings import SCALAR, ClassifierSettings
from workers.tasks.core.encoders import apply_encoder, find_encoder

Blocks = Arrays  # Features by the name of their kind, with a row for each example.
Measure = Callable[[np.ndarray], Blocks]  # It gives the features of some examples of one recording.

ENCODED = "encoder"  # The block of a user's encoder, whose values come scaled.

_OUTLIERS = 0.001  # This share at each end is clipped, so that one artefact cannot squash a feature.
_LARGEST = 1e30


def choose_measure(
    settings: ClassifierSettings, features: Measure, cut_signal: Callable[[np.ndarray], np.ndarray]
) -> Measure:
    """Take the task's own features, unless `encoder` names a user's function of the signal."""
    plugin = find_encoder(settings.encoder, [SCALAR])
    if plugin is None:
        return features
    return lambda chosen: {
        ENCODED: apply_encoder(settings, plugin, cut_signal(chosen)).reshape(len(chosen), -1)
    }


class Scaling(Protocol):
    def apply(self, blocks: Blocks) -> np.ndarray:
        """Turn features into the float32 rows that a model sees."""


class Unscaled:
    """For a single block that is fit for a model as it is."""

    def apply(self, blocks: Blocks) -> np.ndarray:
        (block,) = blocks.values()
        return block


@dataclass(frozen=True)
class LearnedScaling:
    """Projections, ranges and a choice of features, as plain arrays, whichever library found them."""

    projections: Arrays  # By block. Their offsets vanish in the scaling.
    low: np.ndarray  # The values that become -1.
    high: np.ndarray
    kept: np.ndarray

    @classmethod
    def fit(cls, blocks: Blocks, projections: Arrays, scaled: str = "", wave: str = "") -> Self:
        """The block `scaled` runs from -1 to 1 already. `wave` gets one scale, to keep its shape."""
        ranges = []
        for name, block in _project(projections, blocks).items():
            if name in (scaled, ENCODED):
                ends = np.array([[-1], [1]])
            else:
                ends = _find_range(block.reshape(-1, 1) if name == wave else block)
            ranges.append(np.broadcast_to(ends.astype(np.float32), (2, block.shape[1])))
        low, high = np.hstack(ranges)
        return cls(projections, low, high, np.arange(len(low)))

    def apply(self, blocks: Blocks) -> np.ndarray:
        """Return rows from -1 to 1. A missing value lies in the middle, for every model alike."""
        rows = np.hstack(list(_project(self.projections, blocks).values()))
        rows = (rows - self.low) * (2 / np.maximum(self.high - self.low, 1e-9)) - 1
        return np.nan_to_num(np.ascontiguousarray(rows[:, self.kept].clip(-1, 1), np.float32), copy=False)

    def state(self) -> Arrays:
        return self.projections | {"low": self.low, "high": self.high, "kept": self.kept}

    @classmethod
    def restore(cls, state: Arrays, blocks: Blocks) -> Self:
        """Continue from `state()`, given that it fits blocks like these."""

        def take(name: str, *shape: int | None) -> np.ndarray:
            return take_array(state, name, np.float32, shape, -_LARGEST, _LARGEST)

        projections = {
            name: take(name, block.shape[1], None) for name, block in blocks.items() if name in state
        }
        width = sum(block.shape[1] for block in _project(projections, blocks).values())
        kept = take_array(state, "kept", np.int64, (None,), 0, width - 1)
        if not len(kept):
            raise refuse_state("it keeps no feature")
        return cls(projections, take("low", width), take("high", width), kept)


def _project(projections: Arrays, blocks: Blocks) -> Blocks:
    return {
        name: block @ projections[name] if name in projections else block for name, block in blocks.items()
    }


def _find_range(block: np.ndarray) -> np.ndarray:
    shares, known = [_OUTLIERS, 1 - _OUTLIERS], np.isfinite(block)
    if known.all():
        return np.quantile(block, shares, axis=0)
    columns = [values[kept] if kept.any() else [0.0] for values, kept in zip(block.T, known.T, strict=True)]
    return np.column_stack([np.quantile(values, shares) for values in columns])
