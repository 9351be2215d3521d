"""Choosing a baseline's inputs and parameters from a grid, by top-1 on the optimisation subjects' probes."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from itertools import chain

import numpy as np

from workers.baselines.templates import (
    Discriminant,
    NearestNeighbour,
    SpreadMeter,
    average_classes,
    scale_to_unit,
)
from workers.numbers import divide_up
from workers.tasks.core.rivals import Parameters
from workers.tasks.identify.baselines.cohort import Cohort
from workers.tasks.identify.baselines.inputs import OFFERED, BeatInputs, measure_inputs, stream_enrolment
from workers.tasks.identify.baselines.matchers import FIXED, Matcher
from workers.tasks.identify.beats import stream_batches
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.settings import IdentifySettings

TUNED_LDA, TUNED_NEIGHBOUR = TUNED = ("tuned_lda", "tuned_neighbour")

# Of two candidates that score alike, the earlier one wins.
SHRINKAGES = (1e-2, 1e-4, 1e-6, 1e-10, 1.0)
LDA_RANKS = (32, 48, 24, 64, 16, 128)
# Nearest neighbour is far more costly, so its grid is a part of LDA's.
NEIGHBOUR_SHRINKAGES = (1e-2, 1e-10, 1.0)
NEIGHBOUR_RANKS = (32, 64, 16)

# Long recordings are thinned to about this many beats, not counting the distorted copies.
_MOST_ENROLLED, _MOST_PROBES = 16_000, 3_000
_MOST_SHARED_PROBES = 4_000  # Of these, each of five folds chooses by about as many as one run does.
_PRODUCTS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Tried:
    """Whom one candidate of a baseline takes each probe for."""

    rival: str
    parameters: Parameters
    truth: np.ndarray
    answers: np.ndarray


def load_for_tuning(
    settings: IdentifySettings, cohort: Cohort, names: Sequence[str] = OFFERED
) -> tuple[BeatInputs, BeatInputs]:
    """Return the enrolment beats and the probes, in each of the named inputs."""
    ranges = cohort.enrolled_ranges
    step = _choose_step(settings, ranges, _MOST_ENROLLED)
    enrolled = [_thin(examples, step) for examples in stream_enrolment(settings, cohort.data, ranges, names)]
    batches = stream_batches(settings, cohort.data, cohort.probes)
    probes = (BeatInputs(batch.labels, measure_inputs(settings, batch, names)) for batch in batches)
    if cohort.is_shared:
        # Which of a subject's probes count must not depend on anyone else's, who may be held out.
        most = divide_up(_MOST_SHARED_PROBES, len(cohort.probes))
        thinned = [_cap_each_subject(some, most) for some in probes]
    else:
        step = _choose_step(settings, cohort.probes, _MOST_PROBES)
        thinned = [_thin(some, step) for some in probes]
    return BeatInputs.join(enrolled), BeatInputs.join(thinned)


def _choose_step(settings: IdentifySettings, ranges: Sequence[BeatRange], most: int) -> int:
    beats = sum(one.stop - one.start for one in ranges)
    # With windows, about as many beats as there are seconds between two windows make one row.
    beats_per_row = max(1, round(settings.window_seconds * (1 - settings.window_overlap)))
    return divide_up(beats, most * beats_per_row)


def _thin(examples: BeatInputs, step: int) -> BeatInputs:
    """Keep every n-th row, and at least one of each subject."""
    return examples.take(np.union1d(np.arange(0, len(examples.labels), step), examples.starts))


def _cap_each_subject(examples: BeatInputs, most: int) -> BeatInputs:
    runs = np.split(np.arange(len(examples.labels)), examples.starts[1:])
    return examples.take(np.concatenate([rows[:: divide_up(len(rows), most)] for rows in runs]))


def try_matchers(settings: IdentifySettings, cohort: Cohort) -> Iterator[Tried]:
    """Try every candidate of both tuned baselines. Its parameters are a Matcher's fields."""
    fixed = list(FIXED.values()) if settings.fixed_in_grid else []
    enrolled, probes = load_for_tuning(settings, cohort, [*OFFERED, *sorted({one.inputs for one in fixed})])
    answered = [_answer_with_each(inputs, enrolled, probes.inputs[inputs]) for inputs in OFFERED]
    for name, matcher, answers in chain(*answered, _answer_as_fixed(fixed, enrolled, probes)):
        yield Tried(name, asdict(matcher), probes.labels, answers)


def _answer_as_fixed(
    matchers: Sequence[Matcher], enrolled: BeatInputs, probes: BeatInputs
) -> Iterator[tuple[str, Matcher, np.ndarray]]:
    """With these among its candidates, a tuned baseline is no worse than a fixed one where it chose."""
    starts = enrolled.starts
    measure_spread = cache(lambda inputs: _measure_spread(enrolled.inputs[inputs], starts))
    for matcher in matchers:
        examples, asked = enrolled.inputs[matcher.inputs], probes.inputs[matcher.inputs]
        if matcher.shrinkage is None:
            nearest = NearestNeighbour(examples, starts).score(asked).argmax(axis=1)
        else:
            projection = measure_spread(matcher.inputs).project(matcher.shrinkage)
            nearest = _find_nearest(
                projection.locate(asked), projection.locate(average_classes(examples, starts))
            )
        yield (
            TUNED_LDA if matcher.compares == "mean" else TUNED_NEIGHBOUR,
            matcher,
            enrolled.labels[starts[nearest]],
        )


def _measure_spread(examples: np.ndarray, starts: np.ndarray) -> Discriminant:
    meter = SpreadMeter()
    meter.add(examples, starts)
    return Discriminant([meter.finish()])


def _answer_with_each(
    inputs: str, enrolled: BeatInputs, probes: np.ndarray
) -> Iterator[tuple[str, Matcher, np.ndarray]]:
    """Yield every candidate on one input: its baseline's name, itself, and whom it takes each probe for."""
    examples, starts = enrolled.inputs[inputs], enrolled.starts
    discriminant = _measure_spread(examples, starts)
    means = average_classes(examples, starts)

    def limit(ranks: Sequence[int]) -> list[int]:
        return list(dict.fromkeys(min(rank, discriminant.full_rank) for rank in ranks))

    for shrinkage in SHRINKAGES:
        projection = discriminant.project(shrinkage, max(LDA_RANKS))
        located_probes, located_means = projection.locate(probes), projection.locate(means)
        for rank in limit(LDA_RANKS):
            nearest = _find_nearest(located_probes[:, :rank], located_means[:, :rank])
            yield TUNED_LDA, Matcher("mean", inputs, shrinkage, rank), enrolled.labels[starts[nearest]]
        if shrinkage in NEIGHBOUR_SHRINKAGES:
            located = projection.locate(examples)
            for rank in limit(NEIGHBOUR_RANKS):
                nearest = _find_nearest(located_probes[:, :rank], located[:, :rank])
                yield TUNED_NEIGHBOUR, Matcher("nearest", inputs, shrinkage, rank), enrolled.labels[nearest]


def _find_nearest(probes: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """Return, for each probe, the row of the template with the largest cosine to it."""
    probes, columns = scale_to_unit(probes), np.ascontiguousarray(scale_to_unit(templates).T)
    step = divide_up(_PRODUCTS_AT_ONCE, len(templates))
    return np.concatenate(
        [(probes[start : start + step] @ columns).argmax(axis=1) for start in range(0, len(probes), step)]
    )
