"""The path from stored recordings to counted answers, which `classify` and `locate` both take.

A task supplies what differs: how examples are cut from a recording, and which steps scale their features.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from workers.files import Arrays
from workers.numbers import divide_up
from workers.tasks.common.supervised.examples import Examples, rebalance
from workers.tasks.common.supervised.learners import Learner, make_learner, require_examples
from workers.tasks.common.supervised.metrics import count_confusions
from workers.tasks.common.supervised.settings import SupervisedSettings
from workers.tasks.common.supervised.splits import (
    ALWAYS_TRAINS,
    TEST,
    DrawnBeats,
    Subjects,
    SupervisedSplit,
    count_labelled_beats,
    draw_training,
)
from workers.tasks.common.supervised.swarm import FINAL
from workers.tasks.dataset import Dataset
from workers.tasks.shards import Shards

S = TypeVar("S", bound=SupervisedSettings)

Blocks = Arrays  # features by the name of their kind, with a row for each example
Measure = Callable[[np.ndarray], Blocks]  # gives the features of some beats or windows of one recording

_BATCH_EXAMPLES = 4096


class Scaling(Protocol):
    def apply(self, blocks: Blocks) -> np.ndarray:
        """Turn features into the float32 rows, from -1 to 1, that a model sees."""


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
class Questions:
    """The held-out examples of one recording."""

    examples: np.ndarray  # what `measure` takes: beats' numbers, or windows' centres
    measure: Measure
    truth: np.ndarray
    missed: np.ndarray  # the classes of reference beats that no example stands for


@dataclass(frozen=True)
class Classifier:
    steps: Scaling
    learner: Learner

    def predict(self, measure: Measure, examples: np.ndarray, batch: int = _BATCH_EXAMPLES) -> Arrays:
        """Return each class's probability for one example or more, by the name of the learner's output."""
        batches = np.array_split(examples, divide_up(len(examples), batch))
        parts = [self.learner.predict(self.steps.apply(measure(some))) for some in batches]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Pipeline(ABC, Generic[S]):
    """One configuration on one split of a data set."""

    size: ClassVar[int]  # of the confusion counts. The last class is the answer for a missed beat.
    batch: ClassVar[int] = _BATCH_EXAMPLES
    input_settings: ClassVar[tuple[str, ...]]  # These decide which examples and features a model gets.
    scoring_settings: ClassVar[tuple[str, ...]]  # These decide what it is asked.
    tally_settings: ClassVar[tuple[str, ...]] = ()  # These matter only to what `tally` adds.

    def __init__(self, settings: S, data: Dataset, split: SupervisedSplit) -> None:
        self.settings, self.data, self.split = settings, data, split

    @abstractmethod
    def list_caps(self) -> Sequence[int | None]:
        """Return how many beats of each class one subject may give to the sample."""

    @abstractmethod
    def cut_examples(self, drawn: DrawnBeats) -> TrainingSample:
        """Make the training examples of some beats of one recording."""

    @abstractmethod
    def fit_steps(self, blocks: Blocks, labels: np.ndarray) -> Scaling:
        """Learn how to turn features into rows."""

    @abstractmethod
    def ask(self, position: int, fold: int) -> Questions:
        """Make the examples of one recording that are held out in this fold."""

    def count_examples(self, subjects: Subjects | None = None) -> np.ndarray:
        """Return how many examples of each class these subjects have, or else the whole training side."""
        return count_labelled_beats(subjects or self.split.training, self.data.entries)

    def draw_sample(self) -> TrainingSample:
        drawn = draw_training(self.split, self.data, self.list_caps(), self.settings.seed)
        parts = [self.cut_examples(beats) for beats in drawn]
        return TrainingSample(
            {name: np.concatenate([part.blocks[name] for part in parts]) for name in parts[0].blocks},
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.subjects for part in parts]),
            np.concatenate([part.folds for part in parts]),
        )

    def make_examples(self, sample: TrainingSample, held_out: int) -> tuple[Scaling, Examples]:
        """Fit the steps on every fold of the sample but one, or on all if that is TEST, and apply them."""
        kept = sample.take(sample.folds != held_out)
        require_examples(len(kept.labels))
        steps = self.fit_steps(kept.blocks, kept.labels)
        examples = Examples(steps.apply(kept.blocks), kept.labels, kept.subjects)
        return steps, rebalance(examples, self.settings.rebalance, self.settings.seed)

    def train(self, sample: TrainingSample, held_out: int, shards: Shards) -> Classifier:
        steps, examples = self.make_examples(sample, held_out)
        learner = make_learner(self.settings, shards, examples.rows.shape[1])
        learner.fit(examples)
        return Classifier(steps, learner)

    def tally(self, classifier: Classifier) -> Arrays:
        """Return every count of the test side that the task's scores need."""
        return self.count_answers(classifier, TEST)

    def count_answers(self, classifier: Classifier, fold: int) -> Arrays:
        """Return counts (subjects, truth, answer) over a fold, for each of the learner's outputs."""
        subjects = self.split.find_subjects(fold)
        empty = np.zeros((len(subjects), self.size, self.size), np.int64)
        counts, missed = {FINAL: empty.copy()}, empty.copy()
        for subject, positions in enumerate(subjects):
            for position in positions:
                questions = self.ask(position, fold)
                missed[subject, :, -1] += np.bincount(questions.missed, minlength=self.size)
                if not len(questions.examples):
                    continue
                outputs = classifier.predict(questions.measure, questions.examples, self.batch)
                for name, chances in outputs.items():
                    answered = count_confusions(questions.truth, chances.argmax(axis=1), self.size)
                    counts.setdefault(name, empty.copy())[subject] += answered
        return {name: answered + missed for name, answered in counts.items()}

    def validate(self, sample: TrainingSample, shards: Shards) -> Iterator[Arrays]:
        """Hold out each fold in turn, and yield the counts so far for each of the learner's outputs.

        Counts are added up rather than scores averaged, since a few subjects hold most of a rare class.
        """
        totals: Arrays = {}
        weights = self._weigh_classes()[:, None]
        for fold in self.split.scored_folds:
            for name, counts in self.count_answers(self.train(sample, fold, shards), fold).items():
                totals[name] = totals.get(name, 0) + counts.sum(axis=0)
            yield {name: total * weights for name, total in totals.items()}

    def _weigh_classes(self) -> np.ndarray:
        """Let the held-out beats stand for those that always train too, so that no class becomes rarer."""
        weights = np.ones(self.size, np.int64)
        if self.split.leaky or not (always := self.split.find_subjects(ALWAYS_TRAINS)):
            return weights
        everyone = self.count_examples()
        ratios = everyone / np.maximum(everyone - self.count_examples(always), 1)
        return np.concatenate([ratios, weights[len(ratios) :]])
