"""One trial of `classify` or `locate`: validate, train, test, and compare with the baselines."""

import time
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic

import numpy as np

from workers.files import Arrays
from workers.tasks.common.supervised.baselines import count_baselines
from workers.tasks.common.supervised.learners import check_learner, warn_of_dead_columns
from workers.tasks.common.supervised.metrics import bootstrap_f1, score_confusions
from workers.tasks.common.supervised.pipeline import Classifier, Pipeline, S, TrainingSample
from workers.tasks.common.supervised.settings import SPLIT_SETTINGS
from workers.tasks.common.supervised.splits import (
    LEAKY,
    TEST,
    SupervisedSplit,
    count_training,
    split_into_folds,
)
from workers.tasks.common.supervised.swarm import FINAL, PLAIN
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Task, Trial
from workers.tasks.outcome import Figure, Headline, Outcome


@dataclass(frozen=True)
class Tested(Generic[S]):
    """A trained model, and its answers on the test side."""

    pipeline: Pipeline[S]
    sample: TrainingSample
    classifier: Classifier
    counts: Arrays  # (subjects, truth, answer), for each of the learner's outputs
    scores: dict[str, Any]  # the metrics that both tasks have


@dataclass(frozen=True)
class Findings:
    """What one task adds to the shared scores."""

    metrics: dict[str, Any]
    headline: Headline
    figures: list[Figure]
    warnings: list[str]


class SupervisedTask(Task[S]):
    pipeline: type[Pipeline[S]]
    baselines: ClassVar[tuple[str, ...]]
    baseline_settings: ClassVar[tuple[str, ...]] = SPLIT_SETTINGS  # what the baselines take from a trial

    @abstractmethod
    def require_classes(self, settings: S, counts: np.ndarray) -> None:
        """Raise NotEnoughData unless there is something to learn from so many beats of each class."""

    @abstractmethod
    def check_saving(self, settings: S) -> None:
        """Raise UserError if this model cannot be saved."""

    def save(self, path: Path, pipeline: Pipeline[S], classifier: Classifier) -> None:
        """Write a model that `check_saving` accepted."""
        raise NotImplementedError

    @abstractmethod
    def describe(self, tested: Tested[S]) -> Findings: ...

    def check(self, settings: S, data: Dataset) -> None:
        self._split(settings, data)

    def evaluate(self, settings: S, data: Dataset, trial: Trial) -> Outcome:
        if trial.save:
            self.check_saving(settings)
        clock = _Stopwatch()
        split = self._split(settings, data)
        pipeline = self.pipeline(settings, data, split)
        sample = pipeline.draw_sample()
        validation = pipeline.validate(sample, trial.shards)
        clock.lap("validate")

        classifier = pipeline.train(sample, TEST, trial.shards)
        if trial.save:
            self.save(trial.save, pipeline, classifier)
        clock.lap("train")

        baselines = count_baselines(pipeline, self.baselines, self.baseline_settings)
        clock.lap("baselines")

        counts, classes = pipeline.count_answers(classifier, TEST), settings.class_names
        scores = {
            **score_confusions(counts[FINAL].sum(axis=0), classes),
            "intervals": bootstrap_f1(counts[FINAL], classes),
            "baselines": {name: score_confusions(total, classes) for name, total in baselines.items()},
            "plain_merge": score_confusions(counts[PLAIN].sum(axis=0), classes) if PLAIN in counts else None,
            "validation": score_confusions(validation, classes),
            **settings.model_dump(include={"model", "protocol"}),
            "leaky": split.leaky,
            "subjects": {"train": len(split.training), "test": len(split.testing)},
            "columns": classifier.learner.usage,
            "data": data.describe(),
        }
        findings = self.describe(Tested(pipeline, sample, classifier, counts, scores))
        clock.lap("test")

        warnings = [LEAKY] if split.leaky else []
        return Outcome(
            objective=scores["validation"]["macro_f1"],
            metrics=scores | findings.metrics | {"times": clock.laps, "seconds": sum(clock.laps.values())},
            headline=findings.headline,
            figures=findings.figures,
            warnings=warnings + findings.warnings + warn_of_dead_columns(classifier.learner),
        )

    def _split(self, settings: S, data: Dataset) -> SupervisedSplit:
        """Split the beats, given that the model can be built and has something to learn."""
        check_learner(settings)
        split = split_into_folds(settings, data.entries)
        self.require_classes(settings, count_training(split, data.entries))
        return split


class _Stopwatch:
    def __init__(self) -> None:
        self.laps: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, name: str) -> None:
        now = time.perf_counter()
        self.laps[name], self._last = now - self._last, now
