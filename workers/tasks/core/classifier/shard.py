"""One shard of a classifier: the HTM that learns from some subjects' examples."""

from collections.abc import Sequence

import numpy as np

from workers.files import Arrays, nest, unnest
from workers.htm.encoders import encode_scalars
from workers.htm.engines import make_pooler
from workers.htm.interface import Pooler, PoolerConfig
from workers.htm.sdr import unpack
from workers.htm.softmax import Softmax
from workers.htm.state import take_array
from workers.tasks.core.classifier.examples import NOBODY, RandomStream, TrainingRows
from workers.tasks.core.classifier.settings import ClassifierSettings, describe_shard_pooler

_UNPACKED_ROWS = 1024


class Layer:
    """A pooler and its readout."""

    def __init__(self, settings: ClassifierSettings, pooler: Pooler, classes: int) -> None:
        self._passes = settings.passes
        self._pooler = pooler
        self._readout = Softmax(
            pooler.config.column_shape[0], classes, settings.penalty, settings.portable_rounding
        )

    def fit(self, inputs: np.ndarray, examples: TrainingRows, chosen: np.ndarray | slice) -> np.ndarray:
        """Learn from the chosen examples. Return the active columns of all."""
        for _ in range(self._passes):
            self._pooler.compute(inputs[chosen], learn=True)
        codes = self._pooler.compute(inputs, learn=False)
        weights = np.ones(len(inputs)) if examples.weights is None else examples.weights
        self._readout.fit(codes[chosen], examples.labels[chosen], weights[chosen])
        return codes

    def match(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each class's probability, and the active columns."""
        codes = self._pooler.compute(inputs, learn=False)
        return self._readout.score(codes), codes

    def state(self) -> Arrays:
        return nest("pooler", self._pooler.state()) | nest("readout", self._readout.state())

    def restore(self, state: Arrays) -> None:
        self._pooler.restore(unnest("pooler", state))
        self._readout.restore(unnest("readout", state))


class _NoPooler:
    """Passes the encoder's bits on as if they were columns, to show what the pooler adds."""

    def __init__(self, bits: int, active: int) -> None:
        self.config = PoolerConfig(input_shape=(bits,), column_shape=(bits,), active=active)

    def compute(self, inputs: np.ndarray, learn: bool) -> np.ndarray:
        codes = np.empty((len(inputs), self.config.active), np.int32)
        for start in range(0, len(inputs), _UNPACKED_ROWS):
            rows = slice(start, start + _UNPACKED_ROWS)
            bits = unpack(inputs[rows], self.config.input_shape[0])
            codes[rows] = np.nonzero(bits)[1].reshape(len(bits), -1)
        return codes

    def state(self) -> Arrays:
        return {}

    def restore(self, state: Arrays) -> None:
        """There is nothing to restore, since nothing is learned."""


class ClassifierShard:
    """An encoder, a pooler and a readout."""

    def __init__(
        self,
        settings: ClassifierSettings,
        index: int,
        classes: int,
        width: int,
        wave: bool,
        views: Sequence[int] = (),
    ) -> None:
        self._settings, self._index, self._width = settings, index, width
        if settings.pooler:
            pooler = make_pooler(describe_shard_pooler(settings, index), settings.engine)
            self._fields = (
                _choose_by_view(settings, index, views)
                if views
                else _choose_fields(settings, index, width, wave)
            )
        else:
            pooler = _NoPooler(width * settings.encoder_bits, width * settings.encoder_active)
            self._fields = np.arange(width)
        self._layer = Layer(settings, pooler, classes)

    def fit(self, examples: TrainingRows) -> np.ndarray:
        """Learn from its own subjects, and the `background` share of the rest. Return everyone's columns."""
        settings = self._settings
        made_up = examples.subjects == NOBODY
        owned = ~made_up & (examples.subjects % settings.shards == self._index)
        random = RandomStream.BACKGROUND.make_random(settings.seed, self._index)
        background = random.random(len(owned)) < settings.background
        # A shard that owns no subject learns from everyone.
        chosen = owned | made_up | background if owned.any() else slice(None)
        return self._layer.fit(self._encode(examples.rows), examples, chosen)

    def match(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._layer.match(self._encode(rows))

    def state(self) -> Arrays:
        return self._layer.state() | {"fields": self._fields}

    def restore(self, state: Arrays) -> None:
        self._layer.restore(state)
        self._fields = take_array(state, "fields", np.int64, self._fields.shape, 0, self._width - 1)

    def _encode(self, rows: np.ndarray) -> np.ndarray:
        bits, active = self._settings.encoder_bits, self._settings.encoder_active
        return encode_scalars(rows[:, self._fields], -1, 1, bits, active)


def _choose_fields(settings: ClassifierSettings, index: int, width: int, wave: bool) -> np.ndarray:
    """Return the features that each group sees: neighbours if they are samples of a wave, else any.

    The shards choose different ones, so that together they know more combinations than one pooler would.
    """
    groups, field = settings.groups, settings.field_values
    if wave:
        firsts = np.linspace(0, max(width - field, 0), groups * settings.shards)[index :: settings.shards]
        return (np.rint(firsts).astype(np.int64)[:, None] + np.arange(field)).ravel() % width
    random = RandomStream.FIELDS.make_random(settings.seed, index)
    rounds = [random.permutation(width) for _ in range(groups * field // width + 1)]
    return np.concatenate(rounds)[: groups * field]


def _choose_by_view(settings: ClassifierSettings, index: int, views: Sequence[int]) -> np.ndarray:
    """Each group sees features of one view, and the groups take the views in turn.

    The next shard begins with the next view. A group of the combiner sees the same group of every shard, so
    that is where the views meet.
    """
    random = RandomStream.FIELDS.make_random(settings.seed, index)
    fields = np.empty((settings.groups, settings.field_values), np.int64)
    view_of = (np.arange(settings.groups) + index) % len(views)
    for view, width in enumerate(views):
        needed = fields[view_of == view].size
        deck = np.concatenate([random.permutation(width) for _ in range(needed // width + 1)])
        fields[view_of == view] = sum(views[:view]) + deck[:needed].reshape(-1, settings.field_values)
    return fields.ravel()
