"""Training on the windows of some beats, and counting the answers for those of others."""

from dataclasses import dataclass

import numpy as np

from workers.numbers import divide_up
from workers.tasks.common.supervised.examples import Draw, Examples
from workers.tasks.common.supervised.learners import Learner, require_examples, train_learner
from workers.tasks.common.supervised.metrics import count_confusions
from workers.tasks.common.supervised.splits import SupervisedSplit, draw_training
from workers.tasks.common.supervised.swarm import FINAL
from workers.tasks.dataset import Dataset
from workers.tasks.locate.settings import CLASSES, OTHER, LocateSettings
from workers.tasks.locate.windows import describe_windows, place_windows, view_windows
from workers.tasks.shards import Shards

_BATCH_WINDOWS = 4096


@dataclass(frozen=True)
class Sample:
    examples: Examples
    folds: np.ndarray


@dataclass(frozen=True)
class Locator:
    settings: LocateSettings
    learner: Learner

    def predict(self, signal: np.ndarray, centres: np.ndarray) -> dict[str, np.ndarray]:
        """Return each class's probability for the windows around one centre or more."""
        windows = view_windows(signal)
        batches = np.array_split(centres, divide_up(len(centres), _BATCH_WINDOWS))
        parts = [self.learner.predict(describe_windows(self.settings, windows, batch)) for batch in batches]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def draw_sample(settings: LocateSettings, data: Dataset, split: SupervisedSplit) -> Sample:
    parts = []
    for drawn in draw_training(split, data, [settings.normal_beats, settings.ectopic_beats], settings.seed):
        arrays = next(data.read([drawn.position], ["signal", "annotated"]))
        random = Draw.SHIFTS.make_random(settings.seed, drawn.position)
        centres, labels = place_windows(arrays["annotated"][drawn.beats], drawn.labels, random)
        rows = describe_windows(settings, view_windows(arrays["signal"]), centres)
        parts.append((rows, labels, np.full(len(rows), drawn.subject), np.tile(drawn.folds, 3)))
    rows, labels, subjects, folds = map(np.concatenate, zip(*parts, strict=True))
    return Sample(Examples(rows, labels, subjects), folds)


def train(settings: LocateSettings, sample: Sample, held_out: int, shards: Shards) -> Locator:
    """Fit the model on every fold of the sample but one, or on all if that is TEST."""
    examples = sample.examples.take(sample.folds != held_out)
    require_examples(len(examples.labels))
    return Locator(settings, train_learner(settings, settings.problem, examples, shards))


def count_answers(
    locator: Locator, data: Dataset, split: SupervisedSplit, fold: int
) -> dict[str, np.ndarray]:
    """Return counts (subjects, truth, answer) over the three windows of every N and A beat of a fold.

    The shifts follow `split_seed`, so that every model and seed is asked about the same windows.
    """
    subjects = split.find_subjects(fold)
    empty = np.zeros((len(subjects), len(CLASSES), len(CLASSES)), np.int64)
    counts = {FINAL: empty.copy()}
    for subject, positions in enumerate(subjects):
        for position, arrays in zip(positions, data.read(positions), strict=True):
            classes = arrays["classes"]
            chosen = (split.deal(position, len(classes)) == fold) & (classes != OTHER)
            random = Draw.HELD_OUT_SHIFTS.make_random(locator.settings.split_seed, position)
            centres, truth = place_windows(arrays["annotated"][chosen], classes[chosen], random)
            for name, chances in locator.predict(arrays["signal"], centres).items() if len(truth) else ():
                own = counts.setdefault(name, empty.copy())
                own[subject] += count_confusions(truth, chances.argmax(axis=1), len(CLASSES))
    return counts
