"""A classifier's split, and the folds of its choosing side on which the objective is measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workers.errors import NotEnoughData
from workers.store.interface import Entry
from workers.tasks.core.classifier.examples import RandomStream
from workers.tasks.core.classifier.settings import ClassifierSettings
from workers.tasks.core.split import (
    Split,
    Subjects,
    count_nouns,
    draw_share,
    find_ds1_and_ds2,
    find_participants,
    group_subjects,
)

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

_FEWEST_TRAINING_SUBJECTS = 2  # One is needed to learn from, and one to validate on.


def split_by_protocol(settings: ClassifierSettings, entries: Sequence[Entry]) -> Split:
    positions, without = find_participants(settings, entries)
    everyone, protocol = group_subjects(entries, positions), settings.protocol
    if protocol == "random":
        summary = f"random (leaky): the same subjects' beats train and test{without}"
        held_out = f"{settings.test_share:.0%} of the beats of the {len(everyone)} training subjects"
        return Split(protocol, everyone, everyone, summary, held_out, (LEAKY,))

    ds1, ds2 = find_ds1_and_ds2(entries, positions) if protocol == "inter-patient" else ([], [])
    training, testing = group_subjects(entries, ds1), group_subjects(entries, ds2)
    is_mitdb = len(training) >= _FEWEST_TRAINING_SUBJECTS and bool(testing)
    if is_mitdb and (settings.fixed_halves or not settings.split_seed):
        summary = f"inter-patient: trained on {len(ds1)} records of DS1{without}"
        return Split(protocol, training, testing, summary, f"{len(ds2)} records of DS2")

    if is_mitdb:
        training, testing = _draw(settings, group_subjects(entries, sorted(ds1 + ds2)), 0.5)
        how = f"MIT-BIH halved afresh by split_seed {settings.split_seed}, not into DS1 and DS2; "
    else:
        training, testing = _draw(settings, everyone, settings.test_share)
        how = ""
    summary = f"{protocol}: {how}trained on {len(training)} other subjects{without}"
    warnings = (NOT_RECOGNISED,) if protocol == "inter-patient" and not is_mitdb else ()
    return Split(
        protocol, training, testing, summary, count_nouns(len(testing), "test subject"), (), warnings
    )


def _draw(settings: ClassifierSettings, everyone: Subjects, share: float) -> tuple[Subjects, Subjects]:
    most = len(everyone) - _FEWEST_TRAINING_SUBJECTS
    if most < 1:
        raise NotEnoughData(
            f"protocol={settings.protocol} needs labels of 3 subjects, to train, validate and test on; "
            f"this data has {len(everyone)}. Add subjects, or use --set protocol=random, which is leaky."
        )
    return draw_share(everyone, min(max(1, round(share * len(everyone))), most), settings.split_seed)


@dataclass(frozen=True)
class Folds:
    settings: ClassifierSettings
    split: Split
    count: int
    fold_of: dict[int, int]  # By a recording's position. In a leaky split, examples are dealt one by one.

    @property
    def scored(self) -> range:
        return range(self.count)[: self.settings.scored_folds]

    def deal(self, position: int, examples: int) -> np.ndarray:
        """Return the fold, or TEST, of each of a recording's examples."""
        if not self.split.leaky:
            return np.full(examples, self.fold_of.get(position, TEST))
        order = RandomStream.SPLIT.make_random(self.settings.split_seed, position).permutation(examples)
        return np.where(order < self.settings.test_share * examples, TEST, order % self.count)

    def find_subjects(self, fold: int) -> Subjects:
        """Those who have examples in this fold, in TEST or in ALWAYS_TRAINS."""
        if fold == TEST:
            return self.split.held_out
        if self.split.leaky:
            return [] if fold == ALWAYS_TRAINS else self.split.choosing
        return [subject for subject in self.split.choosing if self.fold_of[subject.positions[0]] == fold]


def deal_folds(settings: ClassifierSettings, split: Split, counts: np.ndarray, rare: slice) -> Folds:
    """`counts` has a row for each choosing subject, with their examples of each class.

    Without a subject who holds nearly all of a `rare` class, a model learns that class badly whatever its
    settings, and a search cannot tell good ones from bad. So that subject always trains.
    """
    if split.leaky or not split.choosing:
        return Folds(settings, split, settings.folds, {})
    validates = np.ones(len(counts), bool)
    if settings.always_train_share is not None:
        counts = counts[:, : rare.stop]
        held, totals = counts[:, rare], counts[:, rare].sum(axis=0)
        # Holding all of a class is different: nobody would be left to validate it on.
        dominates = ((held > settings.always_train_share * totals) & (held < totals)).any(axis=1)
        if np.count_nonzero(~dominates) >= _FEWEST_TRAINING_SUBJECTS:
            validates = ~dominates
    dealt = np.full(len(counts), ALWAYS_TRAINS)
    dealt[validates] = balance_folds(counts[validates], min(settings.folds, int(validates.sum())))
    pairs = zip(split.choosing, dealt.tolist(), strict=True)
    fold_of = {position: fold for subject, fold in pairs for position in subject.positions}
    return Folds(settings, split, int(dealt.max()) + 1, fold_of)


def balance_folds(counts: np.ndarray, folds: int) -> list[int]:
    """Deal those with the most of a class first, each to the fold with the least of their classes."""
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    held, dealt = np.zeros((folds, counts.shape[1])), [0] * len(counts)
    for turn, subject in enumerate(np.argsort(-shares.max(axis=1), kind="stable")):
        dealt[subject] = turn if turn < folds else int((held @ shares[subject]).argmin())
        held[dealt[subject]] += shares[subject]
    return dealt
