"""The built-in temporal memory."""

import numpy as np

from workers.errors import UserError
from workers.files import Arrays
from workers.htm import memory_kernels as kernels
from workers.htm.interface import PERMANENCE_TOLERANCE, MemoryConfig, MemoryOutput
from workers.htm.limits import MAX_MEMORY_SYNAPSES
from workers.htm.segments import ACTIVE, CELL, HEAD, SEGMENT, SYNAPSE, WINNER
from workers.htm.state import MAX_STEPS, check_version, refuse_state, take_array

_VERSION = 1
_MAX_TARGETS = 2**32 - 1


class TemporalMemory:
    """In `state()`, segments are ordered by cell and then by age, and their synapses follow in that order."""

    def __init__(self, config: MemoryConfig) -> None:
        self.config = config
        self._head = np.zeros(1, HEAD)
        for name in set(HEAD.names or ()) & set(vars(config)):
            self._head[name] = getattr(config, name)
        self._head["tolerance"] = PERMANENCE_TOLERANCE
        self._head["connected"] -= self._head["tolerance"]
        self._head["listed"] = 0 if self._head["punishment"][0] else self._head["connected"]
        self._per_column = np.zeros((3, config.columns), np.uint32)
        none = np.zeros(0, np.int64)
        self._install(np.zeros(1, SEGMENT), np.zeros(0, SYNAPSE), none, none)

    def compute(self, columns: np.ndarray, learn: bool, resets: np.ndarray | None = None) -> MemoryOutput:
        columns, resets = check_steps(self.config, columns, resets)
        anomaly, predicted = np.empty(len(columns), np.float32), np.full(columns.shape, -1, np.int32)
        done = 0
        while True:
            done += kernels.step_through(
                columns[done:],
                resets[done:],
                bool(learn),
                anomaly[done:],
                predicted[done:],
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
                return MemoryOutput(anomaly, predicted)
            self._make_room()

    def state(self) -> Arrays:
        head = self._head[0]
        segments = self._segments[1 : head["segments"]]
        segments = segments[segments["born"] >= 0]
        segments = segments[np.lexsort((segments["born"], segments["cell"]))]
        sizes = segments["size"].astype(np.int64)
        synapses = self._synapses[
            np.repeat(segments["start"] - _find_starts(sizes), sizes) + np.arange(sizes.sum())
        ]
        return {
            "version": np.array(_VERSION),
            "steps": np.array(head["step"]),
            "active_cells": self._per_cell[0, : head["active"]].astype(np.int32),
            "winner_cells": self._per_cell[1, : head["winners"]].astype(np.int32),
            "segment_cells": segments["cell"].astype(np.int32),
            "segment_born": segments["born"].copy(),
            "segment_sizes": sizes.astype(np.int32),
            "synapse_sources": synapses["source"].astype(np.int32),
            "synapse_permanences": synapses["permanence"].copy(),
        }

    def restore(self, state: Arrays) -> None:
        check_version(state, _VERSION)
        config = self.config
        last = config.columns * config.cells - 1
        steps = int(take_array(state, "steps", np.int64, (), 0, MAX_STEPS))
        active = take_array(state, "active_cells", np.int64, (None,), 0, last)
        winners = take_array(state, "winner_cells", np.int64, (None,), 0, last)
        if (
            (np.diff(active) <= 0).any()
            or (np.diff(winners) <= 0).any()
            or not np.isin(winners, active).all()
        ):
            raise refuse_state(
                "'active_cells' and 'winner_cells' must ascend, and the winners must be active"
            )

        owners = take_array(state, "segment_cells", np.int64, (None,), 0, last)
        born = take_array(state, "segment_born", np.int64, owners.shape, 0, steps - 1)
        if ((np.diff(owners) < 0) | ((np.diff(owners) == 0) & (np.diff(born) <= 0))).any():
            raise refuse_state("the segments are not ordered by cell and age")
        if np.bincount(owners).max(initial=0) > config.max_segments:
            raise refuse_state(f"a cell has more than {config.max_segments} segments")
        sizes = take_array(state, "segment_sizes", np.int64, owners.shape, 0, config.max_synapses)
        if sizes.sum() > MAX_MEMORY_SYNAPSES:
            raise refuse_state(f"there are more than {MAX_MEMORY_SYNAPSES:,} synapses")
        sources = take_array(state, "synapse_sources", np.int64, (int(sizes.sum()),), 0, last)
        pairs = np.sort(np.repeat(np.arange(len(sizes)) * (last + 1), sizes) + sources)
        if (np.diff(pairs) == 0).any():
            raise refuse_state("a segment has two synapses from one cell")

        segments = np.zeros(len(owners) + 1, SEGMENT)
        real = segments[1:]
        real["cell"], real["born"], real["start"] = owners, born, _find_starts(sizes)
        real["size"] = real["room"] = sizes
        real["next"] = np.where(np.diff(owners, prepend=-1) == 0, np.arange(len(owners)), 0)
        synapses = np.zeros(len(sources), SYNAPSE)
        synapses["source"] = sources
        synapses["permanence"] = take_array(state, "synapse_permanences", np.float32, sources.shape, 0, 1)
        self._head["step"] = steps
        self._install(segments, synapses, active, winners)

    def _install(
        self, segments: np.ndarray, synapses: np.ndarray, active: np.ndarray, winners: np.ndarray
    ) -> None:
        """Take over tightly packed segments and synapses, and derive the rest from them."""
        head, count = self._head[0], self.config.columns * self.config.cells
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
        self._per_cell[0, : len(active)], self._per_cell[1, : len(winners)] = active, winners
        self._flags[active], self._flags[winners] = ACTIVE, ACTIVE | WINNER
        head["active"], head["winners"], head["free"] = len(active), len(winners), 0
        head["segments"], head["synapses"], head["targets"] = len(segments), len(synapses), len(sources)

    def _make_room(self) -> None:
        head = self._head[0]
        self._synapses = _enlarge(self._synapses, head["need_synapses"], MAX_MEMORY_SYNAPSES)
        self._targets = _enlarge(self._targets, head["need_targets"], _MAX_TARGETS)
        self._segments = _enlarge(self._segments, head["need_segments"], MAX_MEMORY_SYNAPSES)
        self._per_segment = np.zeros((3, len(self._segments)), np.uint32)


def check_steps(
    config: MemoryConfig, columns: np.ndarray, resets: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a memory's inputs as int32 and booleans, given that they are what `Memory.compute` takes."""
    if columns.dtype != np.int32:
        columns = np.clip(columns.astype(np.int64, casting="same_kind"), -2, config.columns).astype(np.int32)
    columns = np.ascontiguousarray(columns)
    if columns.ndim != 2 or not kernels.is_sparse(columns, config.columns):
        raise ValueError(f"Each row must hold ascending columns below {config.columns}, padded with -1.")
    resets = np.zeros(len(columns), bool) if resets is None else np.ascontiguousarray(resets, bool)
    if resets.shape != (len(columns),):
        raise ValueError(f"{len(columns)} rows need as many resets; got the shape {resets.shape}.")
    return columns, resets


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
