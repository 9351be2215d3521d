"""The sampling period and the lost samples that a stretch of times implies.

Times may be exact, rounded, shared by a packet's rows, or those at which rows happened to arrive. So the
samples' *lag* is followed: their time less the time that their row number implies. Jitter moves the lag up
and back. Only a loss raises it for good.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_AHEAD = 16  # A lag that stays up for this many times has risen for good.
_BURST_SPEED = 5  # Rows that come this many times too fast had waited in a buffer.
_LONGEST_PACKET = 512  # rows


@dataclass(frozen=True)
class Pace:
    rows: float  # outside the gaps
    span: float  # the time that those rows take
    gaps: list[tuple[int, float]]  # the row after each gap, and the time that is missing before it
    step: float  # the usual time from one change of the time to the next
    jitter: float  # how far the times wander around an even pace; 0 if by less than one sample
    is_uneven: bool = False  # whether the times jump so often that small gaps cannot be told


def measure_pace(rows: np.ndarray, times: np.ndarray, resolution: float) -> Pace:
    """`rows` are those at which the time changes. `resolution` is the step to which times are rounded."""
    counts, steps = np.diff(rows), np.diff(times)
    rounding = 1.01 * resolution if counts[0] == 1 else 0
    if np.ptp(counts) == 0 and np.ptp(steps) <= max(rounding, 0.3 * steps.min()):
        return Pace(rows[-1] - rows[0], times[-1] - times[0], [], float(steps.max()), 0.0)
    kept = _skip_bursts(counts, steps, _find_average_period(rows, times))
    # A burst ends with the last row that has its last time.
    has_bursts = len(kept) < 0.95 * len(rows)
    kept = kept[:-1] if has_bursts else kept
    fit = _Fit(rows[kept + 1] - 1 if has_bursts else rows[kept], times[kept], resolution)
    ratios = fit.steps / fit.counts
    is_usual = ratios <= 1.6 * np.median(ratios)
    fit.settle(float(fit.steps[is_usual].sum() / fit.counts[is_usual].sum()))
    is_uneven = fit.has_too_many_gaps()
    if is_uneven:
        average = _find_average_period(rows[kept], times[kept])
        fit.settle(average, smallest_gap=1.5 * float(np.median(fit.steps[fit.is_gap])))
    gaps = []
    for index, missing in zip(np.flatnonzero(fit.is_gap), fit.missing, strict=True):
        # If a burst follows the gap, the gap lies at the longest wait, before that burst.
        first, last = kept[index], kept[index + 1]
        gaps.append((int(rows[first + 1 + np.argmax(steps[first:last])]), float(missing)))
    steady_rows = float(fit.counts[~fit.is_gap].sum())
    step = float(np.quantile(fit.steps, 0.9, method="lower"))
    is_rough = fit.jitter > fit.period or has_bursts
    jitter = max(fit.jitter, fit.period) if is_rough else 0.0
    return Pace(steady_rows, steady_rows * fit.period, gaps, step, jitter, is_uneven)


def _find_average_period(rows: np.ndarray, times: np.ndarray) -> float:
    """Return the time for a row, from the eighths of the stretch, so that a few long gaps do not count."""
    edges = np.unique(np.linspace(0, len(rows) - 1, 9).astype(int))
    return float(np.median(np.diff(times[edges]) / np.diff(rows[edges])))


def _skip_bursts(counts: np.ndarray, steps: np.ndarray, period: float) -> np.ndarray:
    """Return which times to keep. Of a burst that is the last, whose row has waited least."""
    kept = np.flatnonzero(np.append(steps > counts * period / _BURST_SPEED, True))
    if len(kept) < 5 or np.median(np.diff(kept)) > _LONGEST_PACKET:
        return np.arange(len(steps) + 1)
    return kept


class _Fit:
    """Finds the gaps given the period, and the period given the gaps, until both have settled."""

    def __init__(self, rows: np.ndarray, times: np.ndarray, resolution: float) -> None:
        self._rows, self._times, self._resolution = rows - rows[0], times - times[0], resolution
        self.counts, self.steps = np.diff(rows), np.diff(times)
        self._packet = float(np.quantile(self.counts, 0.5, method="lower"))
        self.period = self.jitter = 0.0
        self.is_gap = np.zeros(len(self.steps), bool)
        self.missing = np.empty(0)  # the time lost in each gap

    def settle(self, period: float, smallest_gap: float = 0.0) -> None:
        self.period = period
        for _ in range(4):
            self._find_gaps(smallest_gap)
            self._find_period()

    def _find_gaps(self, smallest_gap: float) -> None:
        lag = self._times - self._rows * self.period
        floor, reach = lag.copy(), 1
        while reach < _AHEAD:
            floor[:-reach] = np.minimum(floor[:-reach], floor[reach:])
            reach *= 2
        self.jitter = float(np.quantile(lag - floor, 0.9))
        # Nothing smaller than a packet gets lost, and rounding or jitter must not pass for a loss.
        rounding = 1.5 * min(self._resolution, self.period)
        wander = self.jitter * (1.5 if self._packet == 1 else 0.8)
        least = np.full(len(self.steps), max(0.6 * self._packet * self.period, rounding, wander))
        least[-2:] = np.maximum(least[-2:], 3 * self.jitter)  # Too few times follow to show a recovery.
        rises = np.diff(floor)
        if self._packet > 1:
            # If the packets before a loss were late, the floor rises in steps. They count as the largest one.
            around = sliding_window_view(np.pad(rises.clip(0), 2), 5)
            rises = np.where(rises == around.max(axis=1), around.sum(axis=1), rises)
        is_gap = (rises > least) & (self.steps > max(1.5 * self._resolution, smallest_gap))
        self.is_gap = is_gap & ~is_gap.all()

    def _find_period(self) -> None:
        if self.jitter <= self.period:
            self.period = float(self.steps[~self.is_gap].sum() / self.counts[~self.is_gap].sum())
            self.missing = (self.steps - self.counts * self.period)[self.is_gap]
            return
        # With jitter, fit lines of one slope through all the times between the gaps.
        part = np.concatenate([[0], np.cumsum(self.is_gap)])
        sizes = np.bincount(part)
        middle_rows, middle_times = (
            np.bincount(part, values) / sizes for values in (self._rows, self._times)
        )
        rows, times = self._rows - middle_rows[part], self._times - middle_times[part]
        self.period = float(rows @ times / (rows @ rows))
        self.missing = np.diff(middle_times - middle_rows * self.period)
        if np.mean(self.counts == self._packet) > 0.8:
            packet = self._packet * self.period
            whole = np.rint(self.missing / packet) * packet
            self.missing = np.where(np.abs(whole - self.missing) < self.jitter, whole, self.missing)

    def has_too_many_gaps(self) -> bool:
        """Whether the "gaps" are rather the rhythm of a coarse clock, or of the link that sent the rows."""
        places = np.flatnonzero(self.is_gap)
        if len(places) <= 5:
            return False
        share = len(places) / len(self.steps)
        has_rhythm = (
            np.std(np.diff(places)) < 0.4 * np.mean(np.diff(places))
            or self.jitter > 0.25 * self._packet * self.period
        )
        in_packets = np.median(np.diff(self._rows[places])) <= _LONGEST_PACKET
        mostly_missing = self.missing.sum() > self._times[-1] / 2
        return bool(share > 0.4 or (share > 0.15 and has_rhythm) or (in_packets and mostly_missing))
