"""Dealing all subjects into folds, so that each is held out once."""

import math
from collections.abc import Mapping

import numpy as np

from workers.ecg.io.metadata import natural_sort_key
from workers.errors import NotEnoughData, UserError
from workers.tasks.core.split import Split, Subject, Subjects, shuffle_names
from workers.tasks.interface import Fold


def list_everyone(split: Split) -> Subjects:
    """The subjects of both sides. One who is on both, as in DS1 and DS2, becomes one again."""
    if split.leaky and len(split.choosing) > 1:
        raise UserError(
            "Cross-validation holds out whole subjects, which this protocol does not. Use another."
        )
    positions: dict[str, set[int]] = {}
    for subject in [*split.choosing, *split.held_out]:
        positions.setdefault(subject.name, set()).update(subject.positions)
    everyone = [Subject(name, tuple(sorted(owned))) for name, owned in positions.items()]
    return sorted(everyone, key=lambda subject: subject.positions)


def deal_folds(everyone: Subjects, strata: np.ndarray | None, fold: Fold, split_seed: int) -> list[int]:
    """Return each subject's fold, from 1. `strata` has their examples of each class; a row of 0 has none."""
    strata = np.ones((len(everyone), 1)) if strata is None else strata
    scored = np.asarray(strata.any(axis=1))
    # With two folds, each would otherwise leave one subject to learn from and none to choose on.
    fewest = max(fold.count, 4)
    if np.count_nonzero(scored) < fewest:
        raise NotEnoughData(
            f"Cross-validation with {fold.count} folds needs at least {fewest} subjects who can be scored; "
            f"this data has {np.count_nonzero(scored)}."
        )
    if fold.given is None:
        return _balance(everyone, strata, fold.count, split_seed)
    return _follow_table(everyone, scored, fold.given, fold.count)


def hold_out_fold(
    split: Split, everyone: Subjects, dealt: list[int], number: int | None, count: int
) -> Split:
    """Return the split of one fold. With None for its number, everyone is learned from."""
    pairs = list(zip(everyone, dealt, strict=True))
    choosing = [subject for subject, fold in pairs if fold != number]
    held_out = [subject for subject, fold in pairs if fold == number]
    return split.move_subjects(
        choosing, held_out, f"{count}-fold cross-validation by subject", f"fold {number}"
    )


def _balance(everyone: Subjects, strata: np.ndarray, count: int, split_seed: int) -> list[int]:
    """Deal those with the most of a class first, each to the open fold with the least of their classes."""
    shares = strata / np.maximum(strata.sum(axis=0), 1)
    place_of = {subject.name: place for place, subject in enumerate(everyone)}
    shuffled = sorted(shuffle_names(place_of, split_seed), key=lambda name: -shares[place_of[name]].max())
    held, sizes = np.zeros((count, strata.shape[1])), np.zeros(count, int)
    dealt = [0] * len(everyone)
    for place in map(place_of.__getitem__, shuffled):
        # Rounding makes a tie a tie on any processor. It goes to the smaller fold.
        overlaps = (held * shares[place]).sum(axis=1).round(15)
        is_full = sizes >= math.ceil(len(everyone) / count)
        chosen = int(np.lexsort((sizes, overlaps, sizes > 0, is_full))[0])
        held[chosen] += shares[place]
        sizes[chosen] += 1
        dealt[place] = chosen + 1
    return dealt


def _follow_table(everyone: Subjects, scored: np.ndarray, given: Mapping[str, str], count: int) -> list[int]:
    """If the table has more folds than are asked for, neighbours in their order are joined."""
    groups = [given[subject.name] for subject in everyone]
    names = sorted(
        {group for group, counts in zip(groups, scored, strict=True) if counts}, key=natural_sort_key
    )
    if len(names) < count:
        raise UserError(
            f"The manifest gives {len(names)} folds, and {count} are asked for. "
            "Ask for that many or fewer, or deal the subjects afresh with --set fold_column=none."
        )
    fold_of = {name: place * count // len(names) + 1 for place, name in enumerate(names)}
    return [fold_of.get(group, 1) for group in groups]
