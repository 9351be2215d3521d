"""The path from stored recordings to predictions. A task supplies how examples are cut from a recording."""

import copy
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from workers.errors import NotEnoughData
from workers.files import Arrays
from workers.numbers import divide_up
from workers.plugins.parts import SIGNAL
from workers.tasks.core.classifier.examples import RandomStream, TrainingRows, draw_capped, rebalance
from workers.tasks.core.classifier.folds import ALWAYS_TRAINS, TEST, Folds, deal_folds
from workers.tasks.core.classifier.inputs import Blocks, Measure, Scaling, Unscaled, choose_measure
from workers.tasks.core.classifier.learners import FINAL, Learner, RivalLearner
from workers.tasks.core.classifier.settings import ClassifierSettings
from workers.tasks.core.classifier.swarm import ClassifierSwarm
from workers.tasks.core.confusions import count_confusions, measure_macro_f1
from workers.tasks.core.predictions import Predictions
from workers.tasks.core.rivals import Rival, find_stand_in
from workers.tasks.core.split import Subjects
from workers.tasks.core.trial import Study
from workers.tasks.shards import Shards

S = TypeVar("S", bound=ClassifierSettings)

Outputs = dict[str, Predictions]  # By the name of a learner's output, such as FINAL.

_BATCH_EXAMPLES = 4096
_FEWEST_ASKED = 1024  # Short recordings are asked about together, since each question goes to every shard.


@dataclass(frozen=True)
class DrawnExamples:
    """Some training examples of one recording."""

    subject: int
    position: int
    places: np.ndarray  # Among the recording's examples.
    labels: np.ndarray
    folds: np.ndarray


@dataclass(frozen=True)
class TrainingSample:
    """The examples that are learned from, before any fitted step."""

    blocks: Blocks
    labels: np.ndarray
    subjects: np.ndarray
    folds: np.ndarray

    def take(self, chosen: np.ndarray) -> "TrainingSample":
        blocks = {name: block[chosen] for name, block in self.blocks.items()}
        return TrainingSample(blocks, self.labels[chosen], self.subjects[chosen], self.folds[chosen])


@dataclass(frozen=True)
class HeldOutExamples:
    """The held-out examples of one recording, and the true ones that no example stands for."""

    examples: np.ndarray  # What `measure` takes, such as beats' numbers or windows' centres.
    measure: Measure
    truth: np.ndarray
    times: np.ndarray
    missed_truth: np.ndarray = field(default_factory=lambda: np.empty(0, np.int16))
    missed_times: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Classifier:
    scaling: Scaling
    learner: Learner

    def make_rows(self, measure: Measure, examples: np.ndarray, batch: int) -> Iterator[np.ndarray]:
        for some in np.array_split(examples, divide_up(len(examples), batch)) if len(examples) else ():
            yield self.scaling.apply(measure(some))

    def predict(self, measure: Measure, examples: np.ndarray, batch: int = _BATCH_EXAMPLES) -> np.ndarray:
        """Return each class's probability for one example or more."""
        batches = self.make_rows(measure, examples, batch)
        return np.concatenate([self.learner.predict(rows)[FINAL] for rows in batches])


class Pipeline(ABC, Generic[S]):
    """The examples of one study. Each entry's `meta["counts"]` says how many it has of each class."""

    batch: ClassVar[int] = _BATCH_EXAMPLES
    input_settings: ClassVar[tuple[str, ...]] = ()  # These decide which examples and features a model gets.
    scoring_settings: ClassVar[tuple[str, ...]] = ()  # These decide what it is asked.
    held_out_settings: ClassVar[tuple[str, ...]] = ()  # These matter only to what `predict_held_out` adds.

    classes: Sequence[str]  # These are learned and averaged.
    labels: Sequence[str]  # The classes, and all else that a truth can be. The last answers a missed example.
    channels = 0  # So many waves lie end to end in a row. It is 0 if the row holds features.
    views: Sequence[int] = ()  # If a row has parts that the poolers look at separately: their widths.
    stand_in: Rival | None = None  # The task's own rival, if `model` names it.
    wants_signal = False  # Whether a row is the signal itself, as (leads, samples).

    def __init__(self, study: Study[S]) -> None:
        """A subclass sets `classes` and `labels` first."""
        self.settings, self.data, self.split = study.settings, study.data, study.split
        counts = np.array([self._count_stored([subject]) for subject in self.split.choosing])
        self.folds = deal_folds(self.settings, self.split, counts, slice(1, len(self.classes)))

    @abstractmethod
    def cut_examples(self, drawn: DrawnExamples) -> TrainingSample:
        """Measure some training examples of one recording."""

    @abstractmethod
    def fit_scaling(self, blocks: Blocks, labels: np.ndarray) -> Scaling:
        """Learn how to turn features into rows."""

    @abstractmethod
    def ask(self, position: int, fold: int) -> HeldOutExamples:
        """Make the examples of one recording that are held out in this fold."""

    def list_caps(self) -> Sequence[int | None]:
        """Return how many examples of each class one subject may give to the sample. None is no limit."""
        return [None] * len(self.classes)

    def read_classes(self, position: int) -> np.ndarray:
        return next(self.data.read([position], ["classes"]))["classes"]

    def count_classes(self, position: int) -> Sequence[int]:
        counts: list[int] = self.data.entries[position].meta["counts"]
        return counts

    def count_examples(self, subjects: Subjects) -> np.ndarray:
        """Return how many examples of each class these subjects have."""
        return self._count_stored(subjects)

    def rate(self, truth: np.ndarray, chances: np.ndarray) -> float:
        """Score a rival's candidate by its probabilities for the sample's held-out folds."""
        classes = len(self.classes)
        counts = count_confusions(truth, chances.argmax(axis=1), classes)
        # The sample caps the common classes, so each is scaled back to its true size.
        weights = self.count_examples(self.split.choosing)[:classes] / np.maximum(counts.sum(axis=1), 1)
        return measure_macro_f1(counts * weights[:, None], classes)

    def vary(self, **changes: Any) -> Self:
        """Return a pipeline with the same classes and folds, and other `settings` or `wants_signal`."""
        varied = copy.copy(self)
        vars(varied).update(changes)
        return varied

    def move_to(self, study: Study[S]) -> Self:
        """Return a pipeline that asks about this study's held-out side, which may be a second data set."""
        folds = Folds(self.settings, study.split, 0, {}) if study.is_test else self.folds
        return self.vary(data=study.data, split=study.split, folds=folds)

    def choose_measure(self, features: Measure, cut_signal: Callable[[np.ndarray], np.ndarray]) -> Measure:
        if self.wants_signal:
            return lambda chosen: {SIGNAL: cut_signal(chosen)}
        return choose_measure(self.settings, features, cut_signal)

    def find_stand_in(self) -> Rival | None:
        """Return the classifier that takes the HTM's place, if one does."""
        offered = self.settings.model_parameters | {"channels": max(self.channels, 1)}
        built_in = [self.stand_in.name] if self.stand_in else []
        return find_stand_in(self.settings, offered, built_in) or self.stand_in

    def draw_sample(self) -> TrainingSample:
        parts = [self.cut_examples(drawn) for drawn in self._draw_examples()]
        if not parts:
            raise NotEnoughData("No example is left to learn from. Use more data, or a lower test_share.")
        return TrainingSample(
            {name: np.concatenate([part.blocks[name] for part in parts]) for name in parts[0].blocks},
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.subjects for part in parts]),
            np.concatenate([part.folds for part in parts]),
        )

    def make_rows(self, sample: TrainingSample, held_out: int) -> tuple[Scaling, TrainingRows]:
        """Fit the scaling on every fold of the sample but one, or on all if that is TEST, and apply it."""
        kept = sample.take(sample.folds != held_out)
        if len(kept.labels) < 2:
            raise NotEnoughData(
                f"Once a fold is held out, {len(kept.labels)} examples are left to learn from. "
                "Use more labelled data."
            )
        scaling = Unscaled() if self.wants_signal else self.fit_scaling(kept.blocks, kept.labels)
        examples = TrainingRows(scaling.apply(kept.blocks), kept.labels, kept.subjects)
        return scaling, rebalance(examples, self.settings.rebalance, self.settings.seed)

    def train(self, sample: TrainingSample, held_out: int, shards: Shards) -> Classifier:
        scaling, examples = self.make_rows(sample, held_out)
        if stand_in := self.find_stand_in():
            return Classifier(scaling, RivalLearner(stand_in, {}, examples, len(self.classes)))
        swarm = ClassifierSwarm(
            self.settings, shards, len(self.classes), examples.rows.shape[1], self.channels > 0, self.views
        )
        swarm.fit(examples)
        return Classifier(scaling, swarm)

    def predict_held_out(self, classifier: Classifier) -> Outputs:
        """Return all the predictions for the held-out side that the task's scores need."""
        return self.predict_fold(classifier, TEST)

    def predict_fold(self, classifier: Classifier, fold: int) -> Outputs:
        """Missed examples come last, with the last label as their answer and no probability of any class."""
        found, missed = [], []
        waiting: list[np.ndarray] = []
        chances: dict[str, list[np.ndarray]] = defaultdict(list)

        def ask_learner() -> None:
            for name, values in classifier.learner.predict(np.concatenate(waiting)).items():
                chances[name].append(values)
            waiting.clear()

        for subject in self.folds.find_subjects(fold):
            for position in subject.positions:
                asked = self.ask(position, fold)
                found.append(self._leave_unanswered(position, asked.times, asked.truth))
                missed.append(self._leave_unanswered(position, asked.missed_times, asked.missed_truth))
                for rows in classifier.make_rows(asked.measure, asked.examples, self.batch):
                    waiting.append(rows)
                    if sum(map(len, waiting)) >= _FEWEST_ASKED:
                        ask_learner()
        if waiting:
            ask_learner()
        blank = Predictions.join(found)
        outputs = {FINAL: blank}
        for name, parts in chances.items():
            scores = np.concatenate(parts)
            outputs[name] = replace(blank, answers=scores.argmax(axis=1).astype(np.int16), scores=scores)
        return {name: Predictions.join([answered, *missed]) for name, answered in outputs.items()}

    def count_confusions(self, predictions: Predictions) -> np.ndarray:
        return count_confusions(predictions.truth, predictions.answers, len(self.labels))

    def validate(self, sample: TrainingSample, shards: Shards) -> Iterator[Arrays]:
        """Hold out each fold in turn, and yield the confusions so far for each of the learner's outputs.

        Counts are added up rather than scores averaged, since a few subjects hold most of a rare class.
        """
        totals: Arrays = {}
        weights = self._weigh_classes()[:, None]
        for fold in self.folds.scored:
            for name, predictions in self.predict_fold(self.train(sample, fold, shards), fold).items():
                totals[name] = totals.get(name, 0) + self.count_confusions(predictions)
            yield {name: total * weights for name, total in totals.items()}

    def _weigh_classes(self) -> np.ndarray:
        """Return how much an example of each class counts in validation.

        The subjects who always train are never validated on, which would make their classes rarer than they
        are. So the others' examples of those classes count more.
        """
        weights = np.ones(len(self.labels), np.int64)
        if not (always := self.folds.find_subjects(ALWAYS_TRAINS)):
            return weights
        everyone = self.count_examples(self.split.choosing)
        ratios = everyone / np.maximum(everyone - self.count_examples(always), 1)
        return np.concatenate([ratios, weights[len(ratios) :]])

    def _count_stored(self, subjects: Subjects) -> np.ndarray:
        return np.sum([self.count_classes(at) for subject in subjects for at in subject.positions], axis=0)

    def _leave_unanswered(self, position: int, times: np.ndarray, truth: np.ndarray) -> Predictions:
        count, no_answer = len(truth), len(self.labels) - 1
        return Predictions(
            recordings=np.full(count, position, np.int32),
            times=times,
            truth=truth.astype(np.int16),
            answers=np.full(count, no_answer, np.int16),
            scores=np.zeros((count, len(self.classes)), np.float32),
        )

    def _draw_examples(self) -> Iterator[DrawnExamples]:
        """Cap each subject's examples of each class, so that one person's thousands do not define it."""
        caps = self.list_caps()
        for number, subject in enumerate(self.split.choosing):
            classes = {at: self.read_classes(at).astype(np.int64) for at in subject.positions}
            folds = {at: self.folds.deal(at, len(labels)) for at, labels in classes.items()}
            # A held-out example gets a label that has no cap, and so is never drawn.
            drawable = np.concatenate([np.where(folds[at] == TEST, len(caps), classes[at]) for at in classes])
            drawn = draw_capped(drawable, caps, RandomStream.SAMPLE.make_random(self.settings.seed, number))
            first = 0
            for position, labels in classes.items():
                places = drawn[(drawn >= first) & (drawn < first + len(labels))] - first
                first += len(labels)
                if len(places):
                    yield DrawnExamples(number, position, places, labels[places], folds[position][places])
