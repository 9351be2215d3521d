"""One HTM that tells classes apart: stacked poolers, perhaps a temporal memory, and their readouts."""

import math
from dataclasses import dataclass

import numpy as np

from workers.files import Arrays, nest_all, unnest
from workers.htm.engines import check_engine, make_memory, make_pooler
from workers.htm.interface import EngineName, Memory, MemoryConfig, PoolerConfig, Stateful
from workers.htm.readout import NaiveBayes, ReadoutName, make_readout
from workers.htm.sdr import pack_sparse
from workers.htm.state import refuse_state

_MEMORY_STEPS = 2**15  # where each input is a sequence, the memory learns from about so many steps


@dataclass(frozen=True)
class RegionConfig:
    """With one memory step, successive inputs form a sequence. With more, each input is a sequence of its
    own: its active columns from first to last, in that many equal parts."""

    poolers: tuple[PoolerConfig, ...]  # each is fed by the one before
    readout: ReadoutName
    shrinkage: float
    engine: EngineName = "builtin"
    memory: MemoryConfig | None = None
    memory_steps: int = 1
    memory_weight: float = 0.0  # the share of a score that naive Bayes on the memory's cells gives

    @property
    def columns(self) -> int:
        return math.prod(self.poolers[-1].column_shape)

    def check(self, saving: bool = False) -> None:
        check_engine(self.engine, *self.poolers, *([self.memory] if self.memory else []), saving=saving)


@dataclass(frozen=True)
class Codes:
    """Sparse, with a row per input."""

    columns: np.ndarray
    cells: np.ndarray | None  # of each active column, its predicted cell or else one more that means "burst"

    def take(self, rows: np.ndarray | slice) -> "Codes":
        return Codes(self.columns[rows], None if self.cells is None else self.cells[rows])


class Region:
    """Call `learn` for each pass, `fit`, and then `add` the classes. `starts` marks where sequences begin."""

    def __init__(self, config: RegionConfig) -> None:
        self.config = config
        self._poolers = [make_pooler(pooler, config.engine) for pooler in config.poolers]
        self._forget()

    def _forget(self) -> None:
        config, memory = self.config, self.config.memory
        self._readout = make_readout(config.readout, config.columns, config.shrinkage)
        self._memory = make_memory(memory, config.engine) if memory else None
        self._cell_readout = NaiveBayes(config.columns * (memory.cells + 1)) if memory else None

    def __len__(self) -> int:
        return len(self._readout)

    def learn(self, inputs: np.ndarray) -> None:
        self.pool(inputs, learn=True)

    def pool(self, inputs: np.ndarray, learn: bool = False) -> np.ndarray:
        """Return the top pooler's active columns."""
        columns = self._poolers[0].compute(inputs, learn)
        for pooler in self._poolers[1:]:
            columns = pooler.compute(pack_sparse(columns, math.prod(pooler.config.input_shape)), learn)
        return columns

    def fit(self, columns: np.ndarray, labels: np.ndarray, starts: np.ndarray) -> None:
        """Train a fresh memory and fresh readouts on a sample's output of `pool`."""
        self._forget()
        self._readout.fit(columns, labels)
        if self._memory and self._cell_readout is not None:
            steps = self.config.memory_steps
            rows = slice(None, None, 1 if steps == 1 else math.ceil(len(columns) * steps / _MEMORY_STEPS))
            self._remember(self._memory, columns[rows], starts[rows], learn=True)
            self._cell_readout.fit(
                self._remember(self._memory, columns[rows], starts[rows], False), labels[rows]
            )

    def recall(self, columns: np.ndarray, starts: np.ndarray) -> Codes:
        """Pass the output of `pool` through the memory, if there is one."""
        return Codes(columns, self._remember(self._memory, columns, starts, False) if self._memory else None)

    def encode(self, inputs: np.ndarray, starts: np.ndarray) -> Codes:
        return self.recall(self.pool(inputs), starts)

    def _remember(self, memory: Memory, columns: np.ndarray, starts: np.ndarray, learn: bool) -> np.ndarray:
        steps, cells = self.config.memory_steps, memory.config.cells
        padded = np.pad(columns, ((0, 0), (0, -columns.shape[1] % steps)), constant_values=-1)
        resets = np.zeros((len(columns), steps), bool)
        resets[:, 0] = starts if steps == 1 else True
        resets[:1, 0] = True
        output = memory.compute(padded.reshape(-1, padded.shape[1] // steps), learn, resets.ravel())
        predicted = output.predicted_cells.reshape(padded.shape)[:, : columns.shape[1]]
        return np.where(
            columns < 0, -1, columns * (cells + 1) + np.where(predicted < 0, cells, predicted % cells)
        )

    def add(self, codes: Codes, labels: np.ndarray) -> None:
        """Append one class for each distinct label, in ascending order."""
        self._readout.add(codes.columns, labels)
        if self._cell_readout is not None and codes.cells is not None:
            self._cell_readout.add(codes.cells, labels)

    def remove(self, index: int) -> None:
        self._readout.remove(index)
        if self._cell_readout is not None:
            self._cell_readout.remove(index)

    def score(self, codes: Codes, classes: np.ndarray | None = None) -> np.ndarray:
        """Score each code against every class, or against its own row of `classes`."""
        scores = self._readout.score(codes.columns, classes)
        if self._cell_readout is not None and codes.cells is not None:
            scores *= 1 - self.config.memory_weight
            scores += self.config.memory_weight * self._cell_readout.score(codes.cells, classes)
        return scores

    def _parts(self) -> dict[str, Stateful]:
        parts: dict[str, Stateful | None] = {
            f"pooler{layer}": part for layer, part in enumerate(self._poolers)
        }
        parts |= {"readout": self._readout, "memory": self._memory, "cell_readout": self._cell_readout}
        return {name: part for name, part in parts.items() if part is not None}

    def state(self) -> Arrays:
        return nest_all({name: part.state() for name, part in self._parts().items()})

    def restore(self, state: Arrays) -> None:
        for name, part in self._parts().items():
            part.restore(unnest(name, state))
        if self._cell_readout is not None and len(self._cell_readout) != len(self):
            raise refuse_state("its readouts know different numbers of classes")
