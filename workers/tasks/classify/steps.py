"""The steps that learn from the training beats: PCA, ICA, scaling, and recursive feature elimination."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from workers.errors import UserError
from workers.files import Arrays
from workers.htm.state import take_array
from workers.numbers import divide_up
from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.common.supervised.pipeline import Blocks

_OUTLIERS = 0.001  # the share at each end that is clipped, so that one artefact cannot squash a feature
_ELIMINATION_ROUNDS = 30
_LARGEST = 1e30


@dataclass(frozen=True)
class Steps:
    """Plain arrays, whichever library found them."""

    projections: Arrays  # by block. Their offsets vanish in the scaling.
    low: np.ndarray  # the values that become -1
    high: np.ndarray
    kept: np.ndarray

    @classmethod
    def fit(cls, settings: ClassifySettings, blocks: Blocks, labels: np.ndarray) -> Self:
        projections = {
            name: _find_projection(settings, name, block)
            for name, block in blocks.items()
            if _is_projected(name)
        }
        projected = _project(projections, blocks)
        low, high = np.hstack([_find_range(name, block) for name, block in projected.items()])
        steps = cls(projections, low, high, np.arange(len(low)))
        if settings.keep_features is None or settings.keep_features >= len(low):
            return steps
        return cls(projections, low, high, _eliminate(steps.apply(blocks), labels, settings.keep_features))

    def apply(self, blocks: Blocks) -> np.ndarray:
        """Return float32 rows from -1 to 1."""
        rows = np.hstack(list(_project(self.projections, blocks).values()))
        rows = (rows - self.low) * (2 / np.maximum(self.high - self.low, 1e-9)) - 1
        return np.ascontiguousarray(rows[:, self.kept].clip(-1, 1), np.float32)

    def state(self) -> Arrays:
        return self.projections | {"low": self.low, "high": self.high, "kept": self.kept}

    @classmethod
    def restore(cls, state: Arrays, blocks: Blocks) -> Self:
        """Continue from `state()`, given that it fits blocks like these."""
        projections = {
            name: take_array(state, name, np.float32, (block.shape[1], None), -_LARGEST, _LARGEST)
            for name, block in blocks.items()
            if _is_projected(name)
        }
        width = sum(block.shape[1] for block in _project(projections, blocks).values())
        low, high = (
            take_array(state, end, np.float32, (width,), -_LARGEST, _LARGEST) for end in ("low", "high")
        )
        return cls(projections, low, high, take_array(state, "kept", np.int64, (None,), 0, width - 1))


def _is_projected(name: str) -> bool:
    return name.endswith(("pca", "ica"))


def _project(projections: Arrays, blocks: Blocks) -> Blocks:
    return {
        name: block @ projections[name] if name in projections else block for name, block in blocks.items()
    }


def _find_projection(settings: ClassifySettings, name: str, block: np.ndarray) -> np.ndarray:
    from sklearn.decomposition import PCA, FastICA
    from sklearn.exceptions import ConvergenceWarning

    setting = "ica_components" if name == "ica" else "pca_components"
    count, most = getattr(settings, setting), min(len(block) - 1, block.shape[1])
    if count > most:
        raise UserError(
            f"{setting}={count} is more than {len(block)} beats of {block.shape[1]} values can give. "
            f"Use at most {most}."
        )
    axes = PCA(count, svd_solver="covariance_eigh").fit(block.astype(np.float64)).components_.T
    if name == "ica":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # any rotation of the axes still spans them
            axes = axes @ FastICA(random_state=settings.seed).fit(block @ axes).components_.T
    return axes.astype(np.float32)


def _find_range(name: str, block: np.ndarray) -> np.ndarray:
    """Relative features come scaled. The samples of a raw wave share one scale, which keeps its shape."""
    if name == "relative":
        ends = np.array([[-1], [1]])
    else:
        ends = np.quantile(
            block.reshape(-1, 1) if name == "raw" else block, [_OUTLIERS, 1 - _OUTLIERS], axis=0
        )
    return np.broadcast_to(ends.astype(np.float32), (2, block.shape[1]))


def _eliminate(rows: np.ndarray, labels: np.ndarray, keep: int) -> np.ndarray:
    from sklearn.feature_selection import RFE
    from sklearn.linear_model import RidgeClassifier

    step = divide_up(rows.shape[1] - keep, _ELIMINATION_ROUNDS)
    judge = RidgeClassifier(class_weight="balanced")
    return (
        RFE(judge, n_features_to_select=keep, step=step)
        .fit(rows.astype(np.float64), labels)
        .get_support(True)
    )
