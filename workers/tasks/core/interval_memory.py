"""A temporal memory that learns one recording's RR intervals as they come, and how much each surprises it.

Sinus rhythm and bigeminy repeat themselves, so the memory soon predicts them. Atrial fibrillation does not.
"""

from dataclasses import dataclass

import numpy as np

from workers.files import Arrays
from workers.htm.engines import make_memory
from workers.htm.interface import EngineName, MemoryConfig, MemoryOutput

# Few segments and a punishment make the memory forget, so it follows the heart rate and never fills up.
SMALL_MEMORY = MemoryConfig(
    columns=200,
    cells=4,
    activation_threshold=5,
    min_threshold=4,
    new_synapses=8,
    initial=0.5,
    increment=0.1,
    decrement=0.02,
    punishment=0.05,
    max_segments=4,
    max_synapses=16,
)


@dataclass(frozen=True)
class LogScale:
    """Makes a positive value a run of adjacent columns. Values in the same ratio lie equally far apart."""

    columns: int = SMALL_MEMORY.columns
    active: int = 8
    low: float = 0.25  # By default the values are RR intervals in seconds.
    high: float = 2.0

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Return a row of active columns for each value. NaN activates none, which is a row of -1."""
        known = ~np.isnan(values)
        clipped = np.clip(values[known].astype(np.float64), self.low, self.high)
        places = np.log(clipped / self.low) / np.log(self.high / self.low) * (self.columns - self.active)
        # Processors differ in a logarithm's last bit. Rounding twice keeps that from deciding a tie.
        first = np.round(np.round(places, 6)).astype(np.int32)
        columns = np.full((len(values), self.active), -1, np.int32)
        columns[known] = first[:, None] + np.arange(self.active, dtype=np.int32)
        return columns


class IntervalMemory:
    """A stream: the results are the same however the values are cut into calls.

    NaN stands for an interval that is not known, as across a gap. It ends the sequence.
    """

    def __init__(
        self,
        config: MemoryConfig = SMALL_MEMORY,
        scale: LogScale | None = None,
        engine: EngineName = "builtin",
    ) -> None:
        self.scale = scale or LogScale(config.columns)
        self._memory = make_memory(config, engine)

    def step(self, values: np.ndarray) -> tuple[np.ndarray, MemoryOutput]:
        """Learn these values. Return their active columns, and which of those were predicted."""
        columns = self.scale.encode(values)
        return columns, self._memory.compute(columns, learn=True)

    def push(self, values: np.ndarray) -> np.ndarray:
        """Learn these values. Return the share of each one's columns that burst, or NaN for NaN."""
        _, output = self.step(values)
        return np.where(np.isnan(values), np.float32(np.nan), output.anomaly)

    def state(self) -> Arrays:
        return self._memory.state()

    def restore(self, state: Arrays) -> None:
        self._memory.restore(state)
