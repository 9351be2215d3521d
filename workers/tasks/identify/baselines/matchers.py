"""LDA and nearest neighbour, with the gallery divided among the shards."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from workers.baselines.templates import (
    Discriminant,
    NearestNeighbour,
    Projection,
    Spread,
    SpreadMeter,
    average_classes,
)
from workers.tasks.dataset import Dataset
from workers.tasks.identify.baselines.cohort import Cohort
from workers.tasks.identify.baselines.inputs import AT_125_HZ, AT_250_HZ, measure_inputs, stream_enrolment
from workers.tasks.identify.beats import Batch
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.ranking import Ranking, merge_rankings, rank_gallery
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.shard import deal_runs
from workers.tasks.identify.tally import ProbeTally, tally_probes
from workers.tasks.shards import Shards


@dataclass(frozen=True)
class Matcher:
    """One way to score a beat: by the cosine to a subject's mean, or the distance to their nearest beat."""

    compares: Literal["mean", "nearest"]
    inputs: str
    shrinkage: float | None = None  # None takes the inputs as they are, without LDA's projection
    rank: int | None = None  # None keeps every direction


FIXED = {
    # Distances at 125 Hz find the same neighbours as at 250 Hz, at half the cost.
    "nearest_neighbour": Matcher("nearest", AT_125_HZ),
    "lda": Matcher("mean", AT_250_HZ, shrinkage=1e-4),
    "lda_unshrunk": Matcher("mean", AT_250_HZ, shrinkage=1e-10),
}


def tally_matchers(
    settings: IdentifySettings, matchers: Mapping[str, Matcher], first: Cohort, scored: Cohort, shards: Shards
) -> dict[str, ProbeTally]:
    """Learn the projections from the `first` cohort's enrolment, then enrol and probe the `scored` one."""
    shards.start(MatcherShard, [(settings, matchers)] * settings.shards)
    projections = _learn_projections(settings, matchers, first, shards)
    dealt = deal_runs(scored.enrolment, settings.shards)
    shards.scatter("enrol", [(scored.data, ranges, projections) for ranges in dealt])

    def rank(batch: Batch, claims: np.ndarray) -> dict[str, Ranking]:
        inputs = measure_inputs(settings, batch, {matcher.inputs for matcher in matchers.values()})
        probes = {name: _place(projections.get(name), inputs[one.inputs]) for name, one in matchers.items()}
        parts = shards.call("match", probes, claims)
        return {name: merge_rankings([part[name] for part in parts], settings.shortlist) for name in matchers}

    return tally_probes(settings, scored.data, scored.probes, len(scored.enrolment), rank)


def _learn_projections(
    settings: IdentifySettings, matchers: Mapping[str, Matcher], cohort: Cohort, shards: Shards
) -> dict[str, Projection]:
    names = {matcher.inputs for matcher in matchers.values() if matcher.shrinkage is not None}
    if not names:
        return {}
    dealt = deal_runs(cohort.enrolment, settings.shards)
    parts = shards.scatter("measure_spreads", [(cohort.data, ranges, names) for ranges in dealt])
    discriminants = {name: Discriminant([part[name] for part in parts if part]) for name in names}
    return {
        name: discriminants[matcher.inputs].project(matcher.shrinkage, matcher.rank)
        for name, matcher in matchers.items()
        if matcher.shrinkage is not None
    }


def _place(projection: Projection | None, rows: np.ndarray) -> np.ndarray:
    return projection.point(rows) if projection else rows


class MatcherShard:
    """It reads its subjects twice, so that it never holds more of them than the matchers need."""

    def __init__(self, settings: IdentifySettings, matchers: Mapping[str, Matcher]) -> None:
        self._settings, self._matchers = settings, matchers
        self._gallery = np.empty(0, np.int64)
        self._means: dict[str, np.ndarray] = {}
        self._neighbours: dict[str, NearestNeighbour] = {}

    def measure_spreads(
        self, data: Dataset, ranges: Sequence[BeatRange], names: Collection[str]
    ) -> dict[str, Spread]:
        meters: dict[str, SpreadMeter] = defaultdict(SpreadMeter)
        for examples in stream_enrolment(self._settings, data, ranges, names):
            for name, rows in examples.inputs.items():
                meters[name].add(rows, examples.starts)
        return {name: meter.finish() for name, meter in meters.items()}

    def enrol(
        self, data: Dataset, ranges: Sequence[BeatRange], projections: Mapping[str, Projection]
    ) -> None:
        if not ranges:  # a second cohort may have fewer subjects than there are shards
            return
        labels, templates = [], defaultdict(list)
        names = {matcher.inputs for matcher in self._matchers.values()}
        for examples in stream_enrolment(self._settings, data, ranges, names):
            labels.append(examples.labels)
            for name, matcher in self._matchers.items():
                rows = examples.inputs[matcher.inputs]
                if matcher.compares == "mean":
                    rows = average_classes(rows, examples.starts)
                templates[name].append(_place(projections.get(name), rows))
        self._gallery, starts = np.unique(np.concatenate(labels), return_index=True)
        for name, matcher in self._matchers.items():
            rows = np.concatenate(templates.pop(name))
            if matcher.compares == "mean":
                self._means[name] = rows
            else:
                self._neighbours[name] = NearestNeighbour(rows, starts)

    def match(self, probes: Mapping[str, np.ndarray], claims: np.ndarray) -> dict[str, Ranking]:
        def score(name: str, rows: slice) -> np.ndarray:
            if name in self._means:
                return probes[name][rows] @ self._means[name].T
            return self._neighbours[name].score(probes[name][rows])

        return {
            name: rank_gallery(partial(score, name), self._gallery, claims, self._settings.shortlist)
            for name in probes
        }
