"""Numbers to packed bits."""

import math
from typing import Any

import numpy as np
from numba import int64
from numpy.typing import ArrayLike

from workers.errors import UserError
from workers.htm.sdr import count_words
from workers.htm.simd import address, advance
from workers.jit import kernel, reads, writes

_BATCH_VALUES = 2**16


def encode_scalars(values: np.ndarray, low: ArrayLike, high: ArrayLike, size: int, active: int) -> np.ndarray:
    """Encode values of shape (rows, n), each as `active` adjacent bits among `size` of its own.

    The run lies at the start for `low` and below, at the end for `high` and above, and at the nearest place
    between, the upper on a tie. `low` and `high` are scalars or have one entry per value. NaN sets no bit.
    """
    if not 1 <= active <= size:
        raise UserError(f"An encoder's active bits must be from 1 to its size, {size}; got {active}.")
    return _encode(np.asarray(values), np.atleast_2d(low), np.atleast_2d(high), size, active)


def encode_image(signal: np.ndarray, low: ArrayLike, high: ArrayLike, levels: int) -> np.ndarray:
    """Draw each row of shape (width,) as an image of shape (width, levels), with one pixel per sample.

    The levels span `low` to `high`, which are scalars or have one entry per row. A sample takes the nearest
    level, the upper on a tie. NaN sets no bit.
    """
    if levels < 1:
        raise UserError(f"An image needs at least 1 level; got {levels}.")
    return _encode(np.asarray(signal), np.reshape(low, (-1, 1)), np.reshape(high, (-1, 1)), levels, 1)


def _encode(values: np.ndarray, low: np.ndarray, high: np.ndarray, size: int, active: int) -> np.ndarray:
    rows, count = values.shape
    low = low.astype(np.float64)
    extent = high - low
    if not (np.isfinite(extent) & (extent >= 0)).all():
        raise UserError("An encoder's range must be finite, with its low end no greater than its high end.")
    # A range of one point, as a flat recording has, puts that point at the start.
    extent = np.broadcast_to(np.where(extent > 0, extent, 1.0), values.shape)
    low = np.broadcast_to(low, values.shape)
    packed = np.zeros((rows, count_words(count * size)), np.uint64)
    step = max(1, _BATCH_VALUES // max(count, 1))
    for start in range(0, rows, step):
        batch = slice(start, start + step)
        places = np.subtract(values[batch], low[batch], order="C", dtype=np.float64)
        with np.errstate(invalid="ignore", over="ignore"):
            places *= max(size - active, 1)
            places /= extent[batch]
        _set_runs(places, size, active, packed[batch].view(np.int64))
    return packed


@kernel(reads(np.float64, 2), int64, int64, writes(np.int64, 2))
def _set_runs(places: Any, size: int, active: int, packed: Any) -> None:
    last = float(size - active)
    for row in range(len(places)):
        words = advance(address(packed), row * packed.shape[1])
        for value in range(places.shape[1]):
            place = places[row, value]
            if math.isnan(place):
                continue
            bit = value * size + int(min(max(place, 0.0), last) + 0.5)
            end = bit + active
            while bit < end:
                run = min(end - bit, 64 - (bit & 63))
                # `~(-2 << (run - 1))` is `run` ones, and is right even when `run` is 64.
                words[bit >> 6] |= ~(-2 << (run - 1)) << (bit & 63)
                bit += run
