"""Stretches of recordings: what models learn and choose on, and what a search's trials score."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from workers.numbers import divide_up
from workers.tasks.core.cache import digest
from workers.tasks.core.split import Subject, Subjects
from workers.tasks.dataset import Dataset
from workers.tasks.rhythm.augment import alter_intervals
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.truth import POSITIVE, Truth

VERSION = 2  # Raise it when a change here or in `augment.py` changes a stretch.


class Place(NamedTuple):
    """Where a stretch lies: the beats from `start` up to `stop` of one recording."""

    position: int
    start: int
    stop: int


@dataclass(frozen=True)
class Stretch:
    """Every model takes it for a recording of its own, so the memories start afresh."""

    place: Place
    times: np.ndarray
    intervals: np.ndarray
    rhythms: np.ndarray  # Places in `Truth.list_rhythms`.
    truth: np.ndarray  # NEGATIVE, POSITIVE or UNKNOWN
    altered: bool = False  # Whether it is a made-up copy, which is learned from and never scored.


def describe_stretches(settings: RhythmSettings) -> list[Any]:
    """Return all that the stretches of a subject depend on."""
    return [VERSION, settings.stretches, settings.stretch_beats, settings.augment, settings.positive_rhythms]


def place_stretches(settings: RhythmSettings, data: Dataset, subject: Subject) -> list[Place]:
    """Cut a subject's recordings into stretches, and keep some that are evenly spread. No label is read."""
    entries, places = data.entries, []
    for position in subject.positions:
        beats = entries[position].meta["beats"]
        count = divide_up(beats, settings.stretch_beats)
        places += [
            Place(position, beats * part // count, beats * (part + 1) // count) for part in range(count)
        ]
    kept = min(settings.stretches, len(places))
    return [places[(2 * part + 1) * len(places) // (2 * kept)] for part in range(kept)]


def place_scored(settings: RhythmSettings, data: Dataset, subjects: Subjects, quick: bool) -> list[Place]:
    """Return what is scored of held-out subjects, in the order of the data set."""
    if quick:
        return sorted(place for subject in subjects for place in place_stretches(settings, data, subject))
    entries = data.entries
    return sorted(Place(at, 0, entries[at].meta["beats"]) for one in subjects for at in one.positions)


def read_stretches(data: Dataset, truth: Truth, places: Sequence[Place]) -> Iterator[Stretch]:
    grouped = [(position, list(own)) for position, own in groupby(places, lambda place: place.position)]
    recordings = data.read([position for position, _ in grouped])
    for (position, own), arrays in zip(grouped, recordings, strict=True):
        for place in own:
            # Copies let go of the rest of a long recording.
            times, intervals, rhythms = (
                arrays[name][place.start : place.stop].copy() for name in ("times", "intervals", "rhythms")
            )
            yield Stretch(place, times, intervals, rhythms, truth.judge_rhythms(position)[rhythms])


def read_lessons(settings: RhythmSettings, data: Dataset, truth: Truth, subject: Subject) -> list[Stretch]:
    """Return what is learned of one subject: their stretches, and an altered copy of half of each."""
    stretches = list(read_stretches(data, truth, place_stretches(settings, data, subject)))
    if not settings.augment:
        return stretches
    random = np.random.default_rng(int(digest(subject.name), 16))
    return stretches + [_alter(stretch, random) for stretch in stretches]


def _alter(stretch: Stretch, random: np.random.Generator) -> Stretch:
    half = slice(divide_up(len(stretch.times), 2))
    truth = stretch.truth[half]
    intervals = alter_intervals(stretch.intervals[half], truth != POSITIVE, random)
    copy = Stretch(stretch.place, stretch.times[half], intervals, stretch.rhythms[half], truth)
    return replace(copy, altered=True)
