"""One trial of a classifier: validate on the folds, train, test, and compare with the baselines."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic

import numpy as np

from workers.errors import NotEnoughData, UserError
from workers.htm.engines import check_engine
from workers.tasks.core.classifier.baselines import TUNED_FOREST, TUNED_SVM, Baselines
from workers.tasks.core.classifier.folds import ALWAYS_TRAINS, TEST, split_by_protocol
from workers.tasks.core.classifier.learners import FINAL, PLAIN
from workers.tasks.core.classifier.pipeline import Classifier, Outputs, Pipeline, S, TrainingSample
from workers.tasks.core.classifier.settings import SCALAR, describe_combiner_pooler, describe_shard_pooler
from workers.tasks.core.confusions import bootstrap_f1, measure_macro_f1, score_confusions, warn_of_coverage
from workers.tasks.core.encoders import find_encoder
from workers.tasks.core.predictions import HeldOutAnswers, count_confusions_by_subject, score_by_macro_f1
from workers.tasks.core.rivals import Rival, find_own_rivals
from workers.tasks.core.split import Split, Subjects
from workers.tasks.core.trial import CoreTask, Findings, Study, warn_of_dead_columns
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Objective, Trial
from workers.tasks.outcome import Headline

CHANCE = "dummy"  # The fixed baseline that always gives the commonest class.


@dataclass(frozen=True)
class TrainedClassifier(Generic[S]):
    """All that a trial learns from the choosing side."""

    pipeline: Pipeline[S]
    sample: TrainingSample
    classifier: Classifier
    validation: dict[str, Any]
    baselines: Baselines


@dataclass(frozen=True)
class Tested(Generic[S]):
    """What a trained model and the baselines answered on one held-out side."""

    trained: TrainedClassifier[S]
    pipeline: Pipeline[S]
    outputs: Outputs
    baselines: dict[str, Outputs]
    metrics: dict[str, Any]  # Those that every classifier has.

    @property
    def confusions(self) -> np.ndarray:
        return self.pipeline.count_confusions(self.outputs[FINAL])

    def find_by_macro_f1(self, held_out: str, also: Mapping[str, float | None]) -> Findings:
        """Return the findings of a task whose headline is the macro F1. `also` are its further scores."""
        pipeline, split, metrics = self.pipeline, self.pipeline.split, self.metrics
        rivals = {name: outputs[FINAL] for name, outputs in self.baselines.items() if name != CHANCE}
        also = {
            **also,
            "macro recall": metrics["macro_recall"],
            "kappa": metrics["kappa"],
            "MCC": metrics["mcc"],
        }
        headline = Headline(
            metric=split.mark("macro F1"),
            held_out=held_out,
            protocol=split.summary,
            value=metrics["macro_f1"],
            interval=metrics["intervals"]["macro_f1"],
            chance=metrics["baselines"][CHANCE]["macro_f1"],
            baselines={name: metrics["baselines"][name]["macro_f1"] for name in rivals},
            plain_merge=metrics["plain_merge"] and metrics["plain_merge"]["macro_f1"],
            also={split.mark(name): value for name, value in also.items() if value is not None},
        )
        scoring = score_by_macro_f1(len(pipeline.classes), len(pipeline.labels))
        answers = HeldOutAnswers(split.held_out, pipeline.labels, scoring, self.outputs[FINAL], rivals)
        return Findings(metrics["validation"]["macro_f1"], metrics, headline, answers)


def list_objectives(default: str, classes: Sequence[str]) -> dict[str, Objective]:
    """`default` describes the macro F1. The other scores are measured in the same place."""
    scores = {
        "macro_f1": ("macro_f1", "macro F1"),
        **{f"f1_{name.lower()}": (f"f1.{name}", f"F1 of {name}") for name in classes},
        "macro_recall": ("macro_recall", "macro recall"),
        "kappa": ("kappa", "kappa"),
        "mcc": ("mcc", "MCC"),
    }
    return {
        name: Objective(f"validation.{key}", default.replace("macro F1", words))
        for name, (key, words) in scores.items()
    }


class ClassifierTask(CoreTask[S, TrainedClassifier[S]]):
    pipeline: type[Pipeline[S]]
    fixed_baselines: ClassVar[tuple[str, ...]] = (CHANCE,)
    fixed_inputs: ClassVar[dict[str, Any]] = {}  # The fixed baselines have these settings in every release.
    rivals: ClassVar[tuple[Rival, ...]] = (TUNED_SVM, TUNED_FOREST)
    example_noun: ClassVar[str] = "example"
    usual_classes: ClassVar[int] = 0  # A reader expects the macro F1 to cover this many.

    @abstractmethod
    def require_classes(self, pipeline: Pipeline[S], counts: np.ndarray) -> None:
        """Raise NotEnoughData unless there is something to learn from so many examples of each class."""

    @abstractmethod
    def describe(self, tested: Tested[S]) -> Findings: ...

    def list_baselines(self) -> list[str]:
        return [*self.fixed_baselines, *(rival.name for rival in self.rivals)]

    def find_named_rival(self, settings: S) -> Rival | None:
        """Return the task's own rival, if `model` puts one in the HTM's place."""
        return next((rival for rival in self.rivals if rival.name == settings.model), None)

    def draw_split(self, settings: S, data: Dataset) -> Split:
        return split_by_protocol(settings, data.entries)

    def split(self, settings: S, data: Dataset) -> Split:
        split = self.draw_split(settings, data)
        pipeline = self.pipeline(Study(settings, data, split)).vary(stand_in=self.find_named_rival(settings))
        _check_learner(pipeline)
        self.require_classes(pipeline, pipeline.count_examples(split.choosing))
        return split

    def split_test(self, first: Study[S], test: Dataset) -> Study[S]:
        study = super().split_test(first, test)
        pipeline = self.pipeline(first).move_to(study)
        if not pipeline.count_examples(study.split.held_out)[: len(pipeline.classes)].any():
            raise NotEnoughData(f"It has no labelled {self.example_noun} of a class that the model learns.")
        return study

    def count_strata(self, study: Study[S], subjects: Subjects) -> np.ndarray:
        pipeline = self.pipeline(replace(study, split=study.split.move_subjects(subjects, [], "", "")))
        return np.array([pipeline.count_examples([subject]) for subject in subjects])

    def passes(self, settings: S) -> int:
        """Each fold counts as a pass, and so does the last training."""
        if settings.early_stop_folds is None:
            return 1
        return min(settings.folds, settings.scored_folds or settings.folds) + 1

    def ablate(self, settings: S) -> dict[str, dict[str, Any]]:
        parts: dict[str, dict[str, Any]] = {}
        if settings.pooler:
            parts |= {"no_learning": {"passes": 0}, "no_pooler": {"pooler": False}}
        if settings.shards > 1:
            parts["one_shard"] = {"shards": 1, "combiner": False}
        if settings.has_combiner:
            parts["no_combiner"] = {"combiner": False}
        return parts

    def train(self, study: Study[S], tests: Sequence[Study[S]], trial: Trial) -> TrainedClassifier[S]:
        pipeline = self.pipeline(study).vary(stand_in=self.find_named_rival(study.settings))
        if stand_in := pipeline.find_stand_in():
            pipeline = pipeline.vary(wants_signal=stand_in.wants_signal)
        rivals = [*self.rivals, *find_own_rivals(study.settings, self.list_baselines())]
        baselines = Baselines(pipeline, self.fixed_baselines, self.fixed_inputs, rivals)
        with study.timing("validate"):
            if named := pipeline.stand_in:
                pipeline = pipeline.vary(stand_in=named.settle(baselines.choose(named.name)))
            sample = pipeline.draw_sample()
            validation = _validate(pipeline, sample, trial)
        with study.timing("train"):
            classifier = pipeline.train(sample, TEST, trial.shards)
        return TrainedClassifier(pipeline, sample, classifier, validation, baselines)

    def score(self, trained: TrainedClassifier[S], study: Study[S]) -> Findings:
        pipeline = trained.pipeline.move_to(study)
        with study.timing("baselines"):
            baselines = trained.baselines.predict(study)
        with study.timing("test"):
            outputs = pipeline.predict_held_out(trained.classifier)
            metrics = _measure(trained, pipeline, outputs, baselines)
            tested = Tested(trained, pipeline, outputs, baselines, metrics)
            findings = self.describe(tested)
        coverage = warn_of_coverage(
            tested.confusions, pipeline.classes, self.usual_classes, self.example_noun
        )
        dead = [] if study.is_test else warn_of_dead_columns(trained.classifier.learner.usage, study.settings)
        return replace(findings, warnings=[*findings.warnings, *coverage, *dead])


def _check_learner(pipeline: Pipeline[Any]) -> None:
    from sklearn.utils.validation import has_fit_parameter

    settings, stand_in = pipeline.settings, pipeline.find_stand_in()
    find_encoder(settings.encoder, [SCALAR])
    if stand_in is None:
        combiner = [describe_combiner_pooler(settings)] if settings.has_combiner else []
        check_engine(settings.engine, describe_shard_pooler(settings, 0), *combiner)
    elif settings.rebalance == "weights" and not has_fit_parameter(stand_in.make(), "sample_weight"):
        raise UserError(
            f"The model '{settings.model}' cannot weigh examples. Use rebalance=undersample or smote."
        )


def _validate(pipeline: Pipeline[S], sample: TrainingSample, trial: Trial) -> dict[str, Any]:
    """Return the scores on the folds. Between folds, a search may stop the trial."""
    classes, first_stop = pipeline.classes, pipeline.settings.early_stop_folds
    scores: dict[str, Any] = {}
    for done, counts in enumerate(pipeline.validate(sample, trial.shards), start=1):
        scores = score_confusions(counts[FINAL], classes)
        scores["plain_merge_macro_f1"] = (
            measure_macro_f1(counts[PLAIN], len(classes)) if PLAIN in counts else None
        )
        if trial.after_pass and first_stop and done >= first_stop:
            trial.after_pass(done, scores["macro_f1"])
    return scores | {
        "never_held_out": [subject.name for subject in pipeline.folds.find_subjects(ALWAYS_TRAINS)]
    }


def _measure(
    trained: TrainedClassifier[S], pipeline: Pipeline[S], outputs: Outputs, baselines: dict[str, Outputs]
) -> dict[str, Any]:
    def score(answered: Outputs, output: str = FINAL) -> dict[str, Any]:
        return score_confusions(pipeline.count_confusions(answered[output]), pipeline.classes)

    scores = {name: score(answered) for name, answered in baselines.items()}
    for name in scores:
        if chosen := trained.baselines.choose(name):
            scores[name]["chosen"] = chosen
    split = pipeline.split
    by_subject = count_confusions_by_subject(outputs[FINAL], split.held_out, len(pipeline.labels))
    return {
        **score(outputs),
        "intervals": bootstrap_f1(by_subject, pipeline.classes, pipeline.settings.plain_intervals),
        "baselines": scores,
        "plain_merge": score(outputs, PLAIN) if PLAIN in outputs else None,
        "validation": trained.validation,
        **pipeline.settings.model_dump(include={"model", "protocol"}),
        "leaky": split.leaky,
        "subjects": {"train": len(trained.pipeline.split.choosing), "test": len(split.held_out)},
        "columns": trained.classifier.learner.usage,
    }
