"""Who takes part, and on which side. A task chooses among the ways here, and words the result."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from workers.errors import NotEnoughData, UserError, suggest
from workers.store.interface import Entry
from workers.tasks.core.cache import digest
from workers.tasks.core.mitdb import find_half, holds_mitdb
from workers.tasks.core.settings import CoreSettings

_FOLD = "cross-validation"


@dataclass(frozen=True)
class Subject:
    name: str
    positions: tuple[int, ...]  # Where this subject's recordings stand in the data set.


Subjects = list[Subject]


@dataclass(frozen=True)
class Split:
    """Two sides, which share no subject unless the split is leaky."""

    name: str
    choosing: Subjects  # Labels are learned, and searches and rivals choose, from these alone.
    held_out: Subjects
    summary: str  # For people: the protocol in a few words.
    held_out_text: str  # For people, such as "22 records of DS2".
    warnings: tuple[str, ...] = ()
    side_warnings: tuple[str, ...] = ()  # These are about how the sides were drawn.

    @property
    def is_fold(self) -> bool:
        return self.name == _FOLD

    @property
    def leaky(self) -> bool:
        return self.choosing == self.held_out

    @cached_property
    def recipe(self) -> str:
        """What tells this split from any other of the same data, for results that are kept in the store."""
        return digest([[subject.positions for subject in side] for side in (self.choosing, self.held_out)])

    def move_subjects(self, choosing: Subjects, held_out: Subjects, summary: str, side: str) -> Self:
        """Return this split with other sides. `side` names the held-out one, as in "fold 2"."""
        text = f"{count_nouns(len(held_out), 'subject')} of {side}"
        sides = {"choosing": choosing, "held_out": held_out, "side_warnings": ()}
        return replace(self, name=_FOLD, summary=summary, held_out_text=text, **sides)  # type: ignore[arg-type]

    def mark(self, title: str) -> str:
        return f"{title} (leaky)" if self.leaky else title


def group_subjects(entries: Sequence[Entry], positions: Iterable[int]) -> Subjects:
    """The owners of these recordings, in the order in which they first appear."""
    grouped: dict[str, list[int]] = {}
    for position in positions:
        grouped.setdefault(entries[position].subject, []).append(position)
    return [Subject(name, tuple(owned)) for name, owned in grouped.items()]


def list_positions(subjects: Iterable[Subject]) -> list[int]:
    return sorted(position for subject in subjects for position in subject.positions)


def find_participants(
    settings: CoreSettings, entries: Sequence[Entry], others: Iterable[str] = ()
) -> tuple[list[int], str]:
    """Return the recordings of all but the subjects in `leave_out`, and words such as ", without 232".

    `others` are subjects who may be named although none of their recordings could be prepared.
    """
    known = {entry.subject for entry in entries} | set(others)
    text = settings.leave_out or ""
    left_out = {text} if text in known else {name.strip() for name in text.split(",")} - {""}
    for name in sorted(left_out - known):
        hint = suggest(name, known)
        raise UserError(f"leave_out names '{name}', who is no subject of this data. {hint:.300}")
    positions = [position for position, entry in enumerate(entries) if entry.subject not in left_out]
    if not positions:
        raise NotEnoughData("leave_out names every subject of this data. Leave out fewer.")
    return positions, f", without {', '.join(sorted(left_out))}" if left_out else ""


def find_ds1_and_ds2(entries: Sequence[Entry], positions: Sequence[int]) -> tuple[list[int], list[int]]:
    """Both are empty unless the data is MIT-BIH."""
    if not holds_mitdb(entries):
        return [], []
    ds1 = [position for position in positions if find_half(entries[position].name) == "DS1"]
    ds2 = [position for position in positions if find_half(entries[position].name) == "DS2"]
    return ds1, ds2


def hold_out_everyone(entries: Sequence[Entry], positions: Iterable[int], summary: str) -> Split:
    """The split of a second data set, on which nothing is learned or chosen."""
    everyone = group_subjects(entries, positions)
    return Split("test", [], everyone, summary, f"{count_nouns(len(everyone), 'subject')} of the test data")


def draw_share(everyone: Subjects, held_out: int, split_seed: int) -> tuple[Subjects, Subjects]:
    """Hold out so many subjects by a hash of their names. Skipping one moves at most one other across."""
    order = sorted(everyone, key=lambda subject: _hash(f"{split_seed} {subject.name}"))
    drawn = set(order[:held_out])
    return _separate(everyone, [subject in drawn for subject in everyone])


def draw_by_coin(everyone: Subjects, split_seed: int) -> tuple[Subjects, Subjects]:
    """A subject's side follows from their name alone, so a trial that loses a recording moves nobody else."""
    is_held_out = [_hash_name(subject.name, split_seed)[0] % 2 == 1 for subject in everyone]
    if len(set(is_held_out)) == 1:
        is_held_out = [place % 2 == 1 for place in range(len(everyone))]
    return _separate(everyone, is_held_out)


def deal_names(
    names: Iterable[str], parts: int, split_seed: int, kind: Callable[[str], Any]
) -> list[list[str]]:
    """Deal subjects out like cards, so that each part gets as many of each kind. Each part is shuffled."""
    deck = sorted(shuffle_names(names, split_seed), key=kind)
    return [shuffle_names(deck[part::parts], split_seed) for part in range(parts)]


def shuffle_names(names: Iterable[str], split_seed: int) -> list[str]:
    """The order of two names does not depend on who else is there."""
    return sorted(names, key=lambda name: _hash_name(name, split_seed))


def count_nouns(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def _separate(everyone: Subjects, is_held_out: Sequence[bool]) -> tuple[Subjects, Subjects]:
    pairs = list(zip(everyone, is_held_out, strict=True))
    return [subject for subject, held in pairs if not held], [subject for subject, held in pairs if held]


def _hash_name(name: str, split_seed: int) -> bytes:
    return _hash(f"{split_seed}:{name}" if split_seed else name)


def _hash(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()
