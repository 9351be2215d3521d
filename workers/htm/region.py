"""One HTM that tells classes apart: stacked poolers, perhaps a temporal memory, and their readouts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from workers.files import Arrays, nest_all, unnest
from workers.htm.engines import check_engine, make_memory, make_pooler
from workers.htm.interface import EngineName, Memory, MemoryConfig, PoolerConfig, Stateful
from workers.htm.readout import CompactCosine, NaiveBayes, ReadoutName, make_readout, scale_to_unit_length
from workers.htm.sdr import pack_sparse, unpack
from workers.htm.state import refuse_state
from workers.numbers import divide_up

_MEMORY_STEPS = 2**15  # where each input is a sequence, the memory learns from about so many steps
_MAX_BYPASS_BITS = 4096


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
    rank: int = 0  # above 0, the cosine readout keeps only this many dimensions
    shapes: int = 1  # with a rank, the cosine readout keeps this many means of each class
    bypass: bool = False  # whether the readout gets the input's bits, and no pooler is built

    @property
    def columns(self) -> int:
        """The width of the codes that the readout gets."""
        if self.bypass:
            return _Bypass(self).width
        return math.prod(self.poolers[-1].column_shape)

    @property
    def template_bytes(self) -> int:
        """About how much memory each class takes."""
        weights = self.rank * self.shapes if self.rank and self.readout == "cosine" else self.columns
        return 4 * (weights + (self.columns * (self.memory.cells + 1) if self.memory else 0))

    def check(self, saving: bool = False) -> None:
        check_engine(self.engine, *self.poolers, *([self.memory] if self.memory else []), saving=saving)


@dataclass(frozen=True)
class Codes:
    """Sparse, with a row per input."""

    columns: np.ndarray
    cells: np.ndarray | None  # of each active column, its predicted cell or else one more that means "burst"
    points: np.ndarray | None = None  # the columns as a compact readout projects them

    def take(self, rows: np.ndarray | slice) -> "Codes":
        cells, points = (None if part is None else part[rows] for part in (self.cells, self.points))
        return Codes(self.columns[rows], cells, points)

    @staticmethod
    def join(parts: Sequence["Codes"]) -> "Codes":
        cells = [part.cells for part in parts if part.cells is not None]
        points = [part.points for part in parts if part.points is not None]
        return Codes(
            np.concatenate([part.columns for part in parts]),
            np.concatenate(cells) if cells else None,
            np.concatenate(points) if points else None,
        )


class _Bypass:
    """Stands in for the poolers, and passes on the input's active bits.

    Whitening costs the cube of the width, so for the cosine, runs of adjacent bits are merged into one.
    """

    def __init__(self, config: RegionConfig) -> None:
        self._bits = math.prod(config.poolers[0].input_shape)
        self._merged = divide_up(self._bits, _MAX_BYPASS_BITS) if config.readout == "cosine" else 1
        self.width = divide_up(self._bits, self._merged)

    def compute(self, inputs: np.ndarray) -> np.ndarray:
        dense = unpack(inputs, self._bits)
        merged = np.zeros((len(inputs), self.width), bool)
        for offset in range(self._merged):
            part = dense[:, offset :: self._merged]
            merged[:, : part.shape[1]] |= part
        counts = merged.sum(axis=1)
        codes = np.full((len(inputs), counts.max(initial=0)), -1, np.int32)
        codes[np.arange(codes.shape[1]) < counts[:, None]] = merged.nonzero()[1]
        return codes


class Region:
    """Call `learn` for each pass, `fit`, and then `add` the classes. `starts` marks where sequences begin."""

    def __init__(self, config: RegionConfig) -> None:
        self.config = config
        self._poolers = [] if config.bypass else [make_pooler(one, config.engine) for one in config.poolers]
        self._forget()

    def _forget(self) -> None:
        config, memory = self.config, self.config.memory
        self._readout = make_readout(
            config.readout, config.columns, config.shrinkage, config.rank, config.shapes
        )
        self._memory = make_memory(memory, config.engine) if memory else None
        self._cell_readout = NaiveBayes(config.columns * (memory.cells + 1)) if memory else None

    def __len__(self) -> int:
        return len(self._readout)

    def learn(self, inputs: np.ndarray) -> None:
        self.pool(inputs, learn=True)

    def pool(self, inputs: np.ndarray, learn: bool = False) -> np.ndarray:
        """Return the top pooler's active columns."""
        if self.config.bypass:
            return _Bypass(self.config).compute(inputs)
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
        """Pass the output of `pool` through the memory and the compact readout, where there are such."""
        cells = self._remember(self._memory, columns, starts, False) if self._memory else None
        points = self._readout.project(columns) if isinstance(self._readout, CompactCosine) else None
        return Codes(columns, cells, points)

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
        if isinstance(self._readout, CompactCosine) and codes.points is not None:
            self._readout.add_points(codes.points, labels)
        else:
            self._readout.add(codes.columns, labels)
        if self._cell_readout is not None and codes.cells is not None:
            self._cell_readout.add(codes.cells, labels)

    def remove(self, index: int) -> None:
        self._readout.remove(index)
        if self._cell_readout is not None:
            self._cell_readout.remove(index)

    def clear(self) -> None:
        """Remove every class, and keep what was learned."""
        self._readout.clear()
        if self._cell_readout is not None:
            self._cell_readout.clear()

    def score(self, codes: Codes, classes: np.ndarray | None = None) -> np.ndarray:
        """Score each code against every class, or against its own row of `classes`."""
        if isinstance(self._readout, CompactCosine) and codes.points is not None:
            scores = self._readout.score_points(codes.points, classes)
        else:
            scores = self._readout.score(codes.columns, classes)
        if self._cell_readout is not None and codes.cells is not None:
            scores *= 1 - self.config.memory_weight
            scores += self.config.memory_weight * self._cell_readout.score(codes.cells, classes)
        return scores

    @property
    def plain_templates(self) -> np.ndarray | None:
        """A row per class, where a score is just that row's product with a point of length 1."""
        is_plain = isinstance(self._readout, CompactCosine) and self.config.shapes == 1 and not self._memory
        return self._readout.templates if is_plain else None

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


def mix_scores(
    regions: Sequence[Region], codes: Sequence[Codes], shares: Sequence[float]
) -> Callable[[slice], np.ndarray]:
    """Return a function that scores some rows of the codes, by a share of each region's score for its own.

    The regions must know the same classes.
    """
    mixed = list(zip(regions, codes, shares, strict=True))
    templates = [region.plain_templates for region in regions if region.plain_templates is not None]
    points = [share * scale_to_unit_length(own.points) for _, own, share in mixed if own.points is not None]
    if len(templates) == len(points) == len(regions):
        # Side by side, they give the whole sum in one matrix product.
        all_points, all_templates = np.hstack(points), np.hstack(templates)
        return lambda rows: all_points[rows] @ all_templates.T
    return lambda rows: reduce(np.add, (share * region.score(own.take(rows)) for region, own, share in mixed))
