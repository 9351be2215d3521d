"""The path from stored recordings to counted answers, which `classify` and `locate` both take.

A task supplies what differs: how examples are cut from a recording, and which steps scale their features.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from workers.files import Arrays
from workers.numbers import divide_up
from workers.tasks.common.supervised.examples import Examples
from workers.tasks.common.supervised.learners import Learner, require_examples, train_learner
from workers.tasks.common.supervised.metrics import count_confusions
from workers.tasks.common.supervised.settings import SupervisedSettings
from workers.tasks.common.supervised.splits import DrawnBeats, SupervisedSplit, draw_training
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

    def draw_sample(self) -> TrainingSample:
        drawn = draw_training(self.split, self.data, self.list_caps(), self.settings.seed)
        parts = [self.cut_examples(beats) for beats in drawn]
        return TrainingSample(
            {name: np.concatenate([part.blocks[name] for part in parts]) for name in parts[0].blocks},
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.subjects for part in parts]),
            np.concatenate([part.folds for part in parts]),
        )

    def train(self, sample: TrainingSample, held_out: int, shards: Shards) -> Classifier:
        """Fit the steps and the model on every fold of the sample but one, or on all if that is TEST."""
        kept = sample.folds != held_out
        require_examples(int(kept.sum()))
        blocks = {name: block[kept] for name, block in sample.blocks.items()}
        steps = self.fit_steps(blocks, sample.labels[kept])
        examples = Examples(steps.apply(blocks), sample.labels[kept], sample.subjects[kept])
        return Classifier(steps, train_learner(self.settings, examples, shards))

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

    def validate(self, sample: TrainingSample, shards: Shards) -> np.ndarray:
        """Hold out each fold in turn, and add the counts up, since few subjects hold most of a rare class."""
        total = np.zeros((self.size, self.size), np.int64)
        for fold in self.split.scored_folds:
            total += self.count_answers(self.train(sample, fold, shards), fold)[FINAL].sum(axis=0)
        return total
