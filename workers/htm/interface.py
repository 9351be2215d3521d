"""What every engine offers.

Inputs are *packed*: a uint64 array of shape (rows, ceil(bits / 64)), with bit `i` of a row at position
`i % 64` of word `i // 64`. Outputs are *sparse*: an int32 array of ascending indices, one row per input,
padded at the end with -1.
"""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from workers.files import Arrays

EngineName = Literal["builtin", "htm.core"]

# Permanences are float32. One that rounding leaves this little short of `connected` counts as connected.
PERMANENCE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class PoolerConfig:
    """A spatial pooler.

    With `groups` above 1 (1-D only), the columns form that many equal runs. Each run competes on its own
    for `active / groups` winners and sees one window of `field_bits` adjacent input bits. The windows are
    spread evenly from the start of the input to its end, each starting on a multiple of `field_step`.
    """

    input_shape: tuple[int, ...]
    column_shape: tuple[int, ...]
    active: int
    groups: int = 1
    field_bits: int | None = None  # None: the whole input
    field_step: int = 1
    potential_radius: int | None = None  # in input bits, along each axis; None: the whole field
    potential_share: float = 1.0
    inhibition: Literal["global", "local"] = "global"
    stimulus_threshold: int = 0
    increment: float = 0.02
    decrement: float = 0.02
    connected: float = 0.5
    initial: float | None = None  # the middle of the first permanences; None: `connected`
    boost_strength: float = 0.0
    duty_period: int = 1000
    seed: int = 0
    spread: float = 0.1  # first permanences are uniform within this distance of `initial`
    wrap: bool = False  # whether potential pools and inhibition neighbourhoods go round the edges


@dataclass(frozen=True)
class MemoryConfig:
    """A temporal memory."""

    columns: int
    cells: int
    activation_threshold: int = 13
    min_threshold: int = 10
    new_synapses: int = 20
    initial: float = 0.21
    connected: float = 0.5
    increment: float = 0.1
    decrement: float = 0.1
    punishment: float = 0.0
    max_segments: int = 255  # per cell
    max_synapses: int = 255  # per segment
    seed: int = 0


@dataclass(frozen=True)
class MemoryOutput:
    """One row per step."""

    anomaly: np.ndarray  # float32: the share of active columns that burst
    predicted_cells: np.ndarray  # int32, shaped like the input: the lowest predicted cell of each active
    # column, numbered `column * cells + cell`; -1 where the column burst or the input was padding


class Stateful(Protocol):
    def state(self) -> Arrays:
        """Everything learned so far, as plain arrays."""

    def restore(self, state: Arrays) -> None:
        """Continue from `state()` of an object with the same configuration."""


class Pooler(Stateful, Protocol):
    config: PoolerConfig

    def compute(self, inputs: np.ndarray, learn: bool) -> np.ndarray:
        """Turn packed inputs into sparse active columns, row after row.

        The result is `active` wide. Under local inhibition, where the number of winners varies, it is as
        wide as there are columns.
        """


class Memory(Stateful, Protocol):
    config: MemoryConfig

    def compute(self, columns: np.ndarray, learn: bool, resets: np.ndarray | None = None) -> MemoryOutput:
        """Step through sparse active columns, resetting before each row where `resets` is true."""
