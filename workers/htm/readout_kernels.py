"""The readouts' inner loops, over sparse codes in which -1 is padding."""

from typing import Any

import numpy as np

from workers.htm.sdr import count_words
from workers.htm.simd import address, advance, count_bits, load, repeat, store
from workers.jit import kernel, reads, writes
from workers.numbers import divide_up

_BLOCK = 64  # classes whose weights stay in the cache together
_PAIR_LANES = 32  # bits whose pairs with one other bit are counted at once
LANES = 64  # the points of a compact readout are padded to a multiple of this many dimensions


def count_pairs(codes: np.ndarray, width: int) -> np.ndarray:
    """Return float32 (width, width): in how many codes two bits are on together."""
    lower = np.tril(count_lower_pairs(codes, width))
    return lower + np.tril(lower, -1).T


def count_lower_pairs(codes: np.ndarray, width: int) -> np.ndarray:
    """Like `count_pairs`, but only the diagonal and what lies below it can be relied on."""
    pairs = np.zeros((width, width), np.float32)
    # For each run of bits: a word for every 64 codes and each bit, which says in which of them it is on.
    codes_of = np.zeros((divide_up(width, _PAIR_LANES), count_words(len(codes)), _PAIR_LANES), np.int64)
    _count_pairs(np.ascontiguousarray(codes, np.int32), codes_of, pairs, np.empty(_PAIR_LANES, np.int64))
    return pairs


@kernel(reads(np.int32, 2), writes(np.int64, 3), writes(np.float32, 2), writes(np.int64))
def _count_pairs(codes: Any, codes_of: Any, pairs: Any, totals: Any) -> None:
    for row in range(len(codes)):
        for place in range(codes.shape[1]):
            bit = codes[row, place]
            if bit >= 0:
                codes_of[bit // _PAIR_LANES, row >> 6, bit % _PAIR_LANES] |= 1 << (row & 63)
    width, words = len(pairs), codes_of.shape[1]
    for run in range(len(codes_of)):
        others, first = advance(address(codes_of), run * words * _PAIR_LANES), run * _PAIR_LANES
        for bit in range(first, width):
            one = advance(address(codes_of), bit // _PAIR_LANES * words * _PAIR_LANES + bit % _PAIR_LANES)
            total = repeat(np.int64(0), _PAIR_LANES)
            for at in range(0, words * _PAIR_LANES, _PAIR_LANES):
                total = total + count_bits(load(others, at, _PAIR_LANES) & one[at])
            store(address(totals), 0, total)
            for lane in range(min(_PAIR_LANES, width - first)):
                pairs[bit, first + lane] = totals[lane]


def sum_weights(codes: np.ndarray, templates: np.ndarray, scores: np.ndarray) -> None:
    """Fill `scores[code, class]` with the template's last entry plus its weights at the code's bits."""
    _sum_weights(codes, templates, np.zeros((templates.shape[1] + 1, _BLOCK), np.float32), scores)


@kernel(reads(np.int32, 2), reads(np.float32, 2), writes(np.float32, 2), writes(np.float32, 2))
def _sum_weights(codes: Any, templates: Any, block: Any, scores: Any) -> None:
    # `block` holds the weights of some classes by bit, then their biases, then the zeros that -1 picks.
    bias = templates.shape[1] - 1
    fours = codes.shape[1] // 4 * 4
    for start in range(0, len(templates), _BLOCK):
        count = min(_BLOCK, len(templates) - start)
        for bit in range(bias + 1):
            for lane in range(count):
                block[bit, lane] = templates[start + lane, bit]
        for row in range(len(codes)):
            total, code = scores[row, start : start + count], codes[row]
            for lane in range(count):
                total[lane] = block[bias, lane]
            for at in range(0, fours, 4):
                a, b, c, d = block[code[at]], block[code[at + 1]], block[code[at + 2]], block[code[at + 3]]
                for lane in range(count):
                    total[lane] += (a[lane] + b[lane]) + (c[lane] + d[lane])
            for at in range(fours, len(code)):
                a = block[code[at]]
                for lane in range(count):
                    total[lane] += a[lane]


@kernel(reads(np.int32, 2), reads(np.int64, 2), reads(np.float32, 2), writes(np.float32, 2))
def sum_weights_of(codes: Any, classes: Any, templates: Any, scores: Any) -> None:
    """Like `sum_weights`, for each code's own row of classes."""
    for row in range(len(codes)):
        for place in range(classes.shape[1]):
            template = templates[classes[row, place]]
            total = template[-1]
            for bit in codes[row]:
                if bit >= 0:
                    total += template[bit]
            scores[row, place] = total


@kernel(reads(np.int32, 2), reads(np.float32, 2), writes(np.float32))
def sum_quadratic(codes: Any, matrix: Any, totals: Any) -> None:
    """Fill `totals` with x' M x of each code x, for a symmetric M."""
    for row in range(len(codes)):
        totals[row] = 0
    # Place by place, because the same place of every code needs much the same few rows of the matrix.
    for place in range(codes.shape[1]):
        for row in range(len(codes)):
            code = codes[row]
            if code[place] >= 0:
                line = matrix[code[place]]
                total = np.float32(0)
                for earlier in range(place):
                    total += line[np.uint32(code[earlier])]
                totals[row] += 2 * total + line[code[place]]


@kernel(reads(np.int32, 2), reads(np.float32, 2), writes(np.float32, 2))
def sum_rows(codes: Any, table: Any, points: Any) -> None:
    """Fill each point with the table's last row plus its rows at the code's bits."""
    width = table.shape[1]
    for row in range(len(codes)):
        for start in range(0, width, LANES):
            part = advance(address(table), start)
            total = load(part, (len(table) - 1) * width, LANES)
            for place in range(codes.shape[1]):
                bit = codes[row, place]
                if bit >= 0:
                    total = total + load(part, bit * width, LANES)
            store(address(points), row * width + start, total)


@kernel(reads(np.float32, 2), reads(np.int64, 2), reads(np.float32, 2), writes(np.float32, 2))
def multiply_chosen(points: Any, classes: Any, templates: Any, scores: Any) -> None:
    """Fill `scores` with the dot products of each point with the templates of its own row of classes."""
    width, lanes = points.shape[1], np.empty(8, np.float32)
    for row in range(len(points)):
        point = advance(address(points), row * width)
        for place in range(classes.shape[1]):
            template = advance(address(templates), classes[row, place] * width)
            total = repeat(np.float32(0), 8)
            for start in range(0, width, 8):
                total = total + load(point, start, 8) * load(template, start, 8)
            store(address(lanes), 0, total)
            scores[row, place] = lanes.sum()


@kernel(reads(np.int32, 2), reads(np.int64), writes(np.float32, 2))
def add_bits(codes: Any, classes: Any, counts: Any) -> None:
    """Count each code's bits into the row of its class."""
    for row in range(len(codes)):
        for place in range(codes.shape[1]):
            if codes[row, place] >= 0:
                counts[classes[row], codes[row, place]] += 1
