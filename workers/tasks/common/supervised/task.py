"""One trial of `classify` or `locate`: validate, train, test, and compare with the baselines."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic

import numpy as np

from workers.errors import NotEnoughData
from workers.files import Arrays
from workers.tasks.common.supervised.baselines import BaselineCounts, Baselines
from workers.tasks.common.supervised.cautions import warn_of_coverage
from workers.tasks.common.supervised.learners import check_learner, warn_of_dead_columns
from workers.tasks.common.supervised.metrics import bootstrap_f1, measure_macro_f1, score_confusions
from workers.tasks.common.supervised.pipeline import Classifier, Pipeline, S, TrainingSample
from workers.tasks.common.supervised.settings import HTM
from workers.tasks.common.supervised.splits import (
    ALWAYS_TRAINS,
    TEST,
    SupervisedSplit,
    count_labelled_beats,
    hold_out_everyone,
    split_into_folds,
)
from workers.tasks.common.supervised.swarm import FINAL, PLAIN
from workers.tasks.common.supervised.tuning import TUNED
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Objective, Task, Trial
from workers.tasks.outcome import Figure, Headline, Outcome
from workers.tasks.per_subject import PerSubject


@dataclass(frozen=True)
class _Trained:
    """All that a trial learns from the training side."""

    split: SupervisedSplit
    sample: TrainingSample
    classifier: Classifier
    validation: dict[str, Any]
    baselines: Baselines


@dataclass(frozen=True)
class Answers(Generic[S]):
    """What a trained model and the baselines answered on one test side."""

    pipeline: Pipeline[S]
    sample: TrainingSample
    counts: Arrays  # as `Pipeline.tally` gives them
    baselines: dict[str, BaselineCounts]
    scores: dict[str, Any]  # the metrics that both tasks have

    @property
    def subjects(self) -> list[str]:
        entries = self.pipeline.data.entries
        return [entries[positions[0]].subject for positions in self.pipeline.split.testing]


@dataclass(frozen=True)
class Findings:
    """What one task adds to the shared scores."""

    metrics: dict[str, Any]
    headline: Headline
    per_subject: PerSubject
    figures: list[Figure]
    warnings: list[str]


def list_objectives(default: str, classes: Sequence[str]) -> dict[str, Objective]:
    """`default` describes the macro F1. The other scores are measured in the same place."""
    scores = {f"f1_{name.lower()}": (f"f1.{name}", f"F1 of {name}") for name in classes}
    scores = {"macro_f1": ("macro_f1", "macro F1"), **scores}
    scores |= {
        "macro_recall": ("macro_recall", "macro recall"),
        "kappa": ("kappa", "kappa"),
        "mcc": ("mcc", "MCC"),
    }
    return {
        name: Objective(f"validation.{key}", default.replace("macro F1", words))
        for name, (key, words) in scores.items()
    }


class SupervisedTask(Task[S]):
    takes_test_data = True
    pipeline: type[Pipeline[S]]
    fixed_baselines: ClassVar[tuple[str, ...]]
    usual_classes: ClassVar[int]  # A reader expects the macro F1 to cover this many.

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
    def describe(self, answers: Answers[S]) -> Findings: ...

    def check(self, settings: S, data: Dataset) -> None:
        self._split(settings, data)

    def check_test(self, settings: S, data: Dataset, test: Dataset) -> None:
        counts = np.sum([entry.meta["counts"] for entry in test.entries], axis=0)
        if not counts[: len(settings.class_names)].any():
            raise NotEnoughData("It has no labelled beat of a class that the model learns.")

    def passes(self, settings: S) -> int:
        """Each fold counts as a pass, and so does the last training."""
        if settings.early_stop_folds is None:
            return 1
        return min(settings.folds, settings.scored_folds or settings.folds) + 1

    def ablations(self, settings: S) -> dict[str, dict[str, Any]]:
        if settings.model != HTM:
            return {}
        ablations: dict[str, dict[str, Any]] = {}
        if settings.use_pooler and settings.passes:
            ablations["no_learning"] = {"passes": 0}
        if settings.use_pooler:
            ablations["no_pooler"] = {"use_pooler": False}
        if settings.shards > 1:
            ablations["one_shard"] = {"shards": 1, "combiner": False}
        if settings.has_combiner:
            ablations["no_combiner"] = {"combiner": False}
        return ablations

    def evaluate(self, settings: S, data: Dataset, trial: Trial) -> Outcome:
        if trial.save:
            self.check_saving(settings)
        clock = _Stopwatch()
        split = self._split(settings, data)
        pipeline = self.pipeline(settings, data, split)
        sample = pipeline.draw_sample()
        validation = _validate(pipeline, sample, trial)
        clock.lap("validate")

        classifier = pipeline.train(sample, TEST, trial.shards)
        if trial.save:
            self.save(trial.save, pipeline, classifier)
        clock.lap("train")

        trained = _Trained(split, sample, classifier, validation, Baselines(pipeline, self.fixed_baselines))
        outcome = self._score(trained, pipeline, clock)
        outcome.warnings += warn_of_dead_columns(classifier.learner)
        if trial.test is None:
            return outcome
        second_pipeline = self.pipeline(settings, trial.test, hold_out_everyone(split, trial.test))
        second = self._score(trained, second_pipeline, _Stopwatch())
        second.warnings += self.warn_of_test(pipeline, trial.test)
        return Outcome.model_validate(dict(outcome) | {"test": second})

    def warn_of_test(self, pipeline: Pipeline[S], test: Dataset) -> list[str]:
        """Say how the second data set differs from what was learned, if that matters."""
        return []

    def _score(self, trained: _Trained, tested: Pipeline[S], clock: "_Stopwatch") -> Outcome:
        """Score the trained model and the baselines on the test side of this pipeline's data."""
        baselines = trained.baselines.count(tested)
        clock.lap("baselines")

        counts, classes = tested.tally(trained.classifier), tested.settings.class_names
        total = counts[FINAL].sum(axis=0)
        scores = {
            **score_confusions(total, classes),
            "intervals": bootstrap_f1(counts[FINAL], classes),
            "baselines": {name: _score_baseline(baseline, classes) for name, baseline in baselines.items()},
            "plain_merge": score_confusions(counts[PLAIN].sum(axis=0), classes) if PLAIN in counts else None,
            "validation": trained.validation,
            **tested.settings.model_dump(include={"model", "protocol"}),
            "leaky": tested.split.leaky,
            "subjects": {"train": len(trained.split.training), "test": len(tested.split.testing)},
            "columns": trained.classifier.learner.usage,
            "data": tested.data.describe(),
        }
        findings = self.describe(Answers(tested, trained.sample, counts, baselines, scores))
        clock.lap("test")

        coverage = warn_of_coverage(total, classes, self.usual_classes)
        return Outcome(
            objective=trained.validation["macro_f1"],
            metrics=scores | findings.metrics | {"times": clock.laps, "seconds": sum(clock.laps.values())},
            headline=findings.headline,
            per_subject=findings.per_subject,
            figures=findings.figures,
            warnings=[*tested.split.warnings, *findings.warnings, *coverage],
        )

    def _split(self, settings: S, data: Dataset) -> SupervisedSplit:
        """Split the beats, given that the model can be built and has something to learn."""
        check_learner(settings)
        settings.find_own_baselines([*self.fixed_baselines, *TUNED, "pan_tompkins"])
        split = split_into_folds(settings, data.entries)
        self.require_classes(settings, count_labelled_beats(split.training, data.entries))
        return split


def _validate(pipeline: Pipeline[S], sample: TrainingSample, trial: Trial) -> dict[str, Any]:
    """Return the scores on the folds. Between folds, a search may stop the trial."""
    settings, split = pipeline.settings, pipeline.split
    scores: dict[str, Any] = {}
    for done, counts in enumerate(pipeline.validate(sample, trial.shards), start=1):
        scores = score_confusions(counts[FINAL], settings.class_names)
        plain = measure_macro_f1(counts[PLAIN], len(settings.class_names)) if PLAIN in counts else None
        scores["plain_merge_macro_f1"] = plain
        if trial.after_pass and settings.early_stop_folds and done >= settings.early_stop_folds:
            trial.after_pass(done, scores["macro_f1"])
    always = [] if split.leaky else split.find_subjects(ALWAYS_TRAINS)
    return scores | {"never_held_out": [pipeline.data.entries[positions[0]].subject for positions in always]}


def _score_baseline(baseline: BaselineCounts, classes: Sequence[str]) -> dict[str, Any]:
    scores = score_confusions(baseline.counts[FINAL].sum(axis=0), classes)
    return scores if baseline.chosen is None else scores | {"chosen": baseline.chosen}


class _Stopwatch:
    def __init__(self) -> None:
        self.laps: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, name: str) -> None:
        now = time.perf_counter()
        self.laps[name], self._last = now - self._last, now
