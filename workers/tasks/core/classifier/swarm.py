"""The shards and their combiner as one classifier."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workers.files import Arrays, nest, unnest
from workers.htm.combiner import join_codes
from workers.htm.engines import make_pooler
from workers.tasks.core.classifier.examples import TrainingRows
from workers.tasks.core.classifier.learners import FINAL, PLAIN
from workers.tasks.core.classifier.settings import ClassifierSettings, describe_combiner_pooler
from workers.tasks.core.classifier.shard import ClassifierShard, Layer
from workers.tasks.core.codes import join_columns, measure_codes
from workers.tasks.core.pooler_settings import average_usage
from workers.tasks.shards import Shards


class ClassifierSwarm:
    """It replaces whatever the shards held, so only the newest swarm of a trial can be used."""

    def __init__(
        self,
        settings: ClassifierSettings,
        shards: Shards,
        classes: int,
        width: int,
        wave: bool,
        views: Sequence[int] = (),
    ) -> None:
        """`width` is the number of features, and `wave` says whether they are successive samples.

        `views` are the widths of the parts of a row that no group of columns mixes, if there are such.
        """
        self._settings, self._shards = settings, shards
        self._combiner: Layer | None = None
        if settings.has_combiner:
            config = describe_combiner_pooler(settings)
            self._combiner = Layer(settings, make_pooler(config, settings.engine), classes)
        self.usage: dict[str, float] | None = None
        shards.start(
            ClassifierShard,
            [(settings, index, classes, width, wave, views) for index in range(settings.shards)],
        )

    def fit(self, examples: TrainingRows) -> None:
        codes = self._shards.call("fit", examples)
        if not self._settings.pooler:
            return
        self.usage = average_usage(
            [measure_codes(code, self._settings.columns, examples.labels) for code in codes]
        )
        if self._combiner is not None:
            self._combiner.fit(self._join(codes), examples, slice(None))

    def predict(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Return each class's probability: the mean of the shards', and after the combiner."""
        votes, codes = zip(*self._shards.call("match", rows), strict=True)
        plain = np.mean(votes, axis=0)
        if self._combiner is None:
            return {FINAL: plain}
        weight = self._settings.combiner_weight
        return {
            PLAIN: plain,
            FINAL: weight * self._combiner.match(self._join(codes))[0] + (1 - weight) * plain,
        }

    def encode(self, rows: np.ndarray) -> Any:
        """Return the shards' codes side by side, as `join_columns` does."""
        settings = self._settings
        width = settings.columns if settings.pooler else rows.shape[1] * settings.encoder_bits
        codes = [code for _, code in self._shards.call("match", rows)]
        return join_columns(codes, [width] * len(codes))

    def state(self) -> Arrays:
        state = {} if self._combiner is None else nest("combiner", self._combiner.state())
        for index, shard_state in enumerate(self._shards.call("state")):
            state |= nest(f"shard{index}", shard_state)
        return state

    def restore(self, state: Arrays) -> None:
        self._shards.scatter(
            "restore", [(unnest(f"shard{index}", state),) for index in range(self._settings.shards)]
        )
        if self._combiner is not None:
            self._combiner.restore(unnest("combiner", state))

    def _join(self, codes: Sequence[np.ndarray]) -> np.ndarray:
        return join_codes(codes, self._settings.columns, self._settings.groups)
