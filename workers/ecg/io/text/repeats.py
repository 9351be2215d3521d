"""Removing the rows of a timed table that are no new sample: repeats, stray times, rows of another kind.

In every array of rows here, the last column is the time.
"""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

_HELD_ROWS = 2**14  # A repeat is found if it comes within this many rows.
_LATEST_ROWS = 1000  # A packet may come this many rows late.
_NEARLY_ALL = 0.9
_STRAY_STEPS = 2.5
_LONE_STEPS = 500  # A first or last row that is so far from the rest is not believed.
_ROLLOVER_BITS = (15, 16, 24, 31, 32)


def drop_extra_rows(blocks: Iterable[np.ndarray], warnings: list[str]) -> Iterator[np.ndarray]:
    """Yield the rows that are samples, and say in `warnings` how many others there were."""
    dropped: Counter[str] = Counter()
    held, offset, is_start = None, 0.0, True
    for block in blocks:
        block[:, -1] += offset
        rows = block if held is None else np.concatenate([held, block])
        if not (rows[1:, -1] > rows[:-1, -1]).all() or np.isnan(rows[:, 0]).any():
            offset += _undo_rollovers(rows[:, -1])
            for what, find in _FINDERS:
                extra = find(rows)
                dropped[what] += int(np.count_nonzero(extra))
                rows = rows[~extra]
            rows = _sort_late_rows(rows)
        if is_start and len(rows) > 2:
            is_start = False
            if _stands_apart(rows[:, -1], 0):
                dropped[_STRAY] += 1
                rows = rows[1:]
        held = rows[-_HELD_ROWS:]
        if len(rows) > _HELD_ROWS:
            yield rows[:-_HELD_ROWS]
    if held is not None:
        if len(held) > 2 and _stands_apart(held[:, -1], -1):
            dropped[_STRAY] += 1
            held = held[:-1]
        yield held
    warnings += [
        f"Left out {count:,} row{'s' * (count > 1)} {what}." for what, count in dropped.items() if count
    ]


def _find_usual_step(times: np.ndarray) -> float:
    """Return the step that few others exceed: between samples, or between packets."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    return float(np.quantile(steps, 0.99, method="lower")) if len(steps) > 5 else np.inf


def _stands_apart(times: np.ndarray, end: int) -> bool:
    """Whether the first or last time is far from the rest, as that of a line that was cut short is."""
    step = times[1] - times[0] if end == 0 else times[-1] - times[-2]
    usual = _find_usual_step(times[1:3000] if end == 0 else times[-3000:-1])
    return bool(step < -_STRAY_STEPS * usual or step > _LONE_STEPS * usual)


def _undo_rollovers(times: np.ndarray) -> float:
    """Count on where a timer of 16 or 32 bits starts again from 0, and return how much was added."""
    steps, added = np.diff(times), 0.0
    falls = np.flatnonzero(steps < -(2 ** (_ROLLOVER_BITS[0] - 1)))
    usual = _find_usual_step(times) if len(falls) else 0
    for fall in falls[:1000]:
        for bits in _ROLLOVER_BITS:
            if 0 < steps[fall] + 2**bits <= _STRAY_STEPS * usual < np.inf:
                times[fall + 1 :] += 2**bits
                added += 2**bits
                break
    return added


def _find_stray_times(rows: np.ndarray) -> np.ndarray:
    """Mark each row whose time is far from those of both its neighbours, which agree with each other."""
    times, stray = rows[:, -1], np.zeros(len(rows), bool)
    far = _STRAY_STEPS * _find_usual_step(times)
    before, after = times[:-2], times[2:]
    with np.errstate(invalid="ignore"):
        stray[1:-1] = (before <= after) & ((times[1:-1] < before - far) | (times[1:-1] > after + far))
    return stray


def _find_other_kinds(rows: np.ndarray) -> np.ndarray:
    """Mark the rows with no sample that lie between two consecutive samples, as rows of heart rate do."""
    times, empty = rows[:, -1], np.isnan(rows[:, :-1]).all(axis=1)
    filled = np.flatnonzero(~empty)
    other = np.zeros(len(rows), bool)
    if len(filled) < 10 or not empty.any():
        return other
    inner = np.flatnonzero(empty[filled[0] : filled[-1]]) + filled[0]
    following = np.searchsorted(filled, inner)
    before, after = times[filled[following - 1]], times[filled[following]]
    steps = np.nan_to_num(np.diff(times[filled]))
    if np.median(steps) > 0:
        usual = steps[steps <= np.quantile(steps, 0.9)].mean()
        takes_no_time = after - before < 1.5 * usual
    else:  # The rows of a packet share its time, even those whose sample is missing.
        takes_no_time = (
            (times[inner] != before) & (times[inner] != after) & np.isfinite(times[inner] + before)
        )
    if len(inner) and takes_no_time.mean() > 0.5:
        other[inner[takes_no_time]] = True
    return other


def _find_doubled_rows(rows: np.ndarray) -> np.ndarray:
    """Mark the rows that equal the one before, unless rows often share a time but differ."""
    same_time = rows[1:, -1] == rows[:-1, -1]
    doubled = np.zeros(len(rows), bool)
    if same_time.any():
        same_values = _are_equal(rows[1:, :-1], rows[:-1, :-1])
        is_flat = same_values.mean() > 0.95
        if same_values[same_time].mean() > 0.97 and not is_flat:
            doubled[1:] = same_time & same_values
    return doubled


def _find_doubled_packets(rows: np.ndarray) -> np.ndarray:
    """Mark the second half of each long run of one time whose halves are equal."""
    starts = np.flatnonzero(np.diff(rows[:, -1], prepend=np.nan) != 0)
    sizes = np.diff(starts, append=len(rows))
    doubled = np.zeros(len(rows), bool)
    candidates = (sizes >= 10) & (sizes % 2 == 0)
    for start, size in zip(starts[candidates], sizes[candidates], strict=True):
        first, second = np.split(rows[start : start + size, :-1], 2)
        if _are_equal(first, second).all() and len(np.unique(first[:, 0])) > 3:
            doubled[start + size // 2 : start + size] = True
    return doubled


def _find_replayed_rows(rows: np.ndarray) -> np.ndarray:
    """Mark the rows with which time goes back, if nearly all of them were there before."""
    times = rows[:, -1]
    starts_run = np.diff(times, prepend=np.nan) != 0
    latest = np.fmax.accumulate(np.concatenate([[-np.inf], times[:-1]]))
    revisits = (times <= latest)[starts_run][np.cumsum(starts_run) - 1]
    if not revisits.any():
        return revisits
    keys = times + 1j * np.nan_to_num(rows[:, :-1]).sum(axis=1)
    replayed = revisits & np.isin(keys, keys[~revisits])
    return replayed if replayed.sum() > _NEARLY_ALL * revisits.sum() else np.zeros(len(rows), bool)


def _sort_late_rows(rows: np.ndarray) -> np.ndarray:
    """Put packets that overtook each other back in order, if the late ones fit the holes that they left."""
    times = rows[:, -1]
    steps = np.diff(times)
    if not (steps < 0).any() or np.isnan(steps).any() or steps.min() >= -_STRAY_STEPS * np.median(steps):
        return rows
    order = np.argsort(times, kind="stable")
    fit_holes = np.diff(times[order]).min() > 0.6 * np.median(steps) > 0
    is_near = order[0] == 0 and np.abs(order - np.arange(len(order))).max() <= _LATEST_ROWS
    return rows[order] if fit_holes and is_near else rows


def _are_equal(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(((first == second) | (np.isnan(first) & np.isnan(second))).all(axis=1))


_STRAY, _REPEATED = "whose time is out of line", "that the file repeats"
_FINDERS = (
    (_STRAY, _find_stray_times),
    ("of another kind, with no sample", _find_other_kinds),
    (_REPEATED, _find_doubled_rows),
    (_REPEATED, _find_doubled_packets),
    (_REPEATED, _find_replayed_rows),
)
