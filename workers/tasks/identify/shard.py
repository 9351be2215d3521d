"""One shard: some subjects, and the HTM that knows them."""

from collections.abc import Mapping, Sequence

import numpy as np

from workers.files import Arrays, nest, unnest
from workers.htm.region import Codes, Region, mix_scores
from workers.htm.sdr import Usage
from workers.htm.state import refuse_state, take_array
from workers.numbers import divide_up
from workers.tasks.core.codes import measure_codes
from workers.tasks.dataset import Dataset
from workers.tasks.identify.combiner import Combiner
from workers.tasks.identify.discriminants import SubjectSums, ViewProjection
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.ranking import Ranking, rank_gallery
from workers.tasks.identify.reader import BeatReader
from workers.tasks.identify.regions import describe_shard_regions
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.views import Encoded, list_views


class IdentifyShard:
    """Its HTM has a region for each view, and holds the templates of its own subjects only.

    It also does its share of the work that belongs to nobody: encoding probes, and running the combiner.
    """

    def __init__(self, settings: IdentifySettings, index: int, remember: bool) -> None:
        self._settings, self._index = settings, index
        self._reader = BeatReader(settings, remember)
        self._regions = [Region(config) for config in describe_shard_regions(settings, index)]
        weights = [1.0 if view.discriminant else settings.direct_weight for view in list_views(settings)]
        self._shares = [weight / sum(weights) for weight in weights]  # of each view in a score
        self._gallery = np.empty(0, np.int64)  # the label of each of the regions' classes, ascending
        self._order = make_random(settings.seed, Draw.ORDER, index)

    def measure_spreads(
        self, data: Dataset, subjects: Sequence[Sequence[BeatRange]], singles: int
    ) -> tuple[dict[str, SubjectSums], int] | None:
        return self._reader.measure_spreads(data, subjects, singles) if subjects else None

    def use_projections(self, projections: Mapping[str, ViewProjection]) -> None:
        self._reader.use_projections(projections)

    def encode(self, data: Dataset, ranges: Sequence[BeatRange], copies: bool) -> Encoded | None:
        return self._reader.encode(data, ranges, copies) if ranges else None

    def keep_sample(self, sample: Encoded) -> None:
        """Keep its own subjects' part of the sample, and the `background` share of the other subjects."""
        subjects = np.unique(sample.labels)
        lots = make_random(self._settings.seed, Draw.BACKGROUND, self._index).random(len(subjects))
        kept = np.isin(sample.labels, subjects[self._owns(subjects) | (lots < self._settings.background)])
        self._sample, self._kept = sample, np.flatnonzero(kept)

    def learn(self) -> None:
        """Make one pass, in random order, over as many inputs as the sample has real beats."""
        rows = self._order.permutation(self._kept)[: divide_up(len(self._kept), 1 + self._settings.copies)]
        for region, inputs in zip(self._regions, self._sample.inputs, strict=True):
            region.learn(inputs[rows])

    def fit(self) -> tuple[list[np.ndarray], list[Usage]]:
        """Fit the memory and readouts, with nobody enrolled. Return the whole sample's active columns."""
        sample, kept = self._sample, self._kept
        columns = self._pool(sample)
        usage: list[Usage] = []
        for region, active in zip(self._regions, columns, strict=True):
            region.fit(active[kept], sample.labels[kept], sample.starts[kept])
            usage.append(measure_codes(active, region.config.columns, sample.labels))
        self._gallery = self._gallery[:0]
        return self._pass_on(columns), usage

    def keep_combiner(self, state: Arrays) -> None:
        self._combiner = Combiner(self._settings)
        self._combiner.region.restore(state)

    def combine(self, columns: Sequence[np.ndarray]) -> Codes:
        return self._combiner.encode(columns)

    def enrol(self, beats: Encoded) -> list[np.ndarray]:
        """Enrol those of some new subjects that it owns. Return the active columns of all their beats."""
        columns, owned = self._pool(beats), self._owns(beats.labels)
        if owned.any():
            for region, active in zip(self._regions, columns, strict=True):
                region.add(region.recall(active[owned], beats.starts[owned]), beats.labels[owned])
            self._gallery = np.concatenate([self._gallery, np.unique(beats.labels[owned])])
        return self._pass_on(columns)

    def remove(self, label: int) -> None:
        """Forget a subject. Higher labels move down by one."""
        for index in np.flatnonzero(self._gallery == label):
            for region in self._regions:
                region.remove(int(index))
        kept = self._gallery[self._gallery != label]
        self._gallery = kept - (kept > label)

    def clear(self) -> None:
        """Forget every subject, and keep what was learned."""
        for region in self._regions:
            region.clear()
        self._gallery = self._gallery[:0]

    def match(self, beats: Encoded, claims: np.ndarray) -> tuple[Ranking, list[np.ndarray]]:
        """Return the shortlist among its own subjects, by the views' mixed score, and the active columns."""
        columns = self._pool(beats)
        codes = [
            region.recall(active, beats.starts) for region, active in zip(self._regions, columns, strict=True)
        ]
        score = mix_scores(self._regions, codes, self._shares)
        return rank_gallery(score, self._gallery, claims, self._settings.shortlist), self._pass_on(columns)

    def recall(self, beats: Encoded) -> list[Codes]:
        """Return each view's codes."""
        pairs = zip(self._regions, beats.inputs, strict=True)
        return [region.encode(inputs, beats.starts) for region, inputs in pairs]

    def state(self) -> Arrays:
        """The first view's arrays have no prefix, as in a model of format 1."""
        state = self._regions[0].state() | {"gallery": self._gallery}
        for place, region in enumerate(self._regions[1:], 1):
            state |= nest(f"view{place}", region.state())
        return state

    def restore(self, state: Arrays, subjects: int) -> np.ndarray:
        """Continue from `state()`, and return the labels that it knows."""
        for place, region in enumerate(self._regions):
            region.restore(unnest(f"view{place}", state) if place else state)
        if len({len(region) for region in self._regions}) > 1:
            raise refuse_state("its views know different numbers of subjects")
        self._gallery = take_array(state, "gallery", np.int64, (len(self._regions[0]),), 0, subjects - 1)
        return self._gallery

    def _pool(self, beats: Encoded) -> list[np.ndarray]:
        return [region.pool(inputs) for region, inputs in zip(self._regions, beats.inputs, strict=True)]

    def _pass_on(self, columns: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the columns for the combiner, if there is one, in the smallest type that holds them."""
        if not self._settings.combiner:
            return []
        widest = max(region.config.columns for region in self._regions)
        return [active.astype(np.min_scalar_type(-widest)) for active in columns]

    def _owns(self, labels: np.ndarray) -> np.ndarray:
        return labels % self._settings.shards == self._index


def deal_runs(subjects: Sequence[Sequence[BeatRange]], shards: int) -> list[list[BeatRange]]:
    """Give the beat ranges of some subjects to the shards that own them."""
    dealt: list[list[BeatRange]] = [[] for _ in range(shards)]
    for ranges in subjects:
        dealt[ranges[0].label % shards] += ranges
    return dealt
