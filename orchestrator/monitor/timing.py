"""Following a stream's column of times: its jumps become gaps, and its pace is checked against the rate.

As in files, the measure is a sample's *lag*: its time, less the time that its row number implies. Jitter,
rounding and packets move the lag up and back. Only a loss raises it for good.
"""

import math
from collections import deque
from collections.abc import Callable
from itertools import groupby

import numpy as np

from orchestrator.monitor.blocks import Block, Gap
from orchestrator.monitor.columns import WHERE, TimeColumn
from workers.ecg.io.text.columns import rises
from workers.ecg.io.text.timeline import Timeline
from workers.ecg.limits import MAX_DAYS
from workers.errors import UserError

_WINDOW_SECONDS = 4  # The pace is measured over so many. The first of them wait for it.
_UNITS = (1.0, 1e-3, 1e-6, 1e-9, 86_400.0)  # The seconds that an unstated unit may stand for.
# A rate that is off by these shares gives a warning, or ends the stream.
_DRIFT, _WRONG = 0.02, 0.1
_WIDEST_MISMATCH = 8  # A column with no heading, whose rate is off by this factor, holds something else.
_DOUBTED_WINDOWS = 3  # Times of arrival, and times that fitted before, must be off so often in a row.

_SMALLEST_LOSS = 0.6  # samples
_JITTER_MARGIN = 2.0  # A loss raises the lag by more than so many times its usual fall.
_SETTLE_SECONDS = 0.25  # A lag that stays away for this long, by the column, has moved for good.
_LONGEST_HOLD_SECONDS = 30
_TOLD_SECONDS = 1.0  # A shorter gap gives no warning of its own.


class Timing:
    """It holds samples back only at the start, and while a jump is in doubt."""

    def __init__(self, fs: float, tell: Callable[[str], None]) -> None:
        self.missing = 0  # samples that the times showed to be lost
        self._fs, self._tell = fs, tell
        self._pace = _Pace(fs, tell)
        self._jumps = _Jumps(fs)
        self._window: list[float] = []
        self._first_samples: list[float] | None = []  # None once they have been released
        self._has_told_of_gap = self._has_told_of_restart = False

    @property
    def is_followed(self) -> bool:
        return self._pace.unit is not None

    @property
    def restarts(self) -> int:
        """How often the times went back for good."""
        return self._jumps.restarts

    def push(self, samples: np.ndarray, times: np.ndarray, column: TimeColumn | None) -> list[Block]:
        if column is None:
            return [*self.flush(), samples] if len(samples) else []
        self._pace.column = column
        for sample, time in zip(samples.tolist(), times.tolist(), strict=True):
            self._window.append(time)
            if self._first_samples is None:
                self._follow(sample, time)
            else:
                self._first_samples.append(sample)
            if len(self._window) >= _WINDOW_SECONDS * self._fs:
                self._end_window()
        return self._release()

    def flush(self) -> list[Block]:
        """Judge what is held back by the times so far, since no more may come."""
        if self._first_samples:
            self._end_window()
        self._jumps.flush()
        return self._release()

    def _end_window(self) -> None:
        times, self._window = np.array(self._window), []
        first_samples, self._first_samples = self._first_samples, None
        if first_samples:
            times[0] = np.nan  # The first line may have lost its first digits.
        self._pace.check(times)
        if self._pace.unit:
            self._jumps.learn_jitter(times * self._pace.unit)
        for sample, time in zip(first_samples or [], times.tolist(), strict=False):
            self._follow(sample, time)

    def _follow(self, sample: float, time: float) -> None:
        self._jumps.add(sample, time * (self._pace.unit or math.nan))

    def _release(self) -> list[Block]:
        blocks: list[Block] = []
        for is_gap, run in groupby(self._jumps.take_ready(), key=lambda one: isinstance(one, Gap)):
            items = list(run)
            blocks += [one for one in items if isinstance(one, Gap)] if is_gap else [np.array(items)]
        for gap in (block for block in blocks if isinstance(block, Gap)):
            self.missing += len(gap)
            if len(gap) >= _TOLD_SECONDS * self._fs and not self._has_told_of_gap:
                self._has_told_of_gap = True
                self._tell(
                    f"The time column jumps by {len(gap) / self._fs:,.1f} s. Such jumps count as gaps."
                )
        if self.restarts and not self._pace.is_counter and not self._has_told_of_restart:
            self._has_told_of_restart = True
            self._tell(
                f"The time column runs backwards, or jumps by over {MAX_DAYS} days. Its clock is taken to "
                "have been set, and the stream goes on."
            )
        return blocks


class _Pace:
    """Finds the column's unit, and compares the rate that it gives with the stated one."""

    def __init__(self, fs: float, tell: Callable[[str], None]) -> None:
        self.column: TimeColumn | None = None
        self.unit: float | None = None  # in seconds; None while the column is not followed
        self.is_counter = False
        self._fs, self._tell = fs, tell
        self._wrong_windows = 0
        self._has_told = False

    def check(self, times: np.ndarray) -> None:
        assert self.column
        known = times[np.isfinite(times)]
        if not rises(known):
            return
        if self.unit is None and self.column.seconds is None and np.median(np.diff(known)) == 1:
            self.unit, self.is_counter = 1 / self._fs, True
        if self.is_counter or (measured := _measure_rate(times)) is None:
            return
        per_unit, is_rough = measured
        # The reader has turned a stated unit into seconds already.
        units = (1.0,) if self.column.seconds else (self.unit,) if self.unit else _UNITS
        unit = min(units, key=lambda unit: abs(math.log(per_unit / unit / self._fs)))
        rate = per_unit / unit
        error = abs(rate / self._fs - 1)
        is_doubted = is_rough or self.unit is not None
        if error <= _WRONG or (is_rough and self.column.is_stated):
            self.unit = unit
        self._wrong_windows = self._wrong_windows + 1 if error > _DRIFT else 0
        if self._wrong_windows >= (_DOUBTED_WINDOWS if is_doubted else 1):
            self._object(self.column, rate, error)

    def _object(self, column: TimeColumn, rate: float, error: float) -> None:
        found = f"the times in column {column.index + 1} give a rate of {rate:.4g} Hz, not {self._fs:g} Hz"
        if column.is_stated and error > _WRONG:
            raise UserError(f"{WHERE}: {found}. Give --fs {rate:.4g}, or --ignore-times if they are wrong.")
        if not self._has_told and 1 / _WIDEST_MISMATCH < rate / self._fs < _WIDEST_MISMATCH:
            self._has_told = True
            self._tell(f"{WHERE}: {found}. If so, every interval is off by as much. Check --fs.")


def _measure_rate(times: np.ndarray) -> tuple[float, bool] | None:
    """Return the samples in one unit of time, and whether the times are those of arrival."""
    timeline = Timeline(WHERE, is_counter=False)
    try:
        timeline.add(times)
        timeline.finish()
    except UserError:  # The times run backwards here.
        return None
    rate = timeline.find_rate(1.0)
    return (rate, timeline.is_rough) if rate else None


class _Jumps:
    """Puts a gap where the lag rises for good. A row without a time is taken to be on time."""

    def __init__(self, fs: float) -> None:
        self.restarts = 0
        self._fs = fs
        self._tolerance = _SMALLEST_LOSS / fs
        self._rows = 0
        self._last_time = -math.inf
        self._lowest = deque([math.inf], maxlen=2)  # lag, in the second before and in this one
        self._held: list[tuple[float, float]] = []  # the samples and times from a doubtful jump on
        self._ready: list[float | Gap] = []

    def learn_jitter(self, times: np.ndarray) -> None:
        """Measure how far the lag falls within a second, which no loss can make it do."""
        lags = (times - np.arange(len(times)) / self._fs)[np.isfinite(times)]
        parts = [part for part in np.array_split(lags, _WINDOW_SECONDS) if len(part)]
        falls = [(np.maximum.accumulate(part) - part).max() for part in parts]
        self._tolerance = _SMALLEST_LOSS / self._fs + _JITTER_MARGIN * float(np.median(falls or [0]))

    def add(self, sample: float, time: float) -> None:
        excess = time - (self._rows + len(self._held)) / self._fs - min(self._lowest)
        if not self._held:
            if excess > self._tolerance or time < self._last_time - self._tolerance:
                self._held.append((sample, time))
            else:
                self._accept(sample, time)
        elif abs(excess) <= self._tolerance:  # The rows were only late, or one time was garbled.
            held, self._held = self._held, []
            for late_sample, _ in held:
                self._accept(late_sample, math.nan)
            self._accept(sample, time)
        else:
            self._held.append((sample, time))
            has_settled = time > self._held[0][1] + _SETTLE_SECONDS
            if has_settled or len(self._held) > _LONGEST_HOLD_SECONDS * self._fs:
                self._settle()

    def flush(self) -> None:
        while self._held:
            self._settle()

    def take_ready(self) -> list[float | Gap]:
        ready, self._ready = self._ready, []
        return ready

    def _settle(self) -> None:
        """Take the jump that is in doubt as real, and look for further ones in the rows after it."""
        held, self._held = self._held, []
        lags = np.array([time for _, time in held]) - (self._rows + np.arange(len(held))) / self._fs
        lowest, went_back = float(np.nanmin(lags)), held[0][1] < self._last_time
        shift = lowest - min(self._lowest)
        if went_back or shift > MAX_DAYS * 86_400:
            self.restarts += 1
            self._lowest = deque([lowest], maxlen=2)
        elif shift > self._tolerance:
            missing = round(shift * self._fs)
            self._ready.append(Gap(missing))
            self._lowest = deque([min(self._lowest) + missing / self._fs], maxlen=2)
        self._last_time = -math.inf
        # Up to the row that was least late, the lag only falls back to its new level.
        caught_up = int(np.argmax(lags <= lowest + self._tolerance))
        for sample, _ in held[:caught_up]:
            self._accept(sample, math.nan)
        self._accept(*held[caught_up])
        for row in held[caught_up + 1 :]:
            self.add(*row)

    def _accept(self, sample: float, time: float) -> None:
        if math.isfinite(time):
            lag = time - self._rows / self._fs
            if self._rows % round(self._fs) == 0:
                self._lowest.append(lag)
            self._lowest[-1], self._last_time = min(self._lowest[-1], lag), time
        self._rows += 1
        self._ready.append(sample)
