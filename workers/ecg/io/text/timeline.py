"""The rate and the gaps that a column of times implies, worked out a block of rows at a time."""

import numpy as np

from workers.ecg.io.text.pace import Pace, measure_pace
from workers.ecg.limits import MAX_FS, MIN_FS
from workers.errors import UserError

_BACKWARDS = 2.5  # usual steps. A smaller step back is jitter.
_STRETCH = 2**13  # The pace is measured over at least this many changes of the time.
_UNITS = (1, 1e-3, 1e-6, 1e-9, 86_400)  # s. Spreadsheets count in days.
_COMMON_RATES = np.array([100, 125, 128, 130, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000, 2048])


class Timeline:
    """Many rows may share one time, so only the rows at which it changes count."""

    def __init__(self, where: str, is_counter: bool) -> None:
        self._where, self._is_counter = where, is_counter
        self._rows = 0
        self._last_time = np.nan
        self._changes = np.empty((2, 0))  # the rows and times that are not measured yet
        self._paces: list[Pace] = []

    def add(self, times: np.ndarray) -> None:
        rows = np.flatnonzero(np.isfinite(times))
        if len(rows):
            known = times[rows]
            changed = np.diff(known, prepend=self._last_time) != 0
            self._last_time = known[-1]
            self._changes = np.hstack([self._changes, [rows[changed] + self._rows, known[changed]]])
        self._rows += len(times)
        if self._changes.shape[1] > 2 * _STRETCH:
            self._measure(*self._changes[:, : 1 - _STRETCH])
            self._changes = self._changes[:, -_STRETCH:]

    def finish(self) -> None:
        """Call this after the last `add`."""
        self._measure(*self._changes)

    def _measure(self, rows: np.ndarray, times: np.ndarray) -> None:
        # The recording may start in the middle of a tick of a coarse clock.
        if not self._paces and len(rows) > 1 and 1 < rows[1] - rows[0] < np.median(np.diff(rows)):
            rows, times = rows[1:], times[1:]
        if len(rows) < 2:
            return
        steps = np.diff(times)
        back = steps < 0
        if back.any() and self._is_counter:
            steps[back] = np.median(np.abs(steps))  # A counter may start again.
            times = np.concatenate([[0], np.cumsum(steps)])
        elif back.any():
            self._refuse_backwards(rows[1:], times[1:], steps)
            advances = np.diff(np.maximum.accumulate(times), prepend=-np.inf) > 0
            rows, times = rows[advances], times[advances]
        if len(rows) > 1:
            self._paces.append(measure_pace(rows, times, 0 if self._is_counter else _find_resolution(times)))

    def _refuse_backwards(self, rows: np.ndarray, times: np.ndarray, steps: np.ndarray) -> None:
        far_back = steps < -_BACKWARDS * np.quantile(np.abs(steps), 0.9, method="lower")
        if far_back.any():
            raise UserError(
                f"{self._where}: its time runs backwards, to {times[far_back][0]:g} at sample "
                f"{int(rows[far_back][0]) + 1}. Sort the rows by time, or give each recording a file "
                "of its own."
            )

    @property
    def is_rough(self) -> bool:
        """Whether the times tell when samples arrived rather than when they were taken."""
        return any(pace.jitter or pace.is_uneven for pace in self._paces)

    @property
    def is_uneven(self) -> bool:
        return any(pace.is_uneven for pace in self._paces)

    def _find_period(self) -> float:
        rows = sum(pace.rows for pace in self._paces)
        return sum(pace.span for pace in self._paces) / rows if rows else 0.0

    def find_rate(self, seconds: float | None) -> float | None:
        """Return the rate in Hz, given the seconds in one unit of time.

        If the unit is not stated, at most one of s, ms, µs, ns and days gives a rate that ECG can have. But
        steps of exactly 1 may as well count samples, so they give none.
        """
        period = self._find_period()
        if not period > 1e-30:
            return None
        step = self._paces[0].step
        if seconds is None:
            fitting = [unit for unit in _UNITS if MIN_FS <= 1 / period / unit <= MAX_FS]
            if not fitting or (step == 1 and 1 / 1.5 < period < 1.5):
                return None
            seconds = fitting[0]
        fs = 1 / period / seconds
        parts_per_span = (sum(len(pace.gaps) for pace in self._paces) + 1) / sum(p.span for p in self._paces)
        jitter = max(pace.jitter for pace in self._paces)
        common = _COMMON_RATES[np.argmin(np.abs(_COMMON_RATES - fs))]
        if jitter and abs(fs - common) <= fs * min(0.02, jitter * parts_per_span):
            return float(common)
        doubt = fs * step * parts_per_span
        return float(np.rint(fs)) if abs(fs - np.rint(fs)) <= doubt else float(f"{fs:.7g}")

    def list_gaps(self) -> list[tuple[int, int]]:
        """Return each row that follows a gap, and how many samples are missing before it."""
        period = self._find_period()
        if not period > 1e-30:
            return []
        missing = [(row, round(min(time / period, 1e18))) for pace in self._paces for row, time in pace.gaps]
        return [(row, count) for row, count in missing if count >= 1]


def _find_resolution(times: np.ndarray) -> float:
    """Return the power of ten to which the last times are rounded, or 0 if they are as good as exact."""
    steps = np.diff(times[-200:])
    coarsest = int(np.floor(np.log10(max(steps.min(), 1e-30) * 1.01)))
    for power in range(coarsest, coarsest - 3, -1):
        ticks = steps / 10.0**power
        if np.abs(ticks - np.rint(ticks)).max() < 0.01:
            return 10.0**power
    return 0.0
