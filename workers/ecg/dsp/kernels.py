"""The compiled loops behind `filters`, `windows` and `noise`, which are the modules to call.

Each costs a newcomer a few tenths of a second to compile, so they are few, general and plain: none allocates,
and none checks its arguments. Sums run in one order, so every processor gives the same bits.
"""

import math

import numpy as np

from workers.jit import helper, kernel, reads, writes

_FLOAT, _DOUBLE, _INDEX = np.float32, np.float64, np.int64
_NUMBER, _COUNT = reads(_DOUBLE).dtype, reads(_INDEX).dtype  # The types of plain arguments.


@helper
def _clip(place: int, length: int) -> np.uint64:
    """An index without a sign spares Numba its test for one that counts from the end."""
    if place < 0:
        return np.uint64(0)
    return np.uint64(place if place < length else length - 1)


@helper
def _reflect(place: int, length: int) -> np.uint64:
    """As `_mirror`, but the value at each end comes twice."""
    while not 0 <= place < length:
        place = -place - 1 if place < 0 else 2 * length - 1 - place
    return np.uint64(place)


@helper
def _mirror(place: int, length: int) -> np.uint64:
    """Where a place lies in a series that goes on as its mirror image at both ends."""
    while length > 1 and not 0 <= place < length:
        place = -place if place < 0 else 2 * length - 2 - place
    return np.uint64(place if length > 1 else 0)


@kernel(writes(_DOUBLE), reads(_DOUBLE, 2))
def filter_both_ways(values: np.ndarray, sections: np.ndarray) -> None:
    """Run an even number of second-order sections forwards and then backwards, each from its steady state.

    Each sample waits for the one before. The direct form keeps that wait to two operations, and two sections
    fit into it. The signal is `x` before the first of the two, `y` between them and `z` after them.
    """
    for step in range(1, -2, -2):
        start = 0 if step > 0 else len(values) - 1
        for one in range(0, len(sections), 2):
            two = one + 1
            b0, b1, b2 = sections[one, 0], sections[one, 1], sections[one, 2]
            d0, d1, d2 = sections[two, 0], sections[two, 1], sections[two, 2]
            a1, a2, c1, c2 = sections[one, 4], sections[one, 5], sections[two, 4], sections[two, 5]
            x1 = x2 = values[start]
            y1 = y2 = x1 * (b0 + b1 + b2) / (1 + a1 + a2)
            z1 = z2 = y1 * (d0 + d1 + d2) / (1 + c1 + c2)
            for count in range(len(values)):
                place = np.uint64(start + step * count)
                x = values[place]
                y = b0 * x + b1 * x1 + b2 * x2 - a2 * y2 - a1 * y1
                z = d0 * y + d1 * y1 + d2 * y2 - c2 * z2 - c1 * z1
                x2, y2, z2 = x1, y1, z1
                x1, y1, z1 = x, y, z
                values[place] = z


@kernel(reads(_FLOAT, 2), _COUNT, writes(_FLOAT, 2))
def run_mean(rows: np.ndarray, size: int, means: np.ndarray) -> None:
    """The middle of a row has a loop of its own, which need not look for the ends."""
    length, reach, weight = rows.shape[1], size // 2, 1 / size
    for row in range(len(rows)):
        total = 0.0
        for place in range(-reach - 1, reach):
            total += rows[row, _reflect(place, length)]
        place = 0
        while place < length:
            total += _DOUBLE(rows[row, _reflect(place + reach, length)])
            total -= rows[row, _reflect(place - reach - 1, length)]
            means[row, place] = total * weight
            place += 1
            while reach < place < length - reach:
                total += (
                    _DOUBLE(rows[row, np.uint64(place + reach)]) - rows[row, np.uint64(place - reach - 1)]
                )
                means[row, np.uint64(place)] = total * weight
                place += 1


@kernel(reads(_DOUBLE), _COUNT, _COUNT, _NUMBER, writes(_DOUBLE), writes(_DOUBLE))
def run_quantile(
    values: np.ndarray, first: int, size: int, share: float, ordered: np.ndarray, found: np.ndarray
) -> None:
    """Slide a window whose first position begins at `first`, and keep its numbers sorted in `ordered`."""
    count = 0
    for step in range(len(found) + size - 1):
        leaving = values[_mirror(first + step - size, len(values))] if step >= size else np.nan
        if not math.isnan(leaving):
            count -= 1
            for place in range(count):
                ordered[place] = ordered[place] if ordered[place] < leaving else ordered[place + 1]
        entering = values[_mirror(first + step, len(values))]
        if not math.isnan(entering):
            place = count
            while place > 0 and ordered[np.uint64(place - 1)] > entering:
                ordered[np.uint64(place)] = ordered[np.uint64(place - 1)]
                place -= 1
            ordered[place] = entering
            count += 1
        if step >= size - 1:
            found[step - size + 1] = ordered[round((count - 1) * share)] if count else np.nan


@kernel(reads(_FLOAT), writes(_INDEX))
def list_tops(values: np.ndarray, tops: np.ndarray) -> int:
    """List the local maxima, with zeros beyond both ends. A flat top counts once, at its middle."""
    count, place, last = 0, 0, len(values) - 1
    while place <= last:
        start, value = place, values[np.uint64(place)]
        while place < last and values[np.uint64(place + 1)] >= value:
            place += 1
            if values[np.uint64(place)] > value:
                start, value = place, values[np.uint64(place)]
        if value > 0:
            tops[count] = (start + place) // 2
            count += 1
        while place < last and values[np.uint64(place + 1)] <= values[np.uint64(place)]:
            place += 1
        place += 1
    return count


@kernel(reads(_INDEX), reads(_INDEX), _NUMBER, writes(np.bool_))
def drop_crowded(places: np.ndarray, order: np.ndarray, distance: float, dropped: np.ndarray) -> None:
    """From the last in `order` to the first, let each place that is left drop those that are too near."""
    for rank in range(len(order) - 1, -1, -1):
        own = order[rank]
        if not dropped[own]:
            for step in range(-1, 2, 2):
                other = own + step
                while 0 <= other < len(places) and step * (places[other] - places[own]) < distance:
                    dropped[other] = True
                    other += step


@kernel(reads(_FLOAT), reads(_INDEX), reads(_INDEX), writes(_FLOAT, 2))
def gather(signal: np.ndarray, places: np.ndarray, offsets: np.ndarray, rows: np.ndarray) -> None:
    for row in range(len(places)):
        place = places[row]
        for column in range(len(offsets)):
            rows[row, column] = signal[_clip(place + offsets[column], len(signal))]


@kernel(reads(_FLOAT), reads(_INDEX), reads(_INDEX), writes(_FLOAT), writes(_FLOAT))
def find_extremes(
    signal: np.ndarray, places: np.ndarray, offsets: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> None:
    for row in range(len(places)):
        low, high = _FLOAT(np.inf), _FLOAT(-np.inf)
        for column in range(len(offsets)):
            value = signal[_clip(places[row] + offsets[column], len(signal))]
            low = low if low < value else value
            high = high if high > value else value
        lowest[row], highest[row] = low, high


@kernel(writes(_FLOAT, 2))
def normalise(rows: np.ndarray) -> None:
    for row in range(len(rows)):
        total = squares = 0.0
        for column in range(rows.shape[1]):
            total += rows[row, column]
        mean = total / rows.shape[1]
        for column in range(rows.shape[1]):
            squares += (rows[row, column] - mean) * (rows[row, column] - mean)
        scale = 1 / (math.sqrt(squares) + 1e-12)
        for column in range(rows.shape[1]):
            rows[row, column] = (rows[row, column] - mean) * scale


@kernel(reads(_DOUBLE), reads(_FLOAT), _NUMBER, writes(_FLOAT), writes(_FLOAT))
def raise_to_tallest(
    times: np.ndarray, heights: np.ndarray, reach: float, before: np.ndarray, after: np.ndarray
) -> None:
    for late in range(len(times)):
        for early in range(late - 1, -1, -1):
            if times[late] - times[early] >= reach:
                break
            before[late] = before[late] if before[late] > heights[early] else heights[early]
            after[early] = after[early] if after[early] > heights[late] else heights[late]


@kernel(reads(_FLOAT, 2), writes(_FLOAT, 2))
def multiply_neighbours(rows: np.ndarray, products: np.ndarray) -> None:
    """Fill in each row's dot products with so many rows before it, and then with as many after it."""
    reach = products.shape[1] // 2
    for late in range(len(rows)):
        for lag in range(reach if reach < late else late):
            early = np.uint64(late - lag - 1)
            total = _FLOAT(0)
            for column in range(rows.shape[1]):
                total += rows[late, column] * rows[early, column]
            products[late, lag] = products[early, reach + lag] = total


@kernel(reads(_DOUBLE, 3), writes(_DOUBLE), writes(_DOUBLE))
def find_nearest_earlier(waves: np.ndarray, squares: np.ndarray, nearest: np.ndarray) -> None:
    """For waves (kinds, points, beats), the least squared distance to one of a kind in the beats before.

    The first `len(squares)` beats are only compared with. A wave of NaN is never the nearest.
    """
    earlier = len(squares)
    for beat in range(len(nearest)):
        least = np.inf
        for kind in range(waves.shape[0]):
            for other in range(earlier):
                squares[other] = 0
            for point in range(waves.shape[1]):
                own = waves[kind, point, beat + earlier]
                for other in range(earlier):
                    difference = waves[kind, point, np.uint64(beat + other)] - own
                    squares[other] += difference * difference
            for other in range(earlier):
                least = squares[other] if squares[other] < least else least
        nearest[beat] = least
