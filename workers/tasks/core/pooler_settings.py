"""The settings of a spatial pooler, which every task offers under the same names.

Each type below holds one setting's bounds and description. A task adds only its default:

    class MySettings(Settings):
        columns: Columns = 512
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo

from workers.htm.interface import PERMANENCE_TOLERANCE, PoolerConfig
from workers.htm.sdr import Usage
from workers.tasks.core.codes import CodeStatistics

MAX_COLUMNS = 65536


def _follow_connected(initial: float | None, known: ValidationInfo) -> float | None:
    """The settings then hold a number, which is what a trial's record and a saved model keep."""
    return (known.data or {}).get("connected") if initial is None else initial


EncoderActive = Annotated[
    int,
    Field(
        ge=1, le=511, description="This many bits are on for each value. More makes near values overlap more."
    ),
]
Columns = Annotated[int, Field(ge=2, le=MAX_COLUMNS, description="Each pooler has this many columns.")]
ActiveFraction = Annotated[
    float, Field(gt=0, le=0.5, description="This share of a pooler's columns wins for each input.")
]
PotentialRadius = Annotated[
    int | None,
    Field(
        ge=1, description="A column reaches this many input bits on either side. With null, it reaches all."
    ),
]
PotentialShare = Annotated[
    float, Field(gt=0, le=1, description="A column can connect to this share of the bits in its reach.")
]
Increment = Annotated[
    float, Field(ge=0, le=1, description="A winner's synapses gain this much permanence if their bit is on.")
]
Decrement = Annotated[
    float, Field(ge=0, le=1, description="A winner's synapses lose this much permanence if their bit is off.")
]
Connected = Annotated[
    float, Field(gt=0, lt=1, description="A pooler's synapse is connected from this permanence on.")
]
Initial = Annotated[  # Declare it after `connected`.
    float | None,
    Field(
        ge=0,
        le=1,
        validate_default=True,
        description="A pooler's permanences start within 0.1 of this value. With null, it is `connected`.",
    ),
    AfterValidator(_follow_connected),
]
Boost = Annotated[
    float,
    Field(ge=0, le=100, description="Columns that seldom win are favoured this strongly. 0 turns it off."),
]
Passes = Annotated[
    int,
    Field(
        ge=0, le=10_000, description="The poolers go over the examples this often. With 0, they do not learn."
    ),
]
Background = Annotated[
    float, Field(ge=0, le=1, description="A shard also learns from this share of the other shards' examples.")
]
CombinerActiveFraction = Annotated[
    float, Field(gt=0, le=0.5, description="This share of the combiner's columns wins for each input.")
]
CombinerWeight = Annotated[
    float, Field(ge=0, le=1, description="The combiner gives this share of the final score.")
]


class LearningRule(Protocol):
    """The settings that say how a pooler learns."""

    @property
    def increment(self) -> float: ...
    @property
    def decrement(self) -> float: ...
    @property
    def connected(self) -> float: ...
    @property
    def initial(self) -> float | None: ...
    @property
    def boost(self) -> float: ...


def describe_grouped_pooler(
    rule: LearningRule, columns: int, active_fraction: float, groups: int, seed: int
) -> PoolerConfig:
    """Describe a pooler whose columns compete in groups. The caller fills in its input."""
    return PoolerConfig(
        input_shape=(),
        column_shape=(columns,),
        active=count_winners(columns, active_fraction, groups),
        groups=groups,
        increment=rule.increment,
        decrement=rule.decrement,
        connected=rule.connected,
        initial=rule.initial,
        boost_strength=rule.boost,
        seed=seed,
    )


def count_winners(columns: int, active_fraction: float, groups: int) -> int:
    """Every group has the same number of winners, and at least one."""
    return groups * max(1, round(active_fraction * columns / groups))


def average_usage(usage: Sequence[Usage]) -> dict[str, float]:
    """How some poolers use their columns: the `columns` key of a task's metrics."""
    fields = {"dead": "dead_share", "entropy": "entropy"}
    if all(isinstance(one, CodeStatistics) for one in usage):
        fields |= {name: name for name in ("sparsity", "overlap_within", "overlap_between")}
    means = {key: float(np.mean([getattr(one, name) for one in usage])) for key, name in fields.items()}
    return {key: mean for key, mean in means.items() if not np.isnan(mean)}


def starts_unconnected(values: Mapping[str, Any]) -> bool:
    """Whether a pooler with these settings begins without one connected synapse.

    All its columns then tie. The same ones win for the first input, only they learn, and so they always win.
    """
    initial, connected = values.get("initial"), values.get("connected")
    if not isinstance(initial, int | float) or not isinstance(connected, int | float):
        return False
    # Under a stimulus threshold, a new pooler raises permanences until each column can reach it.
    if not values.get("pooler", True) or values.get("stimulus_threshold"):
        return False
    return initial + PoolerConfig.spread <= connected + PERMANENCE_TOLERANCE


def require_multiple(name: str, value: int, divisor_name: str, divisor: int) -> None:
    if value % divisor:
        raise ValueError(f"{name} ({value}) must be a multiple of {divisor_name} ({divisor})")


def require_inactive_bits(encoder_active: int, encoder_bits: int) -> None:
    """With all of its bits on, every value would look the same."""
    if encoder_active >= encoder_bits:
        raise ValueError(f"encoder_active ({encoder_active}) must be below encoder_bits ({encoder_bits})")
