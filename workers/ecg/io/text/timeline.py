"""The rate and the gaps that a column of times implies, worked out a block of rows at a time."""

import numpy as np

from workers.ecg.limits import MAX_FS, MIN_FS
from workers.errors import UserError

_GAP = 2.5  # usual steps; times rounded to milliseconds make steps differ twofold


class Timeline:
    """Times may be rounded so coarsely that many rows share one, so only rows where they change count."""

    def __init__(self, where: str, may_restart: bool) -> None:
        self._where, self._may_restart = where, may_restart
        self._rows = 0
        self._last_time = np.nan
        self._last_change = np.empty((2, 0))  # row and time
        self._step: float | None = None
        self._steady = np.zeros(2)  # rows and time outside gaps
        self._gaps: list[tuple[int, int, float]] = []  # the row after it, and rows and time since the last

    def add(self, times: np.ndarray) -> None:
        rows = np.flatnonzero(np.isfinite(times))
        known = times[rows]
        if len(known):
            before = known[0] if np.isnan(self._last_time) else self._last_time
            changed = np.diff(known, prepend=before) != 0
            changed[0] |= np.isnan(self._last_time) and len(known) > 1 and changed[1]
            changes = np.hstack([self._last_change, [rows[changed] + self._rows, known[changed]]])
            self._last_time, self._last_change = known[-1], changes[:, -1:]
            self._add_steps(changes[0, 1:], np.diff(changes), changes[1, 1:])
        self._rows += len(times)

    def _add_steps(self, rows: np.ndarray, steps: np.ndarray, times: np.ndarray) -> None:
        if not len(rows):
            return
        if self._step is None:
            self._step = float(np.quantile(np.abs(steps[1]), 0.9, method="lower"))
        back = steps[1] < -_GAP * self._step
        if back.any() and not self._may_restart:
            raise UserError(
                f"{self._where}: its time runs backwards, to {times[back][0]:g} at sample "
                f"{int(rows[back][0]) + 1}. Sort the rows by time, or give each recording a file of its own."
            )
        gap = steps[1] > _GAP * self._step
        self._steady += steps[:, ~(gap | back)].sum(axis=1)
        self._gaps += [
            (int(row), int(n), float(t)) for row, n, t in zip(rows[gap], *steps[:, gap], strict=True)
        ]

    @property
    def is_uneven(self) -> bool:
        """Whether the times jump so often that they must tell when packets of samples arrived."""
        return len(self._gaps) > max(10, self._rows / 200)

    def find_rate(self, seconds: float | None) -> float | None:
        """Return the rate in Hz, given the seconds in one unit of time.

        If the unit is not stated, at most one of s, ms, µs and ns gives a rate that ECG can have. But steps
        of exactly 1 may as well count samples, so they give none.
        """
        rows, span = self._steady
        if not span > 0 or self._step is None:
            return None
        if seconds is None:
            fitting = [unit for unit in (1, 1e-3, 1e-6, 1e-9) if MIN_FS <= rows / span / unit <= MAX_FS]
            if not fitting or (self._step == 1 and rows < 1.5 * span and span < 1.5 * rows):
                return None
            seconds = fitting[0]
        fs = float(rows / span / seconds)
        doubt = fs * self._step * (len(self._gaps) + 1) / span
        return float(np.rint(fs)) if abs(fs - np.rint(fs)) <= doubt else float(f"{fs:.7g}")

    def list_gaps(self) -> list[tuple[int, int]]:
        """Return each row that follows a gap, and how many samples are missing before it."""
        rows, span = self._steady
        if not span > 0:
            return []
        missing = [(row, min(time * rows / span - held, 1e18)) for row, held, time in self._gaps]
        return [(row, round(count)) for row, count in missing if count >= 1]
