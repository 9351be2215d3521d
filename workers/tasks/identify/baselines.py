"""Nearest neighbour and LDA on the same beats, split and shards as the HTM."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from workers.baselines.templates import Discriminant, NearestNeighbour, Spread
from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import Batch, stream_batches
from workers.tasks.identify.protocols import SPLIT_SETTINGS, Run, Split
from workers.tasks.identify.ranking import Ranking, merge_rankings, rank_gallery
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.shard import deal_runs
from workers.tasks.identify.tally import Tally, tally_probes
from workers.tasks.shards import Shards

_DEPENDS_ON = (*SPLIT_SETTINGS, "shards", "shortlist", "vote_beats", "window_seconds", "window_overlap")
_REMEMBERED = 16

_tallies: dict[tuple[object, ...], dict[str, Tally]] = {}


def tally_baselines(
    settings: IdentifySettings, data: Dataset, split: Split, shards: Shards
) -> dict[str, Tally]:
    """Score the baselines, unless an earlier trial in this process did. This replaces the shards."""
    key = (data.key, *(getattr(settings, name) for name in _DEPENDS_ON))
    if key not in _tallies:
        shards.start(
            BaselineShard, [(settings, data, runs) for runs in deal_runs(split.enrolment, settings.shards)]
        )
        shards.call("fit", shards.call("spread"))

        def rank(batch: Batch, claims: np.ndarray) -> dict[str, Ranking]:
            parts = shards.call("match", _flatten(batch), claims)
            return {
                name: merge_rankings([part[name] for part in parts], settings.shortlist) for name in parts[0]
            }

        if len(_tallies) == _REMEMBERED:
            del _tallies[next(iter(_tallies))]
        _tallies[key] = tally_probes(settings, data, split.probes, len(split.names), rank)
    return _tallies[key]


class BaselineShard:
    def __init__(self, settings: IdentifySettings, data: Dataset, runs: Sequence[Run]) -> None:
        parts = [(_flatten(batch), batch.labels) for batch in stream_batches(settings, data, runs)]
        examples, labels = map(np.concatenate, zip(*parts, strict=True))
        self._gallery, starts = np.unique(labels, return_index=True)
        self._neighbour, self._discriminant = (
            NearestNeighbour(examples, starts),
            Discriminant(examples, starts),
        )
        self._shortlist = settings.shortlist

    def spread(self) -> Spread:
        return self._discriminant.spread

    def fit(self, spreads: Sequence[Spread]) -> None:
        self._discriminant.fit(spreads)

    def match(self, probes: np.ndarray, claims: np.ndarray) -> dict[str, Ranking]:
        rank = partial(rank_gallery, gallery=self._gallery, claims=claims, length=self._shortlist)
        return {
            "nearest_neighbour": rank(lambda rows: self._neighbour.score(probes[rows])),
            "lda": rank(lambda rows: self._discriminant.score(probes[rows])),
        }


def _flatten(batch: Batch) -> np.ndarray:
    """Every second sample: 250 Hz holds all that the filter lets through, at half the cost."""
    return np.ascontiguousarray(batch.waves[..., ::2]).reshape(len(batch.waves), -1)
