"""htm.core's SpatialPooler and TemporalMemory behind the engine interface."""

import importlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from workers.errors import UserError
from workers.files import Arrays
from workers.htm.interface import MemoryConfig, MemoryOutput, PoolerConfig
from workers.htm.sdr import check_packed, unpack
from workers.htm.topology import find_density, lay_out_fields, longest_field, window_bits, window_starts

_MAX_FIELD_BITS = 2**16 - 1  # htm.core counts a column's synapses in 16 bits
_MAX_COLUMNS = 2**14  # htm.core's set-up time grows with their square, and never ends for one column
_BATCH_ROWS = 256


def import_bindings() -> tuple[Any, Any]:
    """Return htm.core's SDR class and its module of algorithms."""
    try:
        return importlib.import_module("htm.bindings.sdr").SDR, importlib.import_module(
            "htm.bindings.algorithms"
        )
    except ImportError as error:
        raise UserError(
            f"engine=htm.core needs the htm.core library, which cannot be imported here ({error}). "
            "Build it from source, on every node, as https://github.com/htm-community/htm.core describes "
            "(the package 'htm' that pip finds is unrelated), or use --set engine=builtin."
        ) from error


def check_expressible(config: PoolerConfig | MemoryConfig, saving: bool) -> None:
    if isinstance(config, MemoryConfig):
        if saving:
            raise _refuse_saving()
        return
    size = math.prod(config.column_shape) // config.groups
    if not 2 <= size <= _MAX_COLUMNS:
        raise UserError(
            f"engine=htm.core needs from 2 to {_MAX_COLUMNS:,} columns in a group; got {size:,}. "
            "Change columns or groups, or use --set engine=builtin."
        )
    if longest_field(config) > _MAX_FIELD_BITS:
        raise UserError(
            f"engine=htm.core cannot express fields of {longest_field(config):,} bits; its limit is "
            f"{_MAX_FIELD_BITS:,}. Lower field_bits or potential_radius, or use --set engine=builtin."
        )


def _refuse_saving() -> UserError:
    return UserError(
        "engine=htm.core cannot save or load a temporal memory, because it offers its state only in formats "
        "that are unsafe to read from a file. Use --set engine=builtin."
    )


class CorePooler:
    """One of htm.core's poolers for each group.

    They start from the built-in engine's potential pools and permanences, so a seed means the same on both.
    State has the same format too, and the built-in pooler draws and validates it.
    """

    def __init__(self, config: PoolerConfig) -> None:
        from workers.htm.pooler import SpatialPooler

        self.config = config
        self._sdr, algorithms = import_bindings()
        self._fields, self._starts, self._window = (
            lay_out_fields(config),
            window_starts(config),
            window_bits(config),
        )
        self.input_shape = [self._window] if config.groups > 1 else list(config.input_shape)
        self.column_shape = [config.column_shape[0] // config.groups, *config.column_shape[1:]]
        self._size = math.prod(self.column_shape)
        self.poolers = [
            algorithms.SpatialPooler(
                inputDimensions=self.input_shape,
                columnDimensions=self.column_shape,
                potentialRadius=0,  # its own pools are replaced, so let them be quick to build
                potentialPct=1.0,
                globalInhibition=config.inhibition == "global",
                localAreaDensity=float(find_density(config)),
                numActiveColumnsPerInhArea=0,
                synPermInactiveDec=config.decrement,
                synPermActiveInc=config.increment,
                synPermConnected=config.connected,
                minPctOverlapDutyCycle=0.0,
                dutyCyclePeriod=config.duty_period,
                boostStrength=config.boost_strength,
                seed=1,
                wrapAround=config.wrap,
            )
            for _ in range(config.groups)
        ]
        self._install(SpatialPooler(config).state())

    def compute(self, inputs: np.ndarray, learn: bool) -> np.ndarray:
        config, bits = self.config, math.prod(self.config.input_shape)
        check_packed(inputs, bits)
        width = self._size if config.inhibition == "local" else config.active
        outputs, filled = np.full((len(inputs), width), -1, np.int32), [0] * len(inputs)
        seen, active = self._sdr(self.input_shape), self._sdr(self.column_shape)
        for first in range(0, len(inputs), _BATCH_ROWS):
            dense = unpack(inputs[first : first + _BATCH_ROWS], bits)
            for group, (pooler, start) in enumerate(zip(self.poolers, self._starts, strict=True)):
                for row, window in enumerate(dense[:, start : start + self._window], first):
                    seen.sparse = window.nonzero()[0]
                    pooler.compute(seen, bool(learn), active)
                    winners = np.sort(active.sparse) + group * self._size
                    outputs[row, filled[row] : filled[row] + len(winners)] = winners
                    filled[row] += len(winners)
        self._steps += len(inputs) * bool(learn)
        for pooler in self.poolers:
            # htm.core counts inference as steps too, which would affect learning.
            pooler.setIterationNum(self._steps % 2**32)
        return outputs

    def state(self) -> Arrays:
        permanences = np.full((len(self._fields.start), self._fields.length.max()), np.nan, np.float32)
        for column, pooler, number, places in self._list_columns():
            values, potential = np.zeros(self._window, np.float32), np.zeros(self._window, np.uint32)
            pooler.getPermanence(number, values)
            pooler.getPotential(number, potential)
            permanences[column, : len(places)] = np.where(potential[places], values[places], np.nan)
        duty, boost = np.zeros((2, self.config.groups, self._size), np.float32)
        for group, pooler in enumerate(self.poolers):
            pooler.getActiveDutyCycles(duty[group])
            pooler.getBoostFactors(boost[group])
        local, widest = self.config.inhibition == "local", max(self.config.column_shape)
        return {
            "version": self._version,
            "permanences": permanences,
            "duty_cycles": duty.ravel(),
            "boost_factors": boost.ravel(),
            "steps": np.array(self._steps),
            "inhibition_radius": np.array(
                min(self.poolers[0].getInhibitionRadius(), widest) if local else widest
            ),
        }

    def restore(self, state: Arrays) -> None:
        from workers.htm.pooler import SpatialPooler

        checker = SpatialPooler(self.config)
        checker.restore(state)
        self._install(checker.state())

    def _install(self, state: Arrays) -> None:
        for column, pooler, number, places in self._list_columns():
            values = np.full(self._window, np.nan, np.float32)
            values[places] = state["permanences"][column, : len(places)]
            pooler.setPotential(number, (~np.isnan(values)).astype(np.uint32))
            pooler.setPermanence(number, np.nan_to_num(values))
        self._version, self._steps = state["version"], int(state["steps"])
        for group, pooler in enumerate(self.poolers):
            columns = slice(group * self._size, (group + 1) * self._size)
            pooler.setActiveDutyCycles(state["duty_cycles"][columns])
            pooler.setBoostFactors(state["boost_factors"][columns])
            pooler.setStimulusThreshold(self.config.stimulus_threshold)
            pooler.setIterationNum(self._steps % 2**32)
            if self.config.inhibition == "local":
                pooler.setInhibitionRadius(int(state["inhibition_radius"]))

    def _list_columns(self) -> Iterator[tuple[int, Any, int, np.ndarray]]:
        """Yield each column, its pooler, its number there, and its field's places in that pooler's input."""
        for column, (start, length) in enumerate(zip(self._fields.start, self._fields.length, strict=True)):
            group, number = divmod(column, self._size)
            yield (
                column,
                self.poolers[group],
                number,
                (start - self._starts[group] + np.arange(length)) % self._window,
            )


class CoreMemory:
    """htm.core's temporal memory. Its random choices are its own."""

    def __init__(self, config: MemoryConfig) -> None:
        self.config = config
        self._sdr, algorithms = import_bindings()
        self.memory = algorithms.TemporalMemory(
            columnDimensions=[config.columns],
            cellsPerColumn=config.cells,
            activationThreshold=config.activation_threshold,
            initialPermanence=config.initial,
            connectedPermanence=config.connected,
            minThreshold=config.min_threshold,
            maxNewSynapseCount=config.new_synapses,
            permanenceIncrement=config.increment,
            permanenceDecrement=config.decrement,
            predictedSegmentDecrement=config.punishment,
            seed=config.seed % (2**31 - 1) + 1,  # to htm.core, 0 means a random seed
            maxSegmentsPerCell=config.max_segments,
            maxSynapsesPerSegment=config.max_synapses,
            checkInputs=False,
            anomalyMode=algorithms.ANMode.DISABLED,
        )

    def compute(self, columns: np.ndarray, learn: bool, resets: np.ndarray | None = None) -> MemoryOutput:
        from workers.htm.memory import check_steps

        columns, resets = check_steps(self.config, columns, resets)
        predicted, active = np.full(columns.shape, -1, np.int32), self._sdr([self.config.columns])
        lowest = np.full(self.config.columns, -1, np.int32)
        for step, row in enumerate(columns):
            if resets[step]:
                self.memory.reset()
            active.sparse = present = row[row >= 0]
            self.memory.activateDendrites(bool(learn))
            cells = np.sort(self.memory.getPredictiveCells().sparse)
            foreseen, first = np.unique(cells // self.config.cells, return_index=True)
            lowest[foreseen] = cells[first]
            predicted[step, : len(present)] = lowest[present]
            lowest[foreseen] = -1
            self.memory.activateCells(active, bool(learn))
        counts = (columns >= 0).sum(axis=1)
        bursts = counts - (predicted >= 0).sum(axis=1)
        return MemoryOutput((bursts / np.maximum(counts, 1)).astype(np.float32), predicted)

    def state(self) -> Arrays:
        raise _refuse_saving()

    def restore(self, state: Arrays) -> None:
        raise _refuse_saving()
