"""Keeping the ECG around each alert, in bounded memory, and writing the report."""

import heapq
import math
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.monitor.events import EpisodeEnd, EpisodeStart, Event
from orchestrator.monitor.feeds import Feed
from orchestrator.monitor.outlets import Outlet, format_time
from orchestrator.monitor.summary import Summary
from orchestrator.report.page import write_page
from workers.ecg.streaming.intervals import INTERVALS, NORMAL_HIGH, NORMAL_LOW
from workers.tasks.anomaly.monitor import Beat, NoisySignal, NoSignal
from workers.tasks.anomaly.settings import AnomalySettings

MAX_STRIPS = 1000  # beyond that, those with the lowest scores give way

_LISTED_PERIODS = 200
_BEFORE, _LENGTH, _LAST = 3.0, 10.0, 9.0  # seconds of a strip: before its first alert, in all, to its last
_KEPT_SECONDS = _LENGTH + 2
_POINTS_A_SECOND = 180
_WIDTH, _HEIGHT = 5000, 700  # of a drawing, in units of 2 ms
_PER_MV = 200  # as on paper: a large square is 0.2 s by 0.5 mV


@dataclass(order=True)
class AlertStrip:
    score: float
    start: float  # seconds
    alerts: list[Beat] = field(compare=False)
    marks: list[float] = field(compare=False, default_factory=list)  # with the alerts of overlapping strips
    values: np.ndarray = field(compare=False, default_factory=lambda: np.empty(0))
    offset: float = field(compare=False, default=0.0)  # seconds from `start` to the first value


class _Periods:
    """The first periods in which something was wrong with the signal, or with the rhythm."""

    def __init__(self) -> None:
        self.count = 0
        self._starts: list[float] = []
        self._ends: list[float] = []

    def begin(self, time: float) -> None:
        self.count += 1
        if len(self._starts) < _LISTED_PERIODS:
            self._starts.append(time)

    def end(self, time: float) -> None:
        if len(self._ends) < len(self._starts):
            self._ends.append(time)

    def list_rows(self) -> list[tuple[str, str]]:
        ends = [*map(format_time, self._ends), "the end"]
        return list(zip(map(format_time, self._starts), ends, strict=False))


class Strips(Outlet):
    """It reads the stream's time from `summary`, which must hear of each block first."""

    def __init__(self, summary: Summary) -> None:
        self.kept: list[AlertStrip] = []
        self._summary, self._fs = summary, summary.fs
        self._step = max(1, round(self._fs / _POINTS_A_SECOND))
        self._open = deque[AlertStrip]()
        self._samples = np.empty(0, np.float32)
        self._times: list[float] = []  # of the alerts among those samples
        self._losses, self._noise, self._episodes = _Periods(), _Periods(), _Periods()
        if summary.episodes and summary.episodes.going_on:
            self._episodes.begin(summary.episodes.going_on.time)

    def take(self, samples: np.ndarray, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, NoSignal):
                self._losses.begin(event.time)
            elif isinstance(event, NoisySignal):
                self._noise.begin(event.time)
            elif isinstance(event, EpisodeStart):
                self._episodes.begin(event.time)
            elif isinstance(event, EpisodeEnd):
                self._episodes.end(event.time)
            elif isinstance(event, Beat):
                self._losses.end(event.time)
                if event.status != "noisy":
                    self._noise.end(event.time)
                if event.alert:
                    self._add(event)
        with np.errstate(over="ignore"):
            self._samples = np.concatenate([self._samples, samples], dtype=np.float32)
        while self._open and self._open[0].start + _LENGTH + 1 <= self._summary.seconds:
            self._cut(self._open.popleft())
        self._samples = self._samples[-round(_KEPT_SECONDS * self._fs) :].copy()
        self._times = [time for time in self._times if time > self._summary.seconds - _KEPT_SECONDS]

    def close(self) -> None:
        while self._open:
            self._cut(self._open.popleft())

    def _add(self, alert: Beat) -> None:
        if not self._open or alert.time > self._open[-1].start + _LAST:
            self._open.append(AlertStrip(0.0, max(alert.time - _BEFORE, 0), []))
        strip = self._open[-1]
        strip.score = max(strip.score, alert.score)
        strip.alerts.append(alert)
        self._times.append(alert.time)

    def _cut(self, strip: AlertStrip) -> None:
        origin = self._summary.received - len(self._samples)
        first = max(round(strip.start * self._fs), origin)
        values = self._samples[first - origin : max(round((strip.start + _LENGTH) * self._fs) - origin, 0)]
        strip.values = values[: len(values) // self._step * self._step].reshape(-1, self._step).mean(axis=1)
        strip.offset = (first + (self._step - 1) / 2) / self._fs - strip.start
        strip.marks = [time - strip.start for time in self._times if 0 <= time - strip.start <= _LENGTH]
        heapq.heappush(self.kept, strip)
        if len(self.kept) > MAX_STRIPS:
            heapq.heappop(self.kept)

    def write_report(self, path: Path, feed: Feed, settings: AnomalySettings) -> None:
        summary = self._summary
        warnings = [*summary.list_warnings(settings.warmup), *feed.warnings]
        if (shown := sum(len(strip.alerts) for strip in self.kept)) < summary.alerts:
            warnings.append(
                f"The {len(self.kept):,} strips with the highest scores are shown. They hold {shown:,} of "
                f"the {summary.alerts:,} alerts; the JSON lines list them all."
            )
        listed = {
            "losses of signal": self._losses,
            "noisy stretches": self._noise,
            "episodes": self._episodes,
        }
        for what, periods in listed.items():
            if periods.count > _LISTED_PERIODS:
                warnings.append(f"The first {_LISTED_PERIODS} of {periods.count:,} {what} are listed.")
        beats = max(summary.beats - summary.noisy, 1)
        write_page(
            path,
            "monitor.html",
            name=feed.name,
            summary=summary.describe(),
            warnings=warnings,
            facts={
                "Stream": f"{format_time(summary.first / self._fs)} to {format_time(summary.seconds)}",
                "Lead": f"{feed.lead or 'as sent'}, {self._fs:g} Hz",
                "Alert": f"a score of {settings.threshold:.3g} or more, after {settings.warmup} beats",
            },
            ranges=[
                (
                    name,
                    f"{low:g} to {high:g}",
                    f"{summary.outside[name] / beats:.0%}",
                    f"{summary.missing[name] / beats:.0%}",
                )
                for name, low, high in zip(INTERVALS, NORMAL_LOW, NORMAL_HIGH, strict=True)
            ],
            rhythm=summary.episodes.rhythm if summary.episodes else None,
            episodes=self._episodes.list_rows(),
            losses=self._losses.list_rows(),
            noise=self._noise.list_rows(),
            intervals=INTERVALS,
            strips=map(self._draw, sorted(self.kept, key=lambda strip: strip.start)),
            settings=settings.model_dump(),
            size=(_WIDTH, _HEIGHT),
        )

    def _draw(self, strip: AlertStrip) -> dict[str, Any]:
        known = np.flatnonzero(np.isfinite(strip.values))
        values, scale = strip.values[known].astype(np.float64), float(_PER_MV)
        path = ""
        if len(known):
            scale /= 2 ** max(math.ceil(math.log2(max(np.ptp(values), 1e-9) * _PER_MV / (_HEIGHT - 60))), -1)
            x = np.rint((strip.offset + known * self._step / self._fs) * _WIDTH / _LENGTH).astype(np.int64)
            y = np.rint(_HEIGHT / 2 - (values - (values.max() + values.min()) / 2) * scale).astype(np.int64)
            moves = np.where(np.diff(known, prepend=-2) > 1, "m", "l")  # lift the pen over a gap
            steps = zip(
                moves.tolist(), np.diff(x, prepend=0).tolist(), np.diff(y, prepend=0).tolist(), strict=True
            )
            path = "".join(f"{move}{across} {down}" for move, across, down in steps)
        return {
            "title": format_time(strip.start),
            "square": f"{100 / scale:g}",
            "path": path,
            "marks": [round(mark * _WIDTH / _LENGTH) for mark in strip.marks],
            "rows": [
                (
                    format_time(alert.time),
                    f"{alert.score:.2f}",
                    alert.rr,
                    *(
                        f"{value} *" if name in alert.out_of_range else value
                        for name, value in alert.intervals.items()
                    ),
                )
                for alert in strip.alerts
            ],
        }
