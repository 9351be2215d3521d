"""The built-in spatial pooler."""

import math

import numpy as np

from workers.files import Arrays
from workers.htm import pooler_kernels as kernels
from workers.htm.interface import PERMANENCE_TOLERANCE, PoolerConfig
from workers.htm.pooler_kernels import RANGE, TILE
from workers.htm.sdr import check_packed, pack, unpack
from workers.htm.state import MAX_STEPS, check_version, refuse_state, take_array
from workers.htm.topology import find_density, find_inhibition_radius, lay_out_fields
from workers.numbers import divide_up

_VERSION = 1
_BATCH_ROWS = 256  # their inputs and outputs stay in the cache while the groups take turns
_RADIUS_PERIOD = 50  # steps between updates of the inhibition radius
_MAX_BOOST = 1e25


class SpatialPooler:
    """In `state()`, each row of `permanences` starts where its column's field does; NaN is no synapse."""

    def __init__(self, config: PoolerConfig) -> None:
        self.config = config
        self._bits = math.prod(config.input_shape)
        self._fields = fields = lay_out_fields(config)
        count = len(fields.start)
        # Fields that wrap read from margins, which repeat the other end of the input.
        overhang = max(-fields.start.min(), (fields.start + fields.length).max() - self._bits, 0)
        self._margin = divide_up(int(overhang), 8) * 8
        start = fields.start + self._margin
        self._shifts = start % 8
        self._columns, self._tiles, size = _tile_columns(start, fields.length, config.groups)
        self._connections = np.zeros(size, np.uint8)

        span = int((self._columns["end"] - self._columns["first"]).max())
        self._permanences = _allocate_aligned(count, span * 8)
        middle = config.connected if config.initial is None else config.initial
        kernels.draw_permanences(
            self._permanences,
            np.stack([self._shifts, fields.length, fields.left, fields.breadth], axis=1),
            fields.width,
            config.potential_share,
            middle - config.spread,
            2 * config.spread,
            np.random.SeedSequence(config.seed).generate_state(2 * count).reshape(count, 2),
        )
        self._connected = np.float32(config.connected) - np.float32(PERMANENCE_TOLERANCE)
        kernels.connect(self._permanences, self._connections, self._columns, self._connected)
        if threshold := config.stimulus_threshold:
            kernels.bring_into_reach(
                self._permanences, self._connections, self._columns, self._connected, threshold
            )

        on = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
        self._changes = _allocate_aligned(256, 8)
        self._changes[:] = np.where(on, config.increment, -config.decrement)
        self._duty = np.zeros(count, np.float32)
        self._boost = np.ones(count + TILE, np.float32)
        self._density, self._steps = find_density(config), 0
        self._local = config.inhibition == "local"
        self._radius = self._find_radius() if self._local else max(config.column_shape)

    def compute(self, inputs: np.ndarray, learn: bool) -> np.ndarray:
        check_packed(inputs, self._bits)
        width = len(self._columns) if self._local else self.config.active
        outputs = np.full((len(inputs), width), -1, np.int32)
        adapts_radius = learn and self._local
        done = 0
        while done < len(inputs):
            rows = _RADIUS_PERIOD - self._steps % _RADIUS_PERIOD if adapts_radius else _BATCH_ROWS
            self._pool(self._to_bytes(inputs[done : done + rows]), outputs[done : done + rows], bool(learn))
            if adapts_radius and self._steps % _RADIUS_PERIOD == 0:
                self._radius = self._find_radius()
            done += rows
        return outputs

    def state(self) -> Arrays:
        return {
            "version": np.array(_VERSION),
            "permanences": self._export_permanences(),
            "duty_cycles": self._duty.copy(),
            "boost_factors": self._boost[:-TILE].copy(),
            "steps": np.array(self._steps),
            "inhibition_radius": np.array(self._radius),
        }

    def restore(self, state: Arrays) -> None:
        check_version(state, _VERSION)
        count, longest = len(self._columns), int(self._fields.length.max())
        permanences = take_array(state, "permanences", np.float32, (count, longest), 0, 1, allow_nan=True)
        if not np.isnan(permanences[np.arange(longest) >= self._fields.length[:, None]]).all():
            raise refuse_state("'permanences' has synapses outside their columns' fields")
        duty = take_array(state, "duty_cycles", np.float32, (count,), 0, 2)
        boost = take_array(state, "boost_factors", np.float32, (count,), 0, _MAX_BOOST)
        steps = take_array(state, "steps", np.int64, (), 0, MAX_STEPS)
        radius = take_array(state, "inhibition_radius", np.int64, (), 1, max(self.config.column_shape))

        self._duty, self._steps, self._radius = duty, int(steps), int(radius)
        self._boost[:-TILE] = np.abs(boost)  # the kernels order floats by their bits, so no -0.0
        self._permanences[:] = np.nan
        for shift in np.unique(self._shifts):
            chosen, length = self._shifts == shift, min(longest, self._permanences.shape[1] - shift)
            self._permanences[chosen, shift : shift + length] = permanences[chosen, :length]
        kernels.connect(self._permanences, self._connections, self._columns, self._connected)

    def _pool(self, inputs: np.ndarray, outputs: np.ndarray, learn: bool) -> None:
        config = self.config
        arguments = (
            inputs,
            outputs,
            self._permanences,
            self._connections,
            self._duty,
            self._boost,
            self._columns,
            self._tiles,
            self._changes,
            self._connected,
            config.stimulus_threshold,
            self._density,
            config.boost_strength,
            config.duty_period,
            self._steps,
            learn,
        )
        if self._local:
            kernels.pool_locally(*arguments, config.column_shape[-1], self._radius, config.wrap)
        else:
            kernels.pool_globally(*arguments)
        self._steps += len(inputs) * learn

    def _to_bytes(self, packed: np.ndarray) -> np.ndarray:
        """Return the rows as bytes, between their margins."""
        data = np.ascontiguousarray(packed).view(np.uint8)
        if not self._margin:
            return data
        if self._bits % 8:
            places = np.arange(-self._margin, self._bits + self._margin) % self._bits
            return pack(unpack(packed, self._bits)[:, places]).view(np.uint8)
        size, margin = self._bits // 8, self._margin // 8
        return np.concatenate([data[:, size - margin : size], data[:, :size], data[:, :margin]], axis=1)

    def _export_permanences(self) -> np.ndarray:
        longest = int(self._fields.length.max())
        permanences = np.full((len(self._columns), longest), np.nan, np.float32)
        for shift in np.unique(self._shifts):
            chosen = self._shifts == shift
            part = self._permanences[chosen, shift : shift + longest]
            permanences[chosen, : part.shape[1]] = part
        return permanences

    def _find_radius(self) -> int:
        return find_inhibition_radius(
            self.config, self._fields, self._export_permanences() >= self._connected
        )


def _tile_columns(start: np.ndarray, length: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the ranges of the columns and of each group's tiles, and how many bytes the connections take."""
    columns = np.empty(len(start), RANGE)
    columns["first"], columns["end"] = start // 8, divide_up(start + length, 8)
    lanes = np.arange(len(start)) % (len(start) // groups) % TILE
    leaders = np.flatnonzero(lanes == 0)
    tiles = np.empty(len(leaders), RANGE)
    tiles["first"] = np.minimum.reduceat(columns["first"], leaders)
    tiles["end"] = np.maximum.reduceat(columns["end"], leaders)
    sizes = (tiles["end"] - tiles["first"]) * TILE
    tiles["offset"] = np.cumsum(sizes) - sizes
    tile_of = tiles[np.cumsum(lanes == 0) - 1]
    columns["offset"] = tile_of["offset"] + (columns["first"] - tile_of["first"]) * TILE + lanes
    return columns, tiles.reshape(groups, -1), int(sizes.sum())


def _allocate_aligned(rows: int, length: int) -> np.ndarray:
    """An empty float32 array that starts on a cache line, so that no vector in it straddles two."""
    spare = np.empty(rows * length + 16, np.float32)
    skip = -spare.ctypes.data % 64 // 4
    return spare[skip : skip + rows * length].reshape(rows, length)
