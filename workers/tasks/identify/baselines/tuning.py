"""Choosing a baseline's inputs and parameters from a grid, by top-1 on the optimisation subjects' probes."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from workers.baselines.templates import Discriminant, SpreadMeter, average_classes, scale_to_unit
from workers.numbers import divide_up
from workers.tasks.core.rivals import Choice
from workers.tasks.identify.baselines.cohort import Cohort
from workers.tasks.identify.baselines.inputs import OFFERED, BeatInputs, measure_inputs, stream_enrolment
from workers.tasks.identify.baselines.matchers import Matcher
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
_PRODUCTS_AT_ONCE = 2**21


def load_for_tuning(
    settings: IdentifySettings, cohort: Cohort, names: Sequence[str] = OFFERED
) -> tuple[BeatInputs, BeatInputs]:
    """Return the enrolment beats and the probes, in each of the named inputs."""
    ranges = cohort.enrolled_ranges
    step = _choose_step(settings, ranges, _MOST_ENROLLED)
    enrolled = [_thin(examples, step) for examples in stream_enrolment(settings, cohort.data, ranges, names)]
    step = _choose_step(settings, cohort.probes, _MOST_PROBES)
    probes = [
        _thin(BeatInputs(batch.labels, measure_inputs(settings, batch, names)), step)
        for batch in stream_batches(settings, cohort.data, cohort.probes)
    ]
    return BeatInputs.join(enrolled), BeatInputs.join(probes)


def _choose_step(settings: IdentifySettings, ranges: Sequence[BeatRange], most: int) -> int:
    beats = sum(one.stop - one.start for one in ranges)
    # With windows, about as many beats as there are seconds between two windows make one row.
    beats_per_row = max(1, round(settings.window_seconds * (1 - settings.window_overlap)))
    return divide_up(beats, most * beats_per_row)


def _thin(examples: BeatInputs, step: int) -> BeatInputs:
    """Keep every n-th row, and at least one of each subject."""
    return examples.take(np.union1d(np.arange(0, len(examples.labels), step), examples.starts))


def try_matchers(settings: IdentifySettings, cohort: Cohort) -> Iterator[Choice]:
    """Yield the top-1 of every candidate of both tuned baselines. Its parameters are a Matcher's fields."""
    enrolled, probes = load_for_tuning(settings, cohort)
    for inputs in OFFERED:
        for name, matcher, answers in _answer_with_each(inputs, enrolled, probes.inputs[inputs]):
            yield Choice(name, asdict(matcher), float((answers == probes.labels).mean()))


def _answer_with_each(
    inputs: str, enrolled: BeatInputs, probes: np.ndarray
) -> Iterator[tuple[str, Matcher, np.ndarray]]:
    """Yield every candidate on one input: its baseline's name, itself, and whom it takes each probe for."""
    examples, starts = enrolled.inputs[inputs], enrolled.starts
    meter = SpreadMeter()
    meter.add(examples, starts)
    discriminant = Discriminant([meter.finish()])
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
