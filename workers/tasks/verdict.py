"""Whether one model is better than another on the same subjects. Every verdict comes from here."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel

from workers.tasks.intervals import ROWS_AT_ONCE, Interval, bootstrap, bootstrap_each
from workers.tasks.per_subject import (
    PerSubject,
    Statistic,
    count_examples,
    score_each_subject,
    score_subjects,
    select_subjects,
)

# Five subjects all favour the same side by luck in 3% of studies, which a 95% interval does not allow.
FEWEST_SUBJECTS = 6
# A few folds measure a variance poorly. Student's t for five of them makes up for that by doubling it.
_WEIGHT_OF_FOLDS = 2
# Folds that learn from each other's subjects err together, which no data shows. This share is added for it.
_CROSS_TRAINING = 0.5
_ROUNDING = 1e-20  # A variance below this is none.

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
    widening: float = 1.0  # The intervals are stretched by this, in a cross-validation.


def judge_baselines(value: float, baselines: Mapping[str, float], per_subject: PerSubject | None) -> Verdict:
    """Compare a held-out score with that of the strongest baseline."""
    defined = {name: score for name, score in baselines.items() if math.isfinite(score)}
    if not defined:
        return Verdict()
    rival = max(defined, key=defined.__getitem__)
    if per_subject is None or rival not in per_subject.baselines:
        return Verdict(rival=rival, difference=value - defined[rival] if math.isfinite(value) else None)
    counts = (np.array(per_subject.model), np.array(per_subject.baselines[rival]))
    return _judge(
        rival,
        per_subject.statistic,
        per_subject.subjects,
        *counts,
        per_subject.folds,
        per_subject.cross_trained,
    )


def bound_scores(counts: PerSubject) -> tuple[Interval | None, dict[str, Interval | None]]:
    """Return the 95% interval of the model's score, and that of each baseline's."""
    rows = [np.array(one) for one in (counts.model, *counts.baselines.values())]

    def score(weights: np.ndarray) -> np.ndarray:
        return np.column_stack([score_subjects(counts.statistic, one, weights) for one in rows])

    ours, *theirs = bootstrap_each(score, len(counts.subjects), len(rows))
    return ours, dict(zip(counts.baselines, theirs, strict=True))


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

    folds = [fold for subject, fold in zip(model.subjects, model.folds, strict=False) if subject in shared]
    return _judge(
        rival_name, model.statistic, subjects, select(model), select(rival), folds, model.cross_trained
    )


def _judge(
    name: str,
    statistic: Statistic,
    subjects: Sequence[str],
    ours: np.ndarray,
    theirs: np.ndarray,
    folds: Sequence[int],
    cross_trained: bool,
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
        interval=bootstrap(subtract, count),
        subject_means=_average_subjects(statistic, ours, theirs),
        subjects=count,
    )
    without_each = np.concatenate([subtract(weights) for weights in _leave_each_out(count)])
    if np.isnan(without_each).all():
        return verdict
    if folds:
        dealt = np.array(folds)[scored]
        without_fold = subtract((dealt != np.unique(dealt)[:, None]).astype(float))
        verdict.widening = _measure_widening(without_each, without_fold, cross_trained)
        verdict.interval = _widen(verdict.interval, difference, verdict.widening)

    def leave_out(place: int) -> Influence:
        interval = bootstrap(lambda weights: subtract(np.insert(weights, place, 0, axis=1)), count - 1)
        interval = _widen(interval, without_each[place], verdict.widening)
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


def _measure_widening(without_subject: np.ndarray, without_fold: np.ndarray, cross_trained: bool) -> float:
    """Each fold has a model of its own, whose luck in training all of its subjects share.

    Draws of subjects cannot see that luck. It shows where the jackknife over folds finds more variance than
    the one over subjects.
    """

    def jackknife(values: np.ndarray) -> float:
        defined = values[~np.isnan(values)]
        return float(defined.var() * (len(defined) - 1)) if len(defined) else 0.0

    by_subject, by_fold = jackknife(without_subject), jackknife(without_fold)
    excess = max(by_fold / by_subject - 1, 0) if by_subject > _ROUNDING else 0
    return math.sqrt(1 + _WEIGHT_OF_FOLDS * excess + (_CROSS_TRAINING if cross_trained else 0))


def _widen(interval: Interval | None, middle: float, factor: float) -> Interval | None:
    if interval is None or factor == 1:
        return interval
    low, high = (float(middle + factor * (end - middle)) for end in interval)
    return low, high


def _conclude(intervals: Sequence[Interval | None]) -> Conclusion:
    if all(interval and interval[0] > 0 for interval in intervals):
        return "better"
    if all(interval and interval[1] < 0 for interval in intervals):
        return "worse"
    return "unclear"


def _average_subjects(statistic: Statistic, ours: np.ndarray, theirs: np.ndarray) -> SubjectMeans | None:
    if np.median(count_examples(statistic, ours)) <= 1:  # One example gives a subject no score of their own.
        return None
    scores = np.array([score_each_subject(statistic, counts) for counts in (ours, theirs)])
    defined = scores[:, ~np.isnan(scores).any(axis=0)]
    return SubjectMeans(model=defined[0].mean(), rival=defined[1].mean()) if defined.size else None


def _leave_each_out(count: int) -> Iterator[np.ndarray]:
    """Yield rows of weights, of which row i leaves out subject i."""
    for first in range(0, count, ROWS_AT_ONCE):
        yield 1 - np.eye(min(ROWS_AT_ONCE, count - first), count, first)
