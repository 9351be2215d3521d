"""Which beats train and which test, and the folds of the training side.

Each entry's `meta["counts"]` holds how many beats it has of each class. Only those of the training side are
read, to spread the classes over the folds.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workers.errors import NotEnoughData
from workers.store.interface import Entry
from workers.tasks.common.mitdb import find_part, holds_mitdb
from workers.tasks.common.supervised.examples import RandomStream, draw_capped
from workers.tasks.common.supervised.settings import SupervisedSettings
from workers.tasks.dataset import Dataset

TEST = -1  # in place of a fold's number

LEAKY = (
    "The random protocol is leaky: each test subject's other beats were trained on, so these figures say "
    "nothing about a new patient. Use protocol=inter-patient for that."
)

Subjects = list[list[int]]  # each subject's positions in the data set


@dataclass(frozen=True)
class SupervisedSplit:
    settings: SupervisedSettings
    training: Subjects
    testing: Subjects
    fold_of: dict[int, int] | None  # by position; None: each beat is dealt on its own
    folds: int
    summary: str
    held_out: str

    @property
    def leaky(self) -> bool:
        return self.fold_of is None

    @property
    def scored_folds(self) -> range:
        return range(self.folds)[: self.settings.scored_folds]

    def mark(self, title: str) -> str:
        return f"{title} (leaky)" if self.leaky else title

    def deal(self, position: int, beats: int) -> np.ndarray:
        """Return the fold, or TEST, of each of a recording's beats."""
        if self.fold_of is not None:
            return np.full(beats, self.fold_of[position])
        order = RandomStream.SPLIT.make_random(self.settings.split_seed, position).permutation(beats)
        return np.where(order < self.settings.test_share * beats, TEST, order % self.folds)

    def find_subjects(self, fold: int) -> Subjects:
        """Those who have beats in this fold, or in TEST."""
        if fold == TEST:
            return self.testing
        if self.fold_of is None:
            return self.training
        return [positions for positions in self.training if self.fold_of[positions[0]] == fold]


def split_into_folds(settings: SupervisedSettings, entries: Sequence[Entry]) -> SupervisedSplit:
    everyone = _group(entries, range(len(entries)))
    if settings.protocol == "random":
        summary = "random (leaky): the same subjects' beats train and test"
        held_out = f"{settings.test_share:.0%} of the beats of the {len(everyone)} training subjects"
        return SupervisedSplit(settings, everyone, everyone, None, settings.folds, summary, held_out)

    parts = [find_part(entry.name) for entry in entries]
    training, testing = (
        _group(entries, [position for position, part in enumerate(parts) if part == half])
        for half in ("DS1", "DS2")
    )
    standard = holds_mitdb(entries) and len(training) > 1 and testing
    if settings.protocol == "inter-patient" and standard:
        summary = f"inter-patient: trained on {sum(map(len, training))} records of DS1"
        held_out = f"{sum(map(len, testing))} records of DS2"
    else:
        training, testing = _draw_subjects(settings, entries, everyone)
        summary = f"{settings.protocol}: trained on {len(training)} other subjects"
        held_out = f"{len(testing)} test subject{'s' * (len(testing) > 1)}"
    folds = min(settings.folds, len(training))
    counts = np.array([_count_classes(entries, positions) for positions in training])
    fold_of = {position: TEST for positions in testing for position in positions}
    for positions, fold in zip(training, _balance_folds(counts, folds), strict=True):
        fold_of |= dict.fromkeys(positions, fold)
    return SupervisedSplit(settings, training, testing, fold_of, folds, summary, held_out)


@dataclass(frozen=True)
class DrawnBeats:
    """Some training beats of one recording."""

    subject: int
    position: int
    beats: np.ndarray
    labels: np.ndarray
    folds: np.ndarray


def draw_training(
    split: SupervisedSplit, data: Dataset, caps: Sequence[int | None], seed: int
) -> list[DrawnBeats]:
    """Draw at most `caps[label]` of each subject's stored `classes`.

    That keeps one person's thousands of beats from defining a class.
    """
    recordings = []
    for subject, positions in enumerate(split.training):
        classes = [arrays["classes"] for arrays in data.read(positions, ["classes"])]
        sizes = [len(labels) for labels in classes]
        labels = np.concatenate(classes).astype(np.int64)
        folds = np.concatenate([split.deal(at, size) for at, size in zip(positions, sizes, strict=True)])
        drawn = draw_capped(
            np.where(folds == TEST, len(caps), labels), caps, RandomStream.SAMPLE.make_random(seed, subject)
        )
        for position, first, size in zip(positions, np.cumsum([0, *sizes]), sizes, strict=False):
            chosen = drawn[(drawn >= first) & (drawn < first + size)]
            if len(chosen):
                recordings.append(
                    DrawnBeats(subject, position, chosen - first, labels[chosen], folds[chosen])
                )
    if not recordings:
        raise NotEnoughData("No labelled beat is left to learn from. Use more data, or a lower test_share.")
    return recordings


def count_training(split: SupervisedSplit, entries: Sequence[Entry]) -> np.ndarray:
    """Return how many beats of each class the training subjects have."""
    return _count_classes(entries, [position for positions in split.training for position in positions])


def _count_classes(entries: Sequence[Entry], positions: Sequence[int]) -> np.ndarray:
    return np.sum([entries[position].meta["counts"] for position in positions], axis=0)


def _group(entries: Sequence[Entry], positions: Sequence[int]) -> Subjects:
    subjects: dict[str, list[int]] = {}
    for position in positions:
        subjects.setdefault(entries[position].subject, []).append(position)
    return list(subjects.values())


def _draw_subjects(
    settings: SupervisedSettings, entries: Sequence[Entry], everyone: Subjects
) -> tuple[Subjects, Subjects]:
    """Split by a hash of the names, so that skipping one subject moves at most one other across."""
    if len(everyone) < 3:
        raise NotEnoughData(
            f"protocol={settings.protocol} needs beat labels of 3 subjects, to train, validate and test on; "
            f"this data has {len(everyone)}. Add subjects, or use --set protocol=random, which is leaky."
        )
    tested = min(max(1, round(settings.test_share * len(everyone))), len(everyone) - 2)
    names = [f"{settings.split_seed} {entries[positions[0]].subject}" for positions in everyone]
    order = np.argsort([hashlib.sha256(name.encode(errors="replace")).hexdigest() for name in names])
    return [everyone[at] for at in np.sort(order[tested:])], [everyone[at] for at in np.sort(order[:tested])]


def _balance_folds(counts: np.ndarray, folds: int) -> list[int]:
    """Deal those with the most of a class first, each to the fold with the least of their classes."""
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    held, dealt = np.zeros((folds, counts.shape[1])), [0] * len(counts)
    for turn, subject in enumerate(np.argsort(-shares.max(axis=1), kind="stable")):
        dealt[subject] = turn if turn < folds else int((held @ shares[subject]).argmin())
        held[dealt[subject]] += shares[subject]
    return dealt
