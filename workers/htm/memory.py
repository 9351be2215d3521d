"""The built-in temporal memory."""

import numpy as np

from workers.files import Arrays
from workers.htm.interface import MemoryConfig, MemoryOutput
from workers.htm.limits import MAX_MEMORY_SYNAPSES
from workers.htm.memory_kernels import is_sparse
from workers.htm.memory_layouts import Contents, SegmentLists, SegmentTable, fits_in_table
from workers.htm.state import MAX_STEPS, check_version, refuse_state, take_array

_VERSION = 1


class TemporalMemory:
    """In `state()`, segments are ordered by cell and then by age, and their synapses follow in that order."""

    def __init__(self, config: MemoryConfig) -> None:
        self.config = config
        self._install(Contents())

    def compute(self, columns: np.ndarray, learn: bool, resets: np.ndarray | None = None) -> MemoryOutput:
        columns, resets = check_steps(self.config, columns, resets)
        output = MemoryOutput(np.empty(len(columns), np.float32), np.full(columns.shape, -1, np.int32))
        self._layout.step_through(columns, resets, bool(learn), output)
        return output

    def state(self) -> Arrays:
        contents = self._layout.read_contents()
        return {
            "version": np.array(_VERSION),
            "steps": np.array(contents.steps, np.int64),
            "active_cells": contents.active.astype(np.int32),
            "winner_cells": contents.winners.astype(np.int32),
            "segment_cells": contents.owners.astype(np.int32),
            "segment_born": contents.born.copy(),
            "segment_sizes": contents.sizes.astype(np.int32),
            "synapse_sources": contents.sources.astype(np.int32),
            "synapse_permanences": contents.permanences.copy(),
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

        permanences = take_array(state, "synapse_permanences", np.float32, sources.shape, 0, 1)
        self._install(Contents(steps, active, winners, owners, born, sizes, sources, permanences))

    def _install(self, contents: Contents) -> None:
        layout = SegmentTable if fits_in_table(self.config) else SegmentLists
        self._layout = layout(self.config, contents)


def check_steps(
    config: MemoryConfig, columns: np.ndarray, resets: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a memory's inputs as int32 and booleans, given that they are what `Memory.compute` takes."""
    if columns.dtype != np.int32:
        columns = np.clip(columns.astype(np.int64, casting="same_kind"), -2, config.columns).astype(np.int32)
    columns = np.ascontiguousarray(columns)
    if columns.ndim != 2 or not is_sparse(columns, config.columns):
        raise ValueError(f"Each row must hold ascending columns below {config.columns}, padded with -1.")
    resets = np.zeros(len(columns), bool) if resets is None else np.ascontiguousarray(resets, bool)
    if resets.shape != (len(columns),):
        raise ValueError(f"{len(columns)} rows need as many resets; got the shape {resets.shape}.")
    return columns, resets
