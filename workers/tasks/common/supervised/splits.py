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
from workers.tasks.common.mitdb import find_half, holds_mitdb
from workers.tasks.common.protocol_settings import find_left_out
from workers.tasks.common.supervised.examples import RandomStream, draw_capped
from workers.tasks.common.supervised.settings import SupervisedSettings
from workers.tasks.dataset import Dataset

# These stand in place of a fold's number.
TEST = -1
ALWAYS_TRAINS = -2

LEAKY = (
    "The random protocol is leaky: each test subject's other beats were trained on, so these figures say "
    "nothing about a new patient. Use protocol=inter-patient for that."
)

NOT_RECOGNISED = (
    "DS1 and DS2 of MIT-BIH were not recognised in this data, so its subjects were split by a hash of their "
    "names. The scores do not compare with published inter-patient ones. "
    "Set protocol=grouped to ask for this split."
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
    warnings: tuple[str, ...] = ()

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
    left_out = find_left_out(settings, (entry.subject for entry in entries))
    present = [position for position, entry in enumerate(entries) if entry.subject not in left_out]
    if not present:
        raise NotEnoughData("leave_out names every subject of this data.")
    without = f", without {', '.join(sorted(left_out))}" if left_out else ""
    if settings.protocol == "random":
        everyone = _group(entries, present)
        summary = f"random (leaky): the same subjects' beats train and test{without}"
        held_out = f"{settings.test_share:.0%} of the beats of the {len(everyone)} training subjects"
        return SupervisedSplit(
            settings, everyone, everyone, None, settings.folds, summary, held_out, (LEAKY,)
        )

    sides = _choose_sides(settings, entries, present)
    counts = np.array([_count_classes(entries, positions) for positions in sides.training])
    dealt = _deal_subjects(settings, counts)
    fold_of = {position: TEST for positions in sides.testing for position in positions}
    for positions, fold in zip(sides.training, dealt, strict=True):
        fold_of |= dict.fromkeys(positions, fold)
    return SupervisedSplit(
        settings,
        sides.training,
        sides.testing,
        fold_of,
        folds=max(dealt) + 1,
        summary=sides.summary + without,
        held_out=sides.held_out,
        warnings=sides.warnings,
    )


def hold_out_everyone(first: SupervisedSplit, test: Dataset) -> SupervisedSplit:
    """Return the split of a second data set, all of which tests the models that `first` trained."""
    positions = range(len(test.entries))
    everyone = _group(test.entries, positions)
    summary = f"a second data set; trained on {len(first.training)} subjects of the first"
    held_out = f"{_count_subjects(everyone, 'subject')} of the test data"
    return SupervisedSplit(first.settings, [], everyone, dict.fromkeys(positions, TEST), 0, summary, held_out)


@dataclass(frozen=True)
class _Sides:
    training: Subjects
    testing: Subjects
    summary: str
    held_out: str
    warnings: tuple[str, ...] = ()


def _choose_sides(settings: SupervisedSettings, entries: Sequence[Entry], present: Sequence[int]) -> _Sides:
    ds1, ds2 = ([at for at in present if find_half(entries[at].name) == half] for half in ("DS1", "DS2"))
    wants_halves = settings.protocol == "inter-patient"
    if not (wants_halves and holds_mitdb(entries) and len(_group(entries, ds1)) > 1 and ds2):
        training, testing = _draw_subjects(settings, entries, _group(entries, present), settings.test_share)
        summary = f"{settings.protocol}: trained on {len(training)} other subjects"
        warnings = (NOT_RECOGNISED,) if wants_halves else ()
        return _Sides(training, testing, summary, _count_subjects(testing, "test subject"), warnings)
    if settings.split_seed and not settings.fixed_halves:
        training, testing = _draw_subjects(settings, entries, _group(entries, sorted(ds1 + ds2)), 0.5)
        summary = (
            f"inter-patient: MIT-BIH halved afresh by split_seed {settings.split_seed}, "
            f"not into DS1 and DS2; trained on {len(training)} other subjects"
        )
        return _Sides(training, testing, summary, _count_subjects(testing, "test subject"))
    summary = f"inter-patient: trained on {len(ds1)} records of DS1"
    return _Sides(_group(entries, ds1), _group(entries, ds2), summary, f"{len(ds2)} records of DS2")


def _count_subjects(subjects: Subjects, noun: str) -> str:
    return f"1 {noun}" if len(subjects) == 1 else f"{len(subjects)} {noun}s"


def _deal_subjects(settings: SupervisedSettings, counts: np.ndarray) -> list[int]:
    """Return each training subject's fold, given how many beats of each class they have.

    Without a subject who holds nearly all of a class, a model learns that class badly whatever its settings,
    and a search cannot tell good ones from bad. So that subject always trains, and the others validate.
    """
    held_out = np.ones(len(counts), bool)
    if settings.always_train_share is not None:
        counts = counts[:, : len(settings.class_names)]
        ectopic = counts[:, 1:]
        totals = ectopic.sum(axis=0)
        # Holding all of a class is different: nobody would be left to validate it on.
        dominant = ((ectopic > settings.always_train_share * totals) & (ectopic < totals)).any(axis=1)
        if np.count_nonzero(~dominant) >= 2:
            held_out = ~dominant
    dealt = np.full(len(counts), ALWAYS_TRAINS)
    dealt[held_out] = _balance_folds(counts[held_out], min(settings.folds, int(held_out.sum())))
    return [int(fold) for fold in dealt]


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


def count_labelled_beats(subjects: Subjects, entries: Sequence[Entry]) -> np.ndarray:
    """Return how many beats of each class these subjects have."""
    return _count_classes(entries, [position for positions in subjects for position in positions])


def _count_classes(entries: Sequence[Entry], positions: Sequence[int]) -> np.ndarray:
    return np.sum([entries[position].meta["counts"] for position in positions], axis=0)


def _group(entries: Sequence[Entry], positions: Sequence[int]) -> Subjects:
    subjects: dict[str, list[int]] = {}
    for position in positions:
        subjects.setdefault(entries[position].subject, []).append(position)
    return list(subjects.values())


def _draw_subjects(
    settings: SupervisedSettings, entries: Sequence[Entry], everyone: Subjects, share: float
) -> tuple[Subjects, Subjects]:
    """Split by a hash of the names, so that skipping one subject moves at most one other across."""
    if len(everyone) < 3:
        raise NotEnoughData(
            f"protocol={settings.protocol} needs beat labels of 3 subjects, to train, validate and test on; "
            f"this data has {len(everyone)}. Add subjects, or use --set protocol=random, which is leaky."
        )
    tested = min(max(1, round(share * len(everyone))), len(everyone) - 2)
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
