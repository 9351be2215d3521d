"""Which input bits each column of a pooler may connect to."""

import math
from dataclasses import dataclass

import numpy as np

from workers.htm.interface import PoolerConfig


@dataclass(frozen=True)
class Fields:
    """Each column's field: `length` adjacent input bits from `start`, which wrapping can take past an end.

    In a 2-D input these are whole rows of `width` bits, of which the column sees `breadth` from `left` on,
    going round. A 1-D input has a width of 1.
    """

    start: np.ndarray
    length: np.ndarray
    left: np.ndarray
    breadth: np.ndarray
    width: int


def find_density(config: PoolerConfig) -> np.float32:
    """The share of the columns that win, rounded so that it never stands for one winner too few."""
    size, wanted = math.prod(config.column_shape) // config.groups, config.active // config.groups
    density = np.float32(wanted / size)
    return density if density * np.float32(size) >= wanted else np.nextafter(density, np.float32(1))


def window_bits(config: PoolerConfig) -> int:
    """How many input bits a group sees."""
    if config.groups > 1 and config.field_bits is not None:
        return config.field_bits
    return math.prod(config.input_shape)


def window_starts(config: PoolerConfig) -> np.ndarray:
    """The first input bit of each group's window."""
    last = (math.prod(config.input_shape) - window_bits(config)) // config.field_step
    return np.rint(np.linspace(0, last, config.groups)).astype(np.int64) * config.field_step


def longest_field(config: PoolerConfig) -> int:
    """An upper bound, in bits, found without building anything."""
    bits, width = window_bits(config), math.prod(config.input_shape[1:])
    return bits if config.potential_radius is None else min(bits, (2 * config.potential_radius + 1) * width)


def lay_out_fields(config: PoolerConfig) -> Fields:
    width, across = math.prod(config.input_shape[1:]), math.prod(config.column_shape[1:])
    down = config.column_shape[0] // config.groups
    top, height = _cover_axis(config, window_bits(config) // width, down)
    left, breadth = _cover_axis(config, width, across)
    start = window_starts(config)[:, None] + np.repeat(top * width, across)
    return Fields(
        start=start.ravel(),
        length=np.tile(np.repeat(height * width, across), config.groups),
        left=np.tile(left % width, config.column_shape[0]),
        breadth=np.tile(breadth, config.column_shape[0]),
        width=width,
    )


def _cover_axis(config: PoolerConfig, inputs: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first input and the number of inputs of each column along one axis."""
    radius = config.potential_radius
    if radius is None or radius >= inputs or (config.wrap and 2 * radius + 1 >= inputs):
        return np.zeros(columns, np.int64), np.full(columns, inputs, np.int64)
    centres = (2 * np.arange(columns, dtype=np.int64) + 1) * inputs // (2 * columns)
    first, end = centres - radius, centres + radius + 1
    if not config.wrap:
        first, end = np.maximum(first, 0), np.minimum(end, inputs)
    return first, end - first


def find_inhibition_radius(config: PoolerConfig, fields: Fields, connected: np.ndarray) -> int:
    """Half the mean span of the columns' connected synapses, in columns, and at least 1.

    `connected` has a row for each column, from the start of its field.
    """
    columns, rows = len(connected), config.input_shape[0]
    boxes = connected.reshape(columns, -1, fields.width)
    down = (fields.start[:, None] // fields.width + np.arange(boxes.shape[1])) % rows
    axes = [(boxes.any(axis=2), down), (boxes.any(axis=1), np.arange(fields.width))]
    spans = [
        np.maximum(np.where(used, places, -1).max(axis=1) - np.where(used, places, 2**40).min(axis=1) + 1, 0)
        for used, places in axes[: len(config.input_shape)]
    ]
    diameter = np.mean(spans) * np.mean(np.divide(config.column_shape, config.input_shape))
    return int(min(max(1.0, (diameter - 1) / 2) + 0.5, max(config.column_shape)))
