"""The steps that learn from the training beats: PCA, ICA, scaling, and recursive feature elimination."""

import warnings
from dataclasses import replace

import numpy as np

from workers.errors import UserError
from workers.numbers import divide_up
from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.core.classifier.inputs import Blocks, LearnedScaling

_ELIMINATION_ROUNDS = 30


def fit_scaling(settings: ClassifySettings, blocks: Blocks, labels: np.ndarray) -> LearnedScaling:
    projected = [name for name in blocks if name.endswith(("pca", "ica"))]
    projections = {name: _find_projection(settings, name, blocks[name]) for name in projected}
    scaling = LearnedScaling.fit(blocks, projections, scaled="relative", wave="raw")
    if settings.keep_features is None or settings.keep_features >= len(scaling.kept):
        return scaling
    return replace(scaling, kept=_eliminate(scaling.apply(blocks), labels, settings.keep_features))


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
