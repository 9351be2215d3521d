"""The HTM and the comparison models behind one interface."""

import warnings
from typing import Any, Protocol

import numpy as np
from sklearn.utils.validation import has_fit_parameter

from workers.baselines.registry import make_model
from workers.errors import NotEnoughData, UserError
from workers.htm.engines import check_engine
from workers.tasks.common.supervised.examples import Examples
from workers.tasks.common.supervised.settings import (
    HTM,
    SupervisedSettings,
    describe_combiner_pooler,
    describe_shard_pooler,
)
from workers.tasks.common.supervised.swarm import FINAL, ClassifierSwarm
from workers.tasks.shards import Shards

_DEAD_SHARE = 0.1


class Learner(Protocol):
    @property
    def usage(self) -> dict[str, float] | None:
        """How evenly an HTM uses its columns."""

    def fit(self, examples: Examples) -> None: ...

    def predict(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Return (rows, classes) of probabilities under FINAL, and under any other name worth scoring."""


def check_learner(settings: SupervisedSettings) -> None:
    if settings.model == HTM:
        combiner = [describe_combiner_pooler(settings)] if settings.has_combiner else []
        check_engine(settings.engine, describe_shard_pooler(settings, 0), *combiner)
        return
    estimator = make_model(settings.model, settings.model_parameters, settings.further_parameters)
    if settings.rebalance == "weights" and not has_fit_parameter(estimator, "sample_weight"):
        raise UserError(
            f"The model '{settings.model}' cannot weigh examples. Use rebalance=undersample or smote."
        )


def make_learner(settings: SupervisedSettings, shards: Shards, width: int) -> Learner:
    """Build the untrained model that the settings name, for so many features."""
    if settings.model == HTM:
        return ClassifierSwarm(settings, shards, width)
    offered = settings.model_parameters | {"channels": max(settings.problem.channels, 1)}
    estimator = make_model(settings.model, offered, settings.further_parameters)
    return EstimatorLearner(settings.model, estimator, settings.problem.classes)


def require_examples(count: int) -> None:
    if count < 2:
        raise NotEnoughData(
            f"Once a fold is held out, {count} beats are left to learn from. Use more labelled data."
        )


def warn_of_dead_columns(learner: Learner) -> list[str]:
    dead = learner.usage["dead"] if learner.usage else 0
    advice = "no training example activates them. Try more boost or fewer columns."
    return [f"{dead:.0%} of the columns are dead: {advice}"] if dead > _DEAD_SHARE else []


def name_model(settings: SupervisedSettings) -> str:
    return "HTM" if settings.model == HTM else settings.model


class EstimatorLearner:
    """A scikit-learn estimator as a learner.

    Some estimators need their classes numbered from 0 without holes, and most refuse a single class. This
    class renumbers them, and answers by itself where there is only one.
    """

    usage = None

    def __init__(self, name: str, estimator: Any, classes: int) -> None:
        self._name, self._estimator, self._classes = name, estimator, classes

    def fit(self, examples: Examples) -> None:
        self._present, labels = np.unique(examples.labels, return_inverse=True)
        if len(self._present) == 1:
            return
        options = {} if examples.weights is None else {"sample_weight": examples.weights}
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Only one sample available")  # LDA, of a class of one beat
                self._estimator.fit(examples.rows, labels, **options)
        except (ValueError, TypeError) as error:
            raise UserError(
                f"The model '{self._name}' cannot be trained on {len(labels)} examples with these "
                f"parameters: {error}"
            ) from error

    def predict(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        chances = np.zeros((len(rows), self._classes), np.float32)
        if len(self._present) == 1:
            chances[:, self._present] = 1
        elif hasattr(self._estimator, "predict_proba"):
            chances[:, self._present] = self._estimator.predict_proba(rows)
        else:
            chances[np.arange(len(rows)), self._present[self._estimator.predict(rows)]] = 1
        return {FINAL: chances}
