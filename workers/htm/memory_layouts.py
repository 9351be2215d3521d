"""The two ways in which a temporal memory keeps its segments. Their results and saved states are the same."""

from dataclasses import dataclass, field

import numpy as np

from workers.errors import UserError
from workers.htm import memory_kernels, table_kernels
from workers.htm.interface import PERMANENCE_TOLERANCE, MemoryConfig, MemoryOutput
from workers.htm.limits import MAX_MEMORY_SYNAPSES
from workers.htm.segments import ACTIVE, CELL, HEAD, SEGMENT, SYNAPSE, WINNER
from workers.htm.table_kernels import AHEAD, BLOCK_WORDS, LANES, SLOT
from workers.numbers import divide_up

_MAX_TARGETS = 2**32 - 1
# A table's step takes longer the more slots it has, used or not. Above about these sizes, lists are faster.
# They have less to do without punishment.
_MAX_TABLE_BITS, _MAX_TABLE_BITS_WITH_PUNISHMENT = 2**22, 2**25


def _nothing() -> np.ndarray:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Contents:
    """What a memory has learned. Segments are ordered by cell and age, and their synapses follow suit."""

    steps: int = 0
    active: np.ndarray = field(default_factory=_nothing)  # Cells, ascending.
    winners: np.ndarray = field(default_factory=_nothing)
    owners: np.ndarray = field(default_factory=_nothing)  # For each segment.
    born: np.ndarray = field(default_factory=_nothing)
    sizes: np.ndarray = field(default_factory=_nothing)
    sources: np.ndarray = field(default_factory=_nothing)  # For each synapse.
    permanences: np.ndarray = field(default_factory=_nothing)


def fits_in_table(config: MemoryConfig) -> bool:
    cells = config.columns * config.cells
    has_short_segments = max(config.max_synapses, config.min_threshold) <= LANES
    most_bits = _MAX_TABLE_BITS_WITH_PUNISHMENT if config.punishment else _MAX_TABLE_BITS
    return has_short_segments and cells * cells * config.max_segments <= most_bits


class SegmentTable:
    """A fixed place for every segment that a small memory may grow. See `table_kernels`."""

    def __init__(self, config: MemoryConfig, contents: Contents) -> None:
        self._head, self._max_segments = _make_head(config, contents), config.max_segments
        cells = config.columns * config.cells
        count = cells * config.max_segments
        self._slots = np.zeros(count, SLOT)
        self._slots["cell"] = np.arange(count) // config.max_segments
        self._sources = np.zeros((count, LANES), np.int32)
        self._permanences = np.zeros((count, LANES), np.float32)
        self._reach = np.zeros((cells + 1, BLOCK_WORDS * divide_up(count, 64 * BLOCK_WORDS)), np.int64)
        self._lists = np.zeros((table_kernels.LISTS, count + self._reach.shape[1] + AHEAD), np.int64)

        owners = contents.owners.astype(np.int64)
        slots = owners * config.max_segments + np.arange(len(owners)) - np.searchsorted(owners, owners)
        self._slots["is_used"][slots] = True
        self._slots["born"][slots], self._slots["size"][slots] = contents.born, contents.sizes
        rows, lanes = np.repeat(slots, contents.sizes), _number_within(contents.sizes)
        self._sources[rows, lanes], self._permanences[rows, lanes] = (
            contents.sources + 1,
            contents.permanences,
        )
        np.bitwise_or.at(self._reach, (contents.sources + 1, rows // 64), np.int64(1) << rows % 64)
        self._lists[0, : len(contents.active)] = contents.active
        self._lists[1, : len(contents.winners)] = contents.winners

    def step_through(
        self, columns: np.ndarray, resets: np.ndarray, learn: bool, output: MemoryOutput
    ) -> None:
        table_kernels.step_through(
            columns,
            resets,
            learn,
            output.anomaly,
            output.predicted_cells,
            self._head,
            self._slots,
            self._sources,
            self._permanences,
            self._reach,
            self._lists,
        )

    def read_contents(self) -> Contents:
        head, slots = self._head[0], np.flatnonzero(self._slots["is_used"])
        slots = slots[np.lexsort((self._slots["born"][slots], slots // self._max_segments))]
        is_synapse = self._sources[slots] > 0
        return Contents(
            steps=int(head["step"]),
            active=self._lists[0, : head["active"]],
            winners=self._lists[1, : head["winners"]],
            owners=slots // self._max_segments,
            born=self._slots["born"][slots],
            sizes=self._slots["size"][slots],
            sources=self._sources[slots][is_synapse] - 1,
            permanences=self._permanences[slots][is_synapse],
        )


class SegmentLists:
    """Lists that grow with what is learned, for a memory of any size. See `segments`."""

    def __init__(self, config: MemoryConfig, contents: Contents) -> None:
        self._head = _make_head(config, contents)
        head, count = self._head[0], config.columns * config.cells
        head["listed"] = 0 if head["punishment"] else head["connected"]

        segments = np.zeros(len(contents.owners) + 1, SEGMENT)
        real = segments[1:]
        real["cell"], real["born"] = contents.owners, contents.born
        real["start"] = _find_starts(contents.sizes)
        real["size"] = real["room"] = contents.sizes
        real["next"] = np.where(np.diff(contents.owners, prepend=-1) == 0, np.arange(len(real)), 0)
        synapses = np.zeros(len(contents.sources), SYNAPSE)
        synapses["source"], synapses["permanence"] = contents.sources, contents.permanences

        listed = synapses["permanence"] >= head["listed"]
        indices, owners, sources = np.arange(len(segments)), segments["cell"][1:], synapses["source"][listed]
        self._segments, self._synapses, self._cells = segments, synapses, np.zeros(count, CELL)
        self._cells["size"] = self._cells["room"] = sizes = np.bincount(sources, minlength=count)
        self._cells["start"] = _find_starts(sizes)
        self._cells["segments"] = np.bincount(owners, minlength=count)
        np.maximum.at(self._cells["newest"], owners, indices[1:].astype(np.uint32))
        targets = 2 * np.repeat(indices, segments["size"]) + (synapses["permanence"] >= head["connected"])
        self._targets = targets[listed][np.argsort(sources)].astype(np.uint32)
        self._per_segment = np.zeros((3, len(segments)), np.uint32)
        self._per_cell, self._flags = np.zeros((3, count), np.uint32), np.zeros(count, np.uint8)
        self._per_cell[0, : len(contents.active)], self._per_cell[1, : len(contents.winners)] = (
            contents.active,
            contents.winners,
        )
        self._flags[contents.active], self._flags[contents.winners] = ACTIVE, ACTIVE | WINNER
        self._per_column = np.zeros((3, config.columns), np.uint32)
        head["segments"], head["synapses"], head["targets"] = len(segments), len(synapses), len(sources)

    def step_through(
        self, columns: np.ndarray, resets: np.ndarray, learn: bool, output: MemoryOutput
    ) -> None:
        done = 0
        while True:
            done += memory_kernels.step_through(
                columns[done:],
                resets[done:],
                learn,
                output.anomaly[done:],
                output.predicted_cells[done:],
                self._head,
                self._cells,
                self._segments,
                self._synapses,
                self._targets,
                self._flags,
                self._per_cell,
                self._per_column,
                self._per_segment,
            )
            if done == len(columns):
                return
            self._make_room()

    def read_contents(self) -> Contents:
        head = self._head[0]
        segments = self._segments[1 : head["segments"]]
        segments = segments[segments["born"] >= 0]
        segments = segments[np.lexsort((segments["born"], segments["cell"]))]
        sizes = segments["size"].astype(np.int64)
        synapses = self._synapses[np.repeat(segments["start"], sizes) + _number_within(sizes)]
        return Contents(
            steps=int(head["step"]),
            active=self._per_cell[0, : head["active"]],
            winners=self._per_cell[1, : head["winners"]],
            owners=segments["cell"],
            born=segments["born"],
            sizes=sizes,
            sources=synapses["source"],
            permanences=synapses["permanence"],
        )

    def _make_room(self) -> None:
        head = self._head[0]
        self._synapses = _enlarge(self._synapses, head["need_synapses"], MAX_MEMORY_SYNAPSES)
        self._targets = _enlarge(self._targets, head["need_targets"], _MAX_TARGETS)
        self._segments = _enlarge(self._segments, head["need_segments"], MAX_MEMORY_SYNAPSES)
        self._per_segment = np.zeros((3, len(self._segments)), np.uint32)


def _make_head(config: MemoryConfig, contents: Contents) -> np.ndarray:
    head = np.zeros(1, HEAD)
    for name in set(HEAD.names or ()) & set(vars(config)):
        head[name] = getattr(config, name)
    head["tolerance"] = PERMANENCE_TOLERANCE
    head["connected"] -= head["tolerance"]
    head["step"], head["active"], head["winners"] = (
        contents.steps,
        len(contents.active),
        len(contents.winners),
    )
    return head


def _number_within(sizes: np.ndarray) -> np.ndarray:
    """Count from 0 in each of consecutive runs of these sizes."""
    return np.arange(sizes.sum()) - np.repeat(_find_starts(sizes), sizes)


def _find_starts(sizes: np.ndarray) -> np.ndarray:
    return np.cumsum(sizes) - sizes


def _enlarge(arena: np.ndarray, need: int, limit: int) -> np.ndarray:
    if need <= len(arena):
        return arena
    if need > limit:
        raise UserError(
            f"The temporal memory has outgrown its limit of {MAX_MEMORY_SYNAPSES:,} synapses. "
            "Lower its segments per cell or synapses per segment, or raise its punishment."
        )
    larger = np.zeros(min(2 * int(need), limit), arena.dtype)
    larger.view(np.uint8)[: arena.nbytes] = arena.view(np.uint8)
    return larger
