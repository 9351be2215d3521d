"""The live view in a terminal."""

import time
from collections import deque
from statistics import median

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from orchestrator.common.console import clean
from orchestrator.monitor.events import EpisodeEnd, EpisodeStart, Event, is_news
from orchestrator.monitor.outlets import Outlet, format_time
from orchestrator.monitor.summary import Summary
from workers.tasks.anomaly.monitor import Beat, NoSignal
from workers.tasks.anomaly.settings import AnomalySettings

_TRACE_SECONDS, _TRACE_ROWS = 5.0, 6
_LISTED = 6
_REFRESH_SECONDS = 0.1
_BRAILLE = 0x2800
_DOTS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])  # of a Braille character, by row and column


class LiveView(Outlet):
    """It reads its totals from `summary`, which must hear of each block first."""

    def __init__(self, title: str, settings: AnomalySettings, summary: Summary, console: Console) -> None:
        self._title, self._settings, self._summary = clean(title), settings, summary
        self._samples = np.full(round(_TRACE_SECONDS * summary.fs), np.nan)
        self._beats, self._listed = deque[Beat](maxlen=8), deque[Event](maxlen=_LISTED)
        self._live = Live(console=console, auto_refresh=False)
        self._drawn = -np.inf
        self._live.start()

    def take(self, samples: np.ndarray, events: list[Event]) -> None:
        self._samples = np.concatenate([self._samples, samples])[-len(self._samples) :]
        self._beats.extend(event for event in events if isinstance(event, Beat))
        self._listed.extend(filter(is_news, events))
        if time.monotonic() - self._drawn >= _REFRESH_SECONDS:
            self._drawn = time.monotonic()
            self._live.update(self._draw(), refresh=True)

    def close(self) -> None:
        self._live.update(self._draw())
        self._live.stop()

    def _draw(self) -> Group:
        summary, console = self._summary, self._live.console
        trace = [] if console.options.ascii_only else draw_trace(self._samples, min(console.width, 160))
        rows = [
            Text.assemble((self._title, "bold"), f"  {format_time(summary.seconds)}  ", self._state()),
            *(Text(row, "green") for row in trace),
            *self._describe_latest(),
            *self._describe_rhythm(),
            Text(summary.describe_beats()),
            *(Text(_describe_event(event), "red") for event in reversed(self._listed)),
            Text("For research. This is not a medical device. Ctrl-C ends the stream.", "dim"),
        ]
        for row in rows:
            row.no_wrap, row.overflow = True, "crop"
        return Group(*rows)

    def _state(self) -> tuple[str, str]:
        if self._summary.lost_since is not None:
            return "NO SIGNAL: check the lead and the person", "bold yellow"
        if not self._beats:
            return "waiting for a beat", "dim"
        latest = self._beats[-1]
        if latest.status == "noisy":
            return "NOISY: the beats are not judged", "bold yellow"
        if latest.beat <= self._settings.warmup:
            return f"learning, beat {latest.beat} of {self._settings.warmup}", "cyan"
        if latest.status == "warmup":
            return "still learning, after noise", "cyan"
        return (
            ("ALERT", "bold red") if any(beat.alert for beat in list(self._beats)[-3:]) else ("no alert", "")
        )

    def _describe_rhythm(self) -> list[Text]:
        """It has a line of its own, since the beats' alerts soon push an episode out of the list."""
        episodes = self._summary.episodes
        if episodes is None:
            return []
        return [Text(clean(episodes.describe()), "bold red" if episodes.going_on else "")]

    def _describe_latest(self) -> list[Text]:
        if not self._beats or self._summary.lost_since is not None:
            return [Text(), Text()]
        latest, known = self._beats[-1], [beat.rr for beat in self._beats if beat.rr]
        rate = f"{60_000 / median(known):.0f}" if known else "-"
        intervals = Text("  ").join(
            Text(f"{name} {'-' if value is None else value}", "yellow" if name in latest.out_of_range else "")
            for name, value in latest.intervals.items()
        )
        score = f"score {latest.score:.2f} (alert from {self._settings.threshold:.2f})"
        return [Text(f"{rate} beats a minute, {score}; intervals in ms:"), intervals]


def _describe_event(event: Event) -> str:
    if isinstance(event, Beat):
        what = f"alert, score {event.score:.2f}, RR {event.rr or '-'} ms"
    elif isinstance(event, EpisodeStart | EpisodeEnd):
        what = f"{clean(event.rhythm)} {'starts' if isinstance(event, EpisodeStart) else 'ends'}"
    else:
        what = "no signal" if isinstance(event, NoSignal) else "noisy signal"
    return f"  {format_time(event.time)}  {what}"


def draw_trace(samples: np.ndarray, width: int) -> list[str]:
    """Draw samples as rows of Braille characters, each of which is two dots wide and four high."""
    starts = np.linspace(0, len(samples), 2 * width, endpoint=False).astype(np.int64)
    samples = np.where(np.isfinite(samples), samples, np.nan)
    joined = np.append(samples[starts[1:]], samples[-1])  # each column reaches the next
    low, high = (pick(pick.reduceat(samples, starts), joined) for pick in (np.fmin, np.fmax))
    bottom, top, height = np.fmin.reduce(low), np.fmax.reduce(high), 4 * _TRACE_ROWS - 1
    low, high = (np.rint((edge - bottom) / np.fmax(top - bottom, 1e-9) * height) for edge in (low, high))
    levels = np.arange(height, -1, -1)[:, None]
    dots = ((levels >= low) & (levels <= high)).reshape(_TRACE_ROWS, 4, width, 2)
    codes = _BRAILLE + (dots * _DOTS[:, None]).sum(axis=(1, 3))
    return ["".join(map(chr, row)) for row in codes.tolist()]
