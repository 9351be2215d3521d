"""Training on some beats of a data set, and counting the answers for others."""

from dataclasses import dataclass

import numpy as np

from workers.ecg.aami import CLASSES
from workers.ecg.beats.offline_detector import match_beats
from workers.numbers import divide_up
from workers.tasks.classify.beats import BeatPositions, Blocks, load_beats, measure_beats
from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.classify.steps import Steps
from workers.tasks.common.supervised.examples import Examples
from workers.tasks.common.supervised.learners import Learner, require_examples, train_learner
from workers.tasks.common.supervised.metrics import count_confusions
from workers.tasks.common.supervised.recordings import TOLERANCE, find_nearest, is_labelled
from workers.tasks.common.supervised.splits import SupervisedSplit, draw_training
from workers.tasks.common.supervised.swarm import FINAL
from workers.tasks.dataset import Dataset
from workers.tasks.shards import Shards

NO_BEAT = len(CLASSES)  # the truth of a false detection, and the answer for a missed beat
SIZE = NO_BEAT + 1

_BATCH_BEATS = 2**14


@dataclass(frozen=True)
class Sample:
    """The training beats that are learned from."""

    blocks: Blocks
    labels: np.ndarray
    subjects: np.ndarray
    folds: np.ndarray


@dataclass(frozen=True)
class Classifier:
    settings: ClassifySettings
    steps: Steps
    learner: Learner

    def predict(self, beats: BeatPositions, chosen: np.ndarray) -> dict[str, np.ndarray]:
        """Return each class's probability for one chosen beat or more."""
        batches = np.array_split(chosen, divide_up(len(chosen), _BATCH_BEATS))
        parts = [
            self.learner.predict(self.steps.apply(measure_beats(self.settings, beats, batch)))
            for batch in batches
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def draw_sample(settings: ClassifySettings, data: Dataset, split: SupervisedSplit) -> Sample:
    caps = [settings.normal_beats, *[settings.ectopic_beats] * (len(settings.classes) - 1)]
    drawn = draw_training(split, data, caps, settings.seed)
    blocks = [
        measure_beats(settings, load_beats(data, own.position, "annotated"), own.beats) for own in drawn
    ]
    columns = [(own.labels, np.full(len(own.beats), own.subject), own.folds) for own in drawn]
    joined = {name: np.concatenate([part[name] for part in blocks]) for name in blocks[0]}
    return Sample(joined, *map(np.concatenate, zip(*columns, strict=True)))


def train(settings: ClassifySettings, sample: Sample, held_out: int, shards: Shards) -> Classifier:
    """Fit the steps and the model on every fold of the sample but one, or on all if that is TEST."""
    kept = sample.folds != held_out
    require_examples(int(kept.sum()))
    blocks = {name: block[kept] for name, block in sample.blocks.items()}
    steps = Steps.fit(settings, blocks, sample.labels[kept])
    examples = Examples(steps.apply(blocks), sample.labels[kept], sample.subjects[kept])
    return Classifier(settings, steps, train_learner(settings, settings.problem, examples, shards))


def count_answers(
    classifier: Classifier, data: Dataset, split: SupervisedSplit, fold: int
) -> dict[str, np.ndarray]:
    """Return, for each of the learner's outputs, counts (subjects, SIZE, SIZE) over every beat of a fold."""
    subjects = split.find_subjects(fold)
    empty = np.zeros((len(subjects), SIZE, SIZE), np.int64)
    counts, missed = {FINAL: empty.copy()}, empty.copy()
    for subject, positions in enumerate(subjects):
        for position, labelled in zip(positions, data.read(positions, ["annotated", "classes"]), strict=True):
            beats = load_beats(data, position, classifier.settings.positions)
            in_fold = split.deal(position, len(labelled["classes"])) == fold
            chosen, truth, lost = _pair(beats.peaks, labelled["annotated"], labelled["classes"], in_fold)
            missed[subject, :, NO_BEAT] += np.bincount(lost, minlength=SIZE)
            for name, chances in classifier.predict(beats, chosen).items() if len(chosen) else ():
                own = counts.setdefault(name, empty.copy())
                own[subject] += count_confusions(truth, chances.argmax(axis=1), SIZE)
    return {name: own + missed for name, own in counts.items()}


def _pair(
    peaks: np.ndarray, reference: np.ndarray, classes: np.ndarray, in_fold: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which peaks are scored, their true classes, and the classes of the beats that no peak found."""
    if np.array_equal(peaks, reference):
        return np.flatnonzero(in_fold), classes[in_fold], classes[:0]
    found, matched = match_beats(peaks, reference, TOLERANCE).T
    truth, owners = np.full(len(peaks), NO_BEAT), find_nearest(peaks, reference)
    truth[found], owners[found] = classes[matched], matched
    chosen = np.flatnonzero(in_fold[owners] & is_labelled(peaks, reference))
    return chosen, truth[chosen], np.delete(classes, matched)[np.delete(in_fold, matched)]
