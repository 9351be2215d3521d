"""Whether one model is better than another on the same subjects. Every verdict comes from here."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel

from workers.tasks.per_subject import (
    PerSubject,
    Statistic,
    score_each_subject,
    score_subjects,
    select_subjects,
)

# Five subjects all favour the same side by luck in 3% of studies, which a 95% interval does not allow.
FEWEST_SUBJECTS = 6

_DRAWS = 2000
_ROWS_AT_ONCE = 250  # This bounds the memory that a large cohort takes.

Interval = tuple[float, float]
Conclusion = Literal["better", "worse", "unclear"]


class Influence(BaseModel):
    """The difference and its interval without one subject."""

    subject: str
    difference: float
    interval: Interval | None = None


class SubjectMeans(BaseModel):
    """Scores in which every subject counts alike, however many beats they have."""

    model: float
    rival: float


class Verdict(BaseModel):
    rival: str | None = None
    difference: float | None = None  # The model's score less the rival's.
    interval: Interval | None = None  # 95%, over subjects.
    conclusion: Conclusion = "unclear"
    influence: Influence | None = None  # The subject whose removal lowers the difference most.
    opposite_influence: Influence | None = None  # For a loss: the subject whose removal raises it most.
    subject_means: SubjectMeans | None = None
    subjects: int = 0  # How many both sides scored.


def judge_baselines(value: float, baselines: Mapping[str, float], per_subject: PerSubject | None) -> Verdict:
    """Compare a held-out score with that of the strongest baseline."""
    defined = {name: score for name, score in baselines.items() if math.isfinite(score)}
    if not defined:
        return Verdict()
    rival = max(defined, key=defined.__getitem__)
    if per_subject is None or rival not in per_subject.baselines:
        return Verdict(rival=rival, difference=value - defined[rival] if math.isfinite(value) else None)
    counts = (np.array(per_subject.model), np.array(per_subject.baselines[rival]))
    return _judge(rival, per_subject.statistic, per_subject.subjects, *counts)


def judge_models(model: PerSubject, rival: PerSubject, rival_name: str) -> Verdict:
    """Compare the models of two evaluations, on the subjects that they share."""
    shared = set(rival.subjects)
    subjects = [subject for subject in model.subjects if subject in shared]
    if not subjects or model.statistic != rival.statistic:
        return Verdict(rival=rival_name)

    def select(side: PerSubject) -> np.ndarray:
        places = {subject: place for place, subject in enumerate(side.subjects)}
        kept = np.array([places[subject] for subject in subjects])
        return select_subjects(side.statistic, np.array(side.model), kept)

    return _judge(rival_name, model.statistic, subjects, select(model), select(rival))


def _judge(
    name: str, statistic: Statistic, subjects: Sequence[str], ours: np.ndarray, theirs: np.ndarray
) -> Verdict:
    if not subjects:
        return Verdict(rival=name)
    scored = np.flatnonzero(ours.any(axis=1) & theirs.any(axis=1))
    ours, theirs = (select_subjects(statistic, counts, scored) for counts in (ours, theirs))
    count = len(scored)

    def subtract(weights: np.ndarray) -> np.ndarray:
        differences: np.ndarray = score_subjects(statistic, ours, weights)
        return differences - score_subjects(statistic, theirs, weights)

    difference = float(subtract(np.ones((1, count)))[0])
    if math.isnan(difference):
        return Verdict(rival=name, subjects=count)
    verdict = Verdict(
        rival=name,
        difference=difference,
        interval=_bootstrap(subtract, count),
        subject_means=_average_subjects(statistic, ours, theirs),
        subjects=count,
    )
    without_each = np.concatenate([subtract(weights) for weights in _leave_each_out(count)])
    if np.isnan(without_each).all():
        return verdict

    def leave_out(place: int) -> Influence:
        interval = _bootstrap(lambda weights: subtract(np.insert(weights, place, 0, axis=1)), count - 1)
        return Influence(subject=subjects[scored[place]], difference=without_each[place], interval=interval)

    verdict.influence = leave_out(int(np.nanargmin(without_each)))
    intervals = [verdict.interval, verdict.influence.interval]
    if difference < 0:
        verdict.opposite_influence = leave_out(int(np.nanargmax(without_each)))
        intervals.append(verdict.opposite_influence.interval)
    # A score that is undefined without some subject rests on that subject alone.
    if count >= FEWEST_SUBJECTS and not np.isnan(without_each).any():
        verdict.conclusion = _conclude(intervals)
    return verdict


def _conclude(intervals: Sequence[Interval | None]) -> Conclusion:
    if all(interval and interval[0] > 0 for interval in intervals):
        return "better"
    if all(interval and interval[1] < 0 for interval in intervals):
        return "worse"
    return "unclear"


def _average_subjects(statistic: Statistic, ours: np.ndarray, theirs: np.ndarray) -> SubjectMeans | None:
    scores = np.array([score_each_subject(statistic, counts) for counts in (ours, theirs)])
    defined = scores[:, ~np.isnan(scores).any(axis=0)]
    return SubjectMeans(model=defined[0].mean(), rival=defined[1].mean()) if defined.size else None


def _leave_each_out(count: int) -> Iterator[np.ndarray]:
    """Yield rows of weights, of which row i leaves out subject i."""
    for first in range(0, count, _ROWS_AT_ONCE):
        yield 1 - np.eye(min(_ROWS_AT_ONCE, count - first), count, first)


def _bootstrap(statistic: Callable[[np.ndarray], np.ndarray], count: int) -> Interval | None:
    """The 95% interval of a statistic of weights, over subjects drawn with replacement.

    Plain percentiles are too narrow for few subjects, so they are expanded as in Hesterberg (2015).
    """
    from scipy.special import ndtr, stdtrit

    if count < 2:
        return None
    random = np.random.default_rng(0)
    row_starts = count * np.arange(_ROWS_AT_ONCE)[:, None]
    batches = []
    for _ in range(_DRAWS // _ROWS_AT_ONCE):
        drawn = row_starts + random.integers(count, size=(_ROWS_AT_ONCE, count))
        weights = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
        batches.append(statistic(weights.astype(float)))
    values = np.concatenate(batches)
    values = values[~np.isnan(values)]
    if not len(values):
        return None
    tail = ndtr(-math.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.975))
    return float(np.quantile(values, tail, method="lower")), float(
        np.quantile(values, 1 - tail, method="higher")
    )
