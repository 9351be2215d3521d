"""One shard: some subjects, and the HTM that knows them."""

from collections.abc import Sequence

import numpy as np

from workers.files import Arrays
from workers.htm.region import Region
from workers.htm.sdr import Usage, measure_usage
from workers.htm.state import take_array
from workers.numbers import divide_up
from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import add_copies, load_batch
from workers.tasks.identify.encoding import Encoded, encode_batch
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.ranking import Ranking, rank_gallery
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings, describe_shard_region


class IdentifyShard:
    """It reads only its own subjects from the store. The others reach it as a sample of encoded beats."""

    def __init__(self, settings: IdentifySettings, index: int) -> None:
        self._settings, self._index = settings, index
        self._region = Region(describe_shard_region(settings, index))
        self._gallery = np.empty(0, np.int64)  # the label of each of the region's classes, ascending
        self._order = make_random(settings.seed, Draw.ORDER, index)

    def load(self, data: Dataset, ranges: Sequence[BeatRange]) -> Encoded | None:
        if not ranges:
            return None
        random = make_random(self._settings.seed, Draw.COPIES, ranges[0].position)
        batch = add_copies(self._settings, load_batch(self._settings, data, ranges), random)
        return encode_batch(self._settings, batch)

    def keep_sample(self, sample: Encoded) -> None:
        """Keep its own subjects' part of the sample, and the `background` share of the other subjects."""
        subjects = np.unique(sample.labels)
        lots = make_random(self._settings.seed, Draw.BACKGROUND, self._index).random(len(subjects))
        kept = np.isin(sample.labels, subjects[self._owns(subjects) | (lots < self._settings.background)])
        self._sample, self._kept = sample, np.flatnonzero(kept)

    def learn(self) -> None:
        """Make one pass, in random order, over as many inputs as the sample has real beats."""
        rows = self._order.permutation(self._kept)[: divide_up(len(self._kept), 1 + self._settings.copies)]
        self._region.learn(self._sample.inputs[rows])

    def fit(self) -> tuple[np.ndarray, Usage]:
        """Fit the memory and readouts, with nobody enrolled. Return the whole sample's active columns."""
        columns = self._region.pool(self._sample.inputs)
        self._region.fit(
            columns[self._kept], self._sample.labels[self._kept], self._sample.starts[self._kept]
        )
        self._gallery = self._gallery[:0]
        return columns, measure_usage(columns, self._region.config.columns)

    def enrol(self, beats: Encoded) -> np.ndarray:
        """Enrol those of some new subjects that it owns. Return the active columns of all their beats."""
        columns, owned = self._region.pool(beats.inputs), self._owns(beats.labels)
        if owned.any():
            self._region.add(self._region.recall(columns[owned], beats.starts[owned]), beats.labels[owned])
            self._gallery = np.concatenate([self._gallery, np.unique(beats.labels[owned])])
        return columns

    def remove(self, label: int) -> None:
        """Forget a subject. Higher labels move down by one."""
        for index in np.flatnonzero(self._gallery == label):
            self._region.remove(int(index))
        kept = self._gallery[self._gallery != label]
        self._gallery = kept - (kept > label)

    def match(self, inputs: np.ndarray, starts: np.ndarray, claims: np.ndarray) -> tuple[Ranking, np.ndarray]:
        """Return the shortlist among its own subjects, and the active columns."""
        codes = self._region.encode(inputs, starts)
        ranking = rank_gallery(
            lambda rows: self._region.score(codes.take(rows)), self._gallery, claims, self._settings.shortlist
        )
        return ranking, codes.columns

    def state(self) -> Arrays:
        return self._region.state() | {"gallery": self._gallery}

    def restore(self, state: Arrays, subjects: int) -> np.ndarray:
        """Continue from `state()`, and return the labels that it knows."""
        self._region.restore(state)
        self._gallery = take_array(state, "gallery", np.int64, (len(self._region),), 0, subjects - 1)
        return self._gallery

    def _owns(self, labels: np.ndarray) -> np.ndarray:
        return labels % self._settings.shards == self._index


def deal_runs(subjects: Sequence[Sequence[BeatRange]], shards: int) -> list[list[BeatRange]]:
    """Give the beat ranges of some subjects to the shards that own them."""
    dealt: list[list[BeatRange]] = [[] for _ in range(shards)]
    for ranges in subjects:
        dealt[ranges[0].label % shards] += ranges
    return dealt
