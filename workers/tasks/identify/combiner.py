"""The combiner: an HTM whose input is the active columns of every view of every shard."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workers.htm.combiner import join_codes
from workers.htm.region import Codes, Region
from workers.numbers import divide_up
from workers.tasks.identify.regions import describe_combiner_region, describe_shard_regions
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings


class Combiner:
    """Its methods take `columns`: the active columns of each view of the first shard, then of the next."""

    def __init__(self, settings: IdentifySettings) -> None:
        self.region = Region(describe_combiner_region(settings))
        self._settings = settings
        views = describe_shard_regions(settings, 0)
        self._widths = [view.columns for view in views] * settings.shards
        # With several views, each of the combiner's groups sees a part of all of them.
        self._parts = views[0].poolers[-1].groups if len(views) == 1 else settings.combiner_groups

    def fit(self, columns: Sequence[np.ndarray], labels: np.ndarray, starts: np.ndarray) -> None:
        """Make one pass over the sample, and fit the readout."""
        inputs = join_codes(columns, self._widths, self._parts)
        if self._settings.passes:
            order = make_random(self._settings.seed, Draw.COMBINER).permutation(len(inputs))
            self.region.learn(inputs[order[: divide_up(len(order), 1 + self._settings.copies)]])
        self.region.fit(self.region.pool(inputs), labels, starts)

    def encode(self, columns: Sequence[np.ndarray]) -> Codes:
        """Return what the readout needs: only the points if it is compact, since they are less to send."""
        inputs = join_codes(columns, self._widths, self._parts)
        codes = self.region.encode(inputs, np.ones(len(inputs), bool))
        return codes if codes.points is None else replace(codes, columns=codes.columns[:, :0].copy())
