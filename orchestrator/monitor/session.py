"""One run of the monitor, from its first sample to its report."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from orchestrator.common.console import note, warn
from orchestrator.common.process import handle_signals
from orchestrator.monitor.blocks import Block, Gap
from orchestrator.monitor.events import Event
from orchestrator.monitor.feeds import Feed
from orchestrator.monitor.outlets import JsonLines, Outlet
from orchestrator.monitor.rhythm import RhythmWatch
from orchestrator.monitor.strips import Strips
from orchestrator.monitor.summary import Episodes, Summary
from orchestrator.monitor.terminal import forgive_closed_output
from workers.errors import UserError
from workers.tasks.anomaly.monitor import Monitor

SAVE_SECONDS = 60.0  # between saves of the state, by the clock

_FORGOTTEN_SECONDS = (
    120  # After so long a gap nothing in the stream changes any more, so the rest is skipped.
)


@dataclass(frozen=True)
class Targets:
    live: bool = False  # the terminal view, in place of JSON lines
    webhook: str | None = None
    report: Path | None = None
    state: Path | None = None


def run_monitor(monitor: Monitor, feed: Feed, targets: Targets, rhythm: RhythmWatch | None = None) -> None:
    """Stream until the feed ends, the user stops it or nobody reads the output any more.

    Even after an error, state and report are written. Ctrl-C, a request to end and a closed terminal only
    set a flag, so no block and no file is left half done.
    """
    stop = threading.Event()
    with forgive_closed_output() as output, handle_signals(lambda _: stop.set()):
        _Session(monitor, feed, targets, rhythm).run(lambda: stop.is_set() or output.error is not None)


class _Session:
    def __init__(
        self, monitor: Monitor, feed: Feed, targets: Targets, rhythm: RhythmWatch | None = None
    ) -> None:
        self._monitor, self._feed, self._targets = monitor, feed, targets
        self._rhythm = rhythm
        episodes = Episodes(rhythm.name, rhythm.open_episode) if rhythm else None
        self._summary = Summary(monitor.fs, monitor.received, episodes)
        self._strips = Strips(self._summary)
        self._outlets: list[Outlet] = [self._summary]

    def run(self, should_stop: Callable[[], bool]) -> None:
        start = self._monitor.open_source(self._feed.digest)
        if start:
            seconds = start / self._feed.fs
            note(f"The state has had {seconds:,.1f} s of {self._feed.name} already; going on from there.")
        # The webhook is closed last, since that may take long.
        with ExitStack() as last:
            if self._targets.webhook:
                from orchestrator.monitor.webhook import Webhook

                webhook = Webhook(self._targets.webhook, self._feed.name)
                self._outlets.append(last.enter_context(closing(webhook)))
            try:
                with ExitStack() as first:
                    self._outlets += [first.enter_context(closing(one)) for one in self._open_outlets()]
                    self._stream(start, should_stop)
            except UserError:
                if self._summary.received > self._summary.first:
                    self._conclude()
                raise
            self._conclude()

    def _open_outlets(self) -> Iterator[Outlet]:
        if self._targets.report:
            yield self._strips
        if self._targets.live:
            from rich.console import Console

            from orchestrator.monitor.view import LiveView

            yield LiveView(self._feed.name, self._monitor.settings, self._summary, Console())
        else:
            yield JsonLines()

    def _stream(self, start: int, should_stop: Callable[[], bool]) -> None:
        state, saved, stopped = self._targets.state, time.monotonic(), False
        for block in self._feed.read(start):
            self._push(block)
            if stopped := should_stop():
                break
            if state and time.monotonic() - saved >= SAVE_SECONDS:
                saved = time.monotonic()
                try:
                    self._save(state)
                except UserError as error:
                    warn(f"{error} The stream goes on.")
        for block in self._feed.finish():
            self._push(block)
        # With a state, the last second waits for the samples that follow it.
        if not (state or stopped):
            self._tell(np.empty(0), self._monitor.finish())
            if self._rhythm:
                self._tell(np.empty(0), self._rhythm.finish())

    def _push(self, block: Block) -> None:
        samples = block
        if isinstance(samples, Gap):
            samples = np.full(min(len(block), round(_FORGOTTEN_SECONDS * self._feed.fs)), np.nan)
        if len(samples):
            self._tell(samples, self._monitor.push(samples))
        if skipped := len(block) - len(samples):
            self._monitor.skip(skipped)
            self._summary.received += skipped

    def _tell(self, samples: np.ndarray, events: Sequence[Event]) -> None:
        told = self._rhythm.add_to(events) if self._rhythm else list(events)
        for outlet in self._outlets:
            outlet.take(samples, told)

    def _save(self, state: Path) -> None:
        self._monitor.save(state, self._rhythm.pack() if self._rhythm else None)

    def _conclude(self) -> None:
        state, report, settings = self._targets.state, self._targets.report, self._monitor.settings
        if not self._targets.live:
            note(self._summary.describe())
        for warning in self._summary.list_warnings(settings.warmup):
            warn(warning)
        try:
            if state:
                self._save(state)
                note(f"Saved the state to {state}")
        finally:
            if report:
                self._strips.write_report(report, self._feed, settings)
                note(f"Wrote the report to {report}")
