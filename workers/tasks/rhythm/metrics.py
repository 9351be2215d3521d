"""The scores of one model on the held-out beats."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, SupportsFloat

import numpy as np

from workers.tasks.core.predictions import Predictions, find_owners
from workers.tasks.core.roc import measure_auroc
from workers.tasks.core.split import Subjects
from workers.tasks.dataset import Dataset
from workers.tasks.rhythm.episodes import count_overlapping, find_episodes
from workers.tasks.rhythm.stretches import Place, read_stretches
from workers.tasks.rhythm.truth import POSITIVE, UNKNOWN, Truth


@dataclass(frozen=True)
class ScoredBeats:
    """The held-out beats whose rhythm is known. Every model's predictions share these arrays."""

    recordings: np.ndarray
    times: np.ndarray
    truth: np.ndarray
    seconds: np.ndarray  # The time that each beat stands for: its interval, or 0 if that is not known.
    rhythms: np.ndarray  # Places in `rhythm_names`.
    rhythm_names: list[str]
    ends: np.ndarray  # Where each stretch ends.
    is_scored: np.ndarray  # For every beat that the models answered, whether it is among these.

    @classmethod
    def read(cls, data: Dataset, truth: Truth, places: Sequence[Place]) -> "ScoredBeats":
        names = sorted({name for place in places for name in truth.list_rhythms(place.position)})
        parts, is_scored = [], []
        for stretch in read_stretches(data, truth, places):
            known, position = stretch.truth != UNKNOWN, stretch.place.position
            renumbered = np.searchsorted(names, truth.list_rhythms(position))
            rhythms = renumbered.astype(np.min_scalar_type(len(names)))[stretch.rhythms]
            recordings = np.full(len(known), position, np.int32)
            seconds = np.nan_to_num(stretch.intervals).astype(np.float32)
            parts.append([one[known] for one in (recordings, stretch.times, stretch.truth, seconds, rhythms)])
            is_scored.append(known)
        ends = np.cumsum([len(part[0]) for part in parts])
        recordings, times, truths, seconds, rhythms = map(np.concatenate, zip(*parts, strict=True))
        return cls(recordings, times, truths, seconds, rhythms, names, ends, np.concatenate(is_scored))

    def attach(self, scores: np.ndarray, threshold: float) -> Predictions:
        kept = scores if len(scores) == len(self.truth) else scores[self.is_scored]
        return Predictions(self.recordings, self.times, self.truth, (kept >= threshold).view(np.int8), kept)

    def list_stretches(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise([0, *self.ends.tolist()]))


def divide(part: SupportsFloat, whole: SupportsFloat) -> float | None:
    return float(part) / float(whole) if whole else None


def measure_beats(predictions: Predictions) -> dict[str, Any]:
    positive, found = predictions.truth == POSITIVE, predictions.answers == POSITIVE
    hits, rejections = np.count_nonzero(positive & found), np.count_nonzero(~positive & ~found)
    return {
        "auroc": measure_auroc(predictions.scores, positive),
        "sensitivity": divide(hits, np.count_nonzero(positive)),
        "specificity": divide(rejections, np.count_nonzero(~positive)),
        "ppv": divide(hits, np.count_nonzero(found)),
    }


def measure_episodes(beats: ScoredBeats, predictions: Predictions) -> dict[str, Any]:
    """A true episode is detected, and a found one is right, if it overlaps one of the other kind."""
    true = found = detected = right = 0
    for rows in beats.list_stretches():
        marked = find_episodes(beats.times[rows], beats.truth[rows] == POSITIVE)
        answered = find_episodes(beats.times[rows], predictions.answers[rows] == POSITIVE)
        true, found = true + len(marked), found + len(answered)
        detected += count_overlapping(marked, answered)
        right += count_overlapping(answered, marked)
    return {"true": true, "found": found, "sensitivity": divide(detected, true), "ppv": divide(right, found)}


def measure_burdens(beats: ScoredBeats, predictions: Predictions, subjects: Subjects) -> dict[str, Any]:
    """Return each subject's share of time in a positive rhythm, as marked and as found."""
    owners = find_owners(beats.recordings, subjects)
    whole, true, found = (
        np.bincount(owners, beats.seconds * counted, minlength=len(subjects))
        for counted in (1, beats.truth, predictions.answers)
    )
    return {
        subject.name: {"true": divide(true[at], whole[at]), "found": divide(found[at], whole[at])}
        for at, subject in enumerate(subjects)
        if whole[at]
    }


def measure_rhythms(beats: ScoredBeats, predictions: Predictions) -> dict[str, Any]:
    """Return the beats of each negative rhythm, and the specificity on them."""
    negative, size = beats.truth != POSITIVE, len(beats.rhythm_names)
    counts = np.bincount(beats.rhythms[negative], minlength=size).tolist()
    rejected = np.bincount(beats.rhythms[negative & (predictions.answers != POSITIVE)], minlength=size)
    return {
        name: {"beats": count, "specificity": divide(right, count)}
        for name, count, right in zip(beats.rhythm_names, counts, rejected, strict=True)
        if count
    }


def measure_model(beats: ScoredBeats, predictions: Predictions, subjects: Subjects) -> dict[str, Any]:
    burdens = measure_burdens(beats, predictions, subjects)
    errors = [abs(burden["found"] - burden["true"]) for burden in burdens.values()]
    return measure_beats(predictions) | {
        "episodes": measure_episodes(beats, predictions),
        "burden_error": divide(sum(errors), len(errors)),
        "burdens": burdens,
        "by_rhythm": measure_rhythms(beats, predictions),
    }
