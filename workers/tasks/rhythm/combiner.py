"""The combiner: a pooler that merges the memories' surprise with the intervals, and its evidence for a beat.

Its columns compete in groups. Each group sees three related values, so a column stands for a short pattern,
such as "early, then late, and the memory expected it".
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from workers.files import Arrays, nest_all, unnest
from workers.htm.encoders import encode_scalars
from workers.htm.engines import make_pooler
from workers.htm.interface import PoolerConfig
from workers.htm.softmax import Softmax
from workers.tasks.core.pooler_settings import count_winners
from workers.tasks.rhythm.intervals import Intervals, look_back
from workers.tasks.rhythm.settings import RhythmSettings

_BITS, _ACTIVE_BITS = 32, 6  # of each value
_GROUP_VALUES = 3
_INTERVAL_GROUPS, _MEMORY_GROUPS = 4, 3
_HALF_CHANGE = (
    0.12  # A change of this size lies halfway to the end of its range, so small ones get most bits.
)
_PENALTY = 1e-4

EVIDENCE = 2  # How many values `weigh_codes` gives.


def describe_pooler(settings: RhythmSettings) -> PoolerConfig:
    groups = _INTERVAL_GROUPS + (_MEMORY_GROUPS * len(settings.views) or 1)
    columns = groups * settings.combiner_group_columns
    return PoolerConfig(
        input_shape=(groups * _GROUP_VALUES * _BITS,),
        column_shape=(columns,),
        active=count_winners(columns, settings.combiner_active_fraction, groups),
        groups=groups,
        field_bits=_GROUP_VALUES * _BITS,
        field_step=_BITS,
        increment=settings.increment,
        decrement=settings.decrement,
        boost_strength=settings.boost,
        seed=settings.seed,
    )


def encode_beats(intervals: Intervals, surprises: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Return the pooler's input for the last `count` beats. Each surprise is as long as the intervals."""
    step, ratio = _squash(intervals.step), _squash(intervals.ratio)
    rate = (intervals.log + 0.4) / 0.85  # From 0.29 s to 1.57 s, this goes from -1 to 1.
    groups = [
        (step, look_back(step), look_back(step, 2)),
        (ratio, look_back(ratio), look_back(ratio, 2)),
        (step, _squash(intervals.compare(2)), _squash(intervals.compare(3))),
        (look_back(ratio), _squash(intervals.pair - look_back(intervals.usual)), rate),
    ]
    for share in surprises:
        surprise = 2 * share - 1
        groups += [
            (surprise, look_back(surprise), look_back(surprise, 2)),
            (surprise, step, look_back(step)),
            (surprise, ratio, rate),
        ]
    if not surprises:  # Without memories, the combiner still sees all that it would of the intervals.
        groups.append((step, ratio, rate))
    values = np.array([value[len(value) - count :] for group in groups for value in group])
    # Processors differ in a logarithm's last bit. Rounding keeps that from moving a run of bits.
    return encode_scalars(values.round(6).T, -1, 1, _BITS, _ACTIVE_BITS)


def _squash(change: np.ndarray) -> np.ndarray:
    squashed: np.ndarray = 1.12 * change / (np.abs(change) + _HALF_CHANGE)
    return squashed


class Combiner:
    def __init__(self, settings: RhythmSettings) -> None:
        self.pooler = make_pooler(describe_pooler(settings), settings.engine)
        self.columns = self.pooler.config.column_shape[0]
        self._softmax = Softmax(self.columns, 2, _PENALTY, portable=True)

    def fit_columns(self, codes: np.ndarray, positive: np.ndarray) -> None:
        """Learn how much each column speaks for the rhythm that is looked for."""
        self._softmax.fit(codes, positive.astype(np.int64), np.ones(len(codes)))

    def weigh_codes(self, codes: np.ndarray) -> list[np.ndarray]:
        """Return each beat's evidence from its active columns: as log odds, and as a probability."""
        learned = self._softmax.state()
        weights = np.diff(learned["weights"].astype(np.float64))[:, 0]
        # The last weight is for padding. A limit keeps a class that was never seen from overflowing the sums.
        odds = np.append(weights, 0)[codes].sum(axis=1) + np.diff(learned["biases"])[0]
        return [odds.clip(-30, 30), expit(odds)]

    def state(self) -> Arrays:
        return nest_all({"pooler": self.pooler.state(), "softmax": self._softmax.state()})

    def restore(self, state: Arrays) -> None:
        self.pooler.restore(unnest("pooler", state))
        self._softmax.restore(unnest("softmax", state))
