"""The spatial pooler's compiled loops.

The input is read a byte at a time. Columns form *tiles* of 32, and `connections[tile, byte, column]` holds
the eight connection bits that face one input byte. An overlap therefore costs one vector operation per tile
and input byte that is not zero. A column's permanences lie side by side, eight to an input byte, and are NaN
where it has no potential synapse: NaN survives learning and never connects, so no mask is needed.
"""

import math
from typing import Any

import numpy as np
from numba import boolean, float32, float64, int64

from workers.htm.simd import (
    address,
    advance,
    count_bits,
    greatest,
    least,
    load,
    lowest_bit,
    reinterpret,
    repeat,
    select,
    store,
    to_bits,
    to_float,
)
from workers.jit import helper, kernel, reads, writes

TILE = 32
_BYTES_PER_SUM = 31  # so many bytes' bit counts fit in one byte
_STEPPING = 1024
_SHORT_WINDOW = 64  # bytes; up to here, skipping the bytes that are zero costs more than it saves
_INT32_MIN, _INT32_MAX = -(2**31), 2**31 - 1

# Where things are. `first` and `end` count input bytes; `offset` is the place in `connections` that faces
# byte `first`.
RANGE = np.dtype([("first", np.int64), ("end", np.int64), ("offset", np.int64)])


@helper
def _scramble(value: Any) -> Any:
    """A 32-bit hash with good avalanche, cheap enough to vectorise."""
    value = np.uint32(value)
    value = np.uint32(np.uint32(value ^ (value >> 16)) * np.uint32(0x85EBCA6B))
    value = np.uint32(np.uint32(value ^ (value >> 13)) * np.uint32(0xC2B2AE35))
    return np.uint32(value ^ (value >> 16))


@kernel(writes(np.float32, 2), reads(np.int64, 2), int64, float64, float32, float32, reads(np.uint32, 2))
def draw_permanences(
    permanences: Any, boxes: Any, width: int, share: float, low: float, extent: float, keys: Any
) -> None:
    """Give each column random permanences on a random share of its box, and NaN elsewhere.

    A box is (first slot, slots, left edge, breadth), in an input whose rows are `width` bits long.
    """
    for column in range(len(permanences)):
        synapses = advance(address(permanences), column * permanences.shape[1])
        shift, length, left, breadth = boxes[column, 0], boxes[column, 1], boxes[column, 2], boxes[column, 3]
        for slot in range(permanences.shape[1]):
            synapses[slot] = np.nan
        synapses = advance(synapses, shift)
        value_key, pool_key = keys[column, 0], keys[column, 1]
        if breadth == width and share == 1:
            for slot in range(length):
                synapses[slot] = _draw(value_key, slot, low, extent)
            continue
        remaining = length // width * breadth
        wanted = max(1, int(remaining * share + 0.5))
        for row in range(0, length, width):
            for across in range(left, left + breadth):
                slot = row + (across if across < width else across - width)
                taken = (np.int64(_scramble(pool_key + slot * 0x9E3779B9)) * remaining) >> 32 < wanted
                synapses[slot] = _draw(value_key, slot, low, extent) if taken else np.float32(np.nan)
                wanted -= taken
                remaining -= 1


@helper
def _draw(key: Any, slot: int, low: Any, extent: Any) -> Any:
    fraction = np.float32(np.int32(_scramble(key + slot * 0x9E3779B9) >> 8)) * np.float32(2.0**-24)
    return min(max(low + extent * fraction, np.float32(0)), np.float32(1))


@kernel(reads(np.float32, 2), writes(np.uint8), reads(RANGE), float32)
def connect(permanences: Any, connections: Any, columns: Any, connected: float) -> None:
    """Set the connection bits from the permanences."""
    for column in range(len(columns)):
        synapses = advance(address(permanences), column * permanences.shape[1])
        bits = advance(address(connections), columns[column].offset)
        for byte in range(columns[column].end - columns[column].first):
            bits[byte * TILE] = to_bits(load(synapses, byte * 8, 8) >= connected)


@helper
def _list_bytes(row: Any, first: int, end: int, places: Any, before: Any) -> None:
    """List the places of the bytes that are not zero, and how many of those come before each byte."""
    count = 0
    for byte in range(first, end):
        before[byte] = count
        places[count] = byte
        count += row[byte] != 0
    before[end] = count


@helper
def _count_overlaps(row: Any, places: Any, before: Any, connections: Any, tile: Any) -> Any:
    bits = advance(connections, tile.offset - tile.first * TILE)
    overlaps = repeat(np.float32(0), TILE)
    start, end = np.int64(before[tile.first]), np.int64(before[tile.end])
    while start < end:
        stop = min(start + _BYTES_PER_SUM, end)
        counts = repeat(np.uint8(0), TILE)
        for entry in range(start, stop):
            byte = places[entry]
            counts = counts + count_bits(load(bits, byte * TILE, TILE) & row[byte])
        overlaps = overlaps + to_float(counts)
        start = stop
    return overlaps


@helper
def _find_cutoff(scores: Any, size: int, wanted: int, top: int) -> tuple[int, int]:
    """Return a score that parts the `wanted` best from the rest, and how many too many reach it.

    Scores are the bits of floats. Each probe moves one end of the range to the nearest actual score.
    """
    low, high, reach_low, above_high = 0, top, size, 0
    while low < high and reach_low != wanted:
        # With few to go, stepping down from the top beats bisecting, as the CPU can predict its branches.
        probe = high if (wanted - above_high) * size <= _STEPPING else (low + high + 1) >> 1
        # Taking this away overflows so that the scores from `probe` up turn negative, the nearest most so.
        pivot, count = probe + _INT32_MIN, 0
        lowest, highest = repeat(np.int32(0), TILE), repeat(np.int32(0), TILE)
        for start in range(0, size, TILE):
            turned = load(scores, start, TILE) - pivot
            count += count_bits(to_bits(turned < 0))
            lowest = select(turned < lowest, turned, lowest)
            highest = select(turned > highest, turned, highest)
        if count >= wanted:
            low, reach_low = least(lowest) - _INT32_MIN + probe, count
        else:
            high, above_high = greatest(highest) + pivot, count
    return low, reach_low - wanted


@helper
def _pick_winners(scores: Any, size: int, wanted: int, top: int, floor: int, winners: Any) -> int:
    """Write the `wanted` best of the columns that reach `floor`, ascending. A tie goes to the higher."""
    cutoff, surplus = _find_cutoff(scores, size, wanted, top)
    if cutoff < floor:
        cutoff, surplus = floor, 0
    count = 0
    for start in range(0, size, TILE):
        values = load(scores, start, TILE)
        chosen = to_bits(values >= cutoff)
        if surplus:
            tied = to_bits(values == cutoff)
            while tied and surplus:
                chosen ^= tied & -tied
                tied &= tied - 1
                surplus -= 1
        while chosen:
            winners[count] = start + lowest_bit(chosen)
            chosen &= chosen - 1
            count += 1
    return count


def _define_small_contest(lanes: int) -> Any:
    """Make the helper that finds the winners of a group of at most `lanes` columns with a short window.

    It has hardly a branch that depends on the data, so it is several times as fast as the general way.
    """

    @helper
    def contest(
        row: Any,
        connections: Any,
        tile: Any,
        boost: Any,
        scores: Any,
        size: int,
        wanted: int,
        floor: int,
        winners: Any,
    ) -> int:
        bits = advance(connections, tile.offset - tile.first * TILE)
        overlaps = repeat(np.float32(0), lanes)
        start = tile.first
        while start < tile.end:
            stop = min(start + _BYTES_PER_SUM, tile.end)
            counts = repeat(np.uint8(0), lanes)
            for byte in range(start, stop):
                counts = counts + count_bits(load(bits, byte * TILE, lanes) & row[byte])
            overlaps = overlaps + to_float(counts)
            start = stop
        values = reinterpret(overlaps * load(boost, 0, lanes))
        store(scores, 0, values)

        # A column wins if fewer than `wanted` others score higher.
        beaten_by = repeat(np.int32(0), lanes)
        for column in range(lanes):  # A fixed length unrolls, and the lanes beyond `size` score 0.
            beaten_by = beaten_by + select(values < scores[column], repeat(np.int32(1), lanes), 0)
        chosen = to_bits(beaten_by < wanted) & to_bits(values >= floor) & ((1 << size) - 1)
        surplus = count_bits(chosen) - wanted
        if surplus > 0:  # The weakest winners are tied, and a tie goes to the higher column.
            tied = chosen & to_bits(values == least(select(beaten_by < wanted, values, _INT32_MAX)))
            for _ in range(surplus):
                chosen ^= tied & -tied
                tied &= tied - 1
        count = 0
        while chosen:
            winners[count] = lowest_bit(chosen)
            chosen &= chosen - 1
            count += 1
        return count

    return contest


_contest_half_tile = _define_small_contest(TILE // 2)
_contest_one_tile = _define_small_contest(TILE)


@helper
def _adapt(row: Any, synapses: Any, connections: Any, column: Any, changes: Any, connected: Any) -> None:
    """Move a column's permanences towards the input. `changes` has eight for each value of a byte."""
    seen, bits = advance(row, column.first), advance(connections, column.offset)
    for byte in range(column.end - column.first):
        values = load(synapses, byte * 8, 8) + load(changes, seen[byte] * 8, 8)
        values = select(values < 0, 0, values)
        values = select(values > 1, 1, values)
        store(synapses, byte * 8, values)
        bits[byte * TILE] = to_bits(values >= connected)


@helper
def _keep_in_reach(synapses: Any, connections: Any, column: Any, connected: Any, threshold: Any) -> None:
    """Raise all of a column's permanences alike until `threshold` are connected, or all that it has."""
    size, level, count = (column.end - column.first) * 8, connected, 0
    for slot in range(0, size, 8):
        count += count_bits(to_bits(load(synapses, slot, 8) >= connected))
    while count < threshold:
        below, equals = np.float32(-1), 0
        for slot in range(size):
            if below <= synapses[slot] < level:
                below, equals = synapses[slot], equals + 1 if synapses[slot] == below else 1
        if not equals:
            break
        level, count = below, count + equals
    for byte in range(size // 8 if level < connected else 0):
        values = load(synapses, byte * 8, 8) + (connected - level)
        store(synapses, byte * 8, select(values > 1, 1, values))
        connections[column.offset + byte * TILE] = to_bits(values >= connected)


@kernel(writes(np.float32, 2), writes(np.uint8), reads(RANGE), float32, float32)
def bring_into_reach(
    permanences: Any, connections: Any, columns: Any, connected: Any, threshold: Any
) -> None:
    """Give every column enough connected synapses to reach the stimulus threshold."""
    for column in range(len(columns)):
        synapses = advance(address(permanences), column * permanences.shape[1])
        _keep_in_reach(synapses, address(connections), columns[column], connected, threshold)


@helper
def _track_duty(duty: Any, size: int, winners: Any, count: int, period: int) -> None:
    decay, gain = np.float32(period - 1) / np.float32(period), np.float32(1) / np.float32(period)
    for column in range(size):
        duty[column] *= decay
    for winner in range(count):
        duty[winners[winner]] += gain


_MODEL = (
    reads(np.uint8, 2),  # inputs
    writes(np.int32, 2),  # outputs, full of -1
    writes(np.float32, 2),  # permanences
    writes(np.uint8),  # connections
    writes(np.float32),  # duty cycles
    writes(np.float32),  # boost factors, with a tile to spare
    reads(RANGE),  # of each column
    reads(RANGE, 2),  # of each group's tiles
    reads(np.float32, 2),  # permanence changes
    float32,  # connected
    float32,  # stimulus threshold
    float32,  # density
    float32,  # boost strength
    int64,  # duty period
    int64,  # steps learned so far
    boolean,  # learn
)


@kernel(*_MODEL)
def pool_globally(
    inputs: Any,
    outputs: Any,
    permanences: Any,
    connections: Any,
    duty: Any,
    boost: Any,
    columns: Any,
    tiles: Any,
    changes: Any,
    connected: Any,
    threshold: Any,
    density: Any,
    strength: Any,
    period: int,
    steps: int,
    learn: bool,
) -> None:
    """Pool with one competition per group.

    Groups are independent, so each takes all rows in turn, while its synapses are in the CPU's cache.
    """
    groups, size, wanted = len(tiles), len(columns) // len(tiles), outputs.shape[1] // len(tiles)
    padded, length = tiles.shape[1] * TILE, inputs.shape[1] + 1
    scratch = np.empty(2 * length + padded + len(inputs), np.int32)
    places = address(scratch)
    before, scores = advance(places, length), advance(places, 2 * length)
    filled, bits = advance(scores, padded), address(connections)
    for index in range(len(inputs)):
        filled[index] = 0
    floor = np.int64(greatest(reinterpret(repeat(threshold, 8))))
    for group in range(groups):
        base = group * size
        group_duty, group_boost = advance(address(duty), base), advance(address(boost), base)
        first, end = length, 0
        for tile in range(tiles.shape[1]):
            first, end = min(first, tiles[group, tile].first), max(end, tiles[group, tile].end)
        small = size <= TILE and end - first <= _SHORT_WINDOW
        for index in range(len(inputs)):
            row = advance(address(inputs), index * inputs.shape[1])
            winners = advance(address(outputs), index * outputs.shape[1] + filled[index])
            if small and size <= TILE // 2:
                count = _contest_half_tile(
                    row, bits, tiles[group, 0], group_boost, scores, size, wanted, floor, winners
                )
            elif small:
                count = _contest_one_tile(
                    row, bits, tiles[group, 0], group_boost, scores, size, wanted, floor, winners
                )
            else:
                _list_bytes(row, first, end, places, before)
                top = repeat(np.int32(0), TILE)
                for tile in range(tiles.shape[1]):
                    overlaps = _count_overlaps(row, places, before, bits, tiles[group, tile])
                    values = reinterpret(overlaps * load(group_boost, tile * TILE, TILE))
                    store(scores, tile * TILE, values)
                    top = select(values > top, values, top)
                for column in range(size, padded):
                    scores[column] = -1
                count = _pick_winners(scores, size, wanted, np.int64(greatest(top)), floor, winners)
            filled[index] += count
            if learn:
                for winner in range(count):
                    column = base + winners[winner]
                    synapses = advance(address(permanences), column * permanences.shape[1])
                    _adapt(row, synapses, bits, columns[column], address(changes), connected)
                    if threshold > 0:
                        _keep_in_reach(synapses, bits, columns[column], connected, threshold)
                _track_duty(group_duty, size, winners, count, min(steps + index + 1, period))
                if strength > 0:
                    for column in range(size):
                        group_boost[column] = math.exp((density - group_duty[column]) * strength)
            for winner in range(count):
                winners[winner] += base
    scratch[0] = 0  # a pointer does not keep its array alive; this use does


@helper
def _neighbours(place: int, radius: int, size: int, wrap: bool) -> tuple[int, int]:
    """A range along one axis, to be taken modulo its size."""
    if not wrap:
        return max(place - radius, 0), min(place + radius + 1, size)
    start = place - radius + size * (radius // size + 1)
    return start, start + min(2 * radius + 1, size)


@kernel(*_MODEL, int64, int64, boolean)
def pool_locally(
    inputs: Any,
    outputs: Any,
    permanences: Any,
    connections: Any,
    duty: Any,
    boost: Any,
    columns: Any,
    tiles: Any,
    changes: Any,
    connected: Any,
    threshold: Any,
    density: Any,
    strength: Any,
    period: int,
    steps: int,
    learn: bool,
    width: int,
    radius: int,
    wrap: bool,
) -> None:
    """Pool with a competition around each column, in a sheet of columns whose rows are `width` long."""
    size, height, length = len(columns), len(columns) // width, inputs.shape[1] + 1
    scratch, values = np.empty(2 * length + size, np.int32), np.empty(tiles.shape[1] * TILE, np.float32)
    places, scores, bits = address(scratch), address(values), address(connections)
    before, won = advance(places, length), advance(places, 2 * length)
    for index in range(len(inputs)):
        row = advance(address(inputs), index * inputs.shape[1])
        _list_bytes(row, 0, inputs.shape[1], places, before)
        for tile in range(tiles.shape[1]):
            overlaps = _count_overlaps(row, places, before, bits, tiles[0, tile])
            store(scores, tile * TILE, overlaps * load(address(boost), tile * TILE, TILE))
        for column in range(size):
            won[column] = 0
        winners, count = advance(address(outputs), index * size), 0
        for column in range(size):
            score = scores[column]
            if score < threshold:
                continue
            top, bottom = _neighbours(column // width, radius, height, wrap)
            left, right = _neighbours(column % width, radius, width, wrap)
            places_left = int(np.float32(0.5) + density * np.float32((bottom - top) * (right - left)))
            left, right = left % width, left % width + right - left
            for down in range(top, bottom):
                line = down % height * width
                for other in range(line + left, line + min(right, width)):
                    places_left -= (scores[other] > score) | ((scores[other] == score) & (won[other] != 0))
                for other in range(line, line + right - width):
                    places_left -= (scores[other] > score) | ((scores[other] == score) & (won[other] != 0))
            if places_left > 0:
                won[column], winners[count] = 1, column
                count += 1
        if not learn:
            continue
        for winner in range(count):
            synapses = advance(address(permanences), winners[winner] * permanences.shape[1])
            _adapt(row, synapses, bits, columns[winners[winner]], address(changes), connected)
            if threshold > 0:
                _keep_in_reach(synapses, bits, columns[winners[winner]], connected, threshold)
        _track_duty(address(duty), size, winners, count, min(steps + index + 1, period))
        for column in range(size if strength > 0 else 0):
            top, bottom = _neighbours(column // width, radius, height, wrap)
            left, right = _neighbours(column % width, radius, width, wrap)
            left, right = left % width, left % width + right - left
            total = 0.0
            for down in range(top, bottom):
                line = advance(address(duty), down % height * width)
                for across in range(left, right):
                    total += line[across if across < width else across - width]
            target = np.float32(total / ((bottom - top) * (right - left)))
            boost[column] = math.exp(min((target - duty[column]) * strength, np.float32(50)))
    scratch[0] = values[0] = 0  # a pointer does not keep its array alive; this use does
