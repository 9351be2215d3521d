"""One run of the monitor, from its first sample to its report."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from orchestrator.common.console import note, warn
from orchestrator.monitor.feeds import Feed
from orchestrator.monitor.outlets import JsonLines, Outlet
from orchestrator.monitor.strips import Strips
from orchestrator.monitor.summary import Summary
from workers.errors import UserError
from workers.tasks.anomaly.monitor import Event, Monitor

SAVE_SECONDS = 60.0  # between saves of the state, by the clock


@dataclass(frozen=True)
class Targets:
    live: bool = False  # the terminal view, in place of JSON lines
    webhook: str | None = None
    report: Path | None = None
    state: Path | None = None


def run_monitor(monitor: Monitor, feed: Feed, targets: Targets) -> None:
    """Stream until the feed ends or the user stops it. Even after an error, state and report are written."""
    start = monitor.open_source(feed.digest)
    if start:
        note(f"The state has had {start / feed.fs:,.1f} s of {feed.name} already; going on from there.")
    summary = Summary(monitor.fs, monitor.received)
    strips = Strips(summary)
    try:
        with _catch_signals() as stop, ExitStack() as stack:
            outlets: list[Outlet] = [summary]
            for outlet in _open_outlets(monitor, feed, targets, summary, strips):
                outlets.append(outlet)
                stack.callback(outlet.close)
            _stream(monitor, feed.read(start), outlets, targets.state, stop)
    except UserError:
        if summary.received > summary.first:
            _conclude(monitor, feed, targets, summary, strips)
        raise
    _conclude(monitor, feed, targets, summary, strips)


def _open_outlets(
    monitor: Monitor, feed: Feed, targets: Targets, summary: Summary, strips: Strips
) -> Iterator[Outlet]:
    if targets.report:
        yield strips
    if targets.webhook:
        from orchestrator.monitor.webhook import Webhook

        yield Webhook(targets.webhook, feed.name)
    if targets.live:
        from rich.console import Console

        from orchestrator.monitor.view import LiveView

        yield LiveView(feed.name, monitor.settings, summary, Console())
    else:
        yield JsonLines()


def _stream(
    monitor: Monitor,
    blocks: Iterator[np.ndarray],
    outlets: Sequence[Outlet],
    state: Path | None,
    stop: threading.Event,
) -> None:
    def tell(samples: np.ndarray, events: list[Event]) -> None:
        for outlet in outlets:
            outlet.take(samples, events)

    saved, stopped = time.monotonic(), False
    for block in blocks:
        if len(block):
            tell(block, monitor.push(block))
        if stopped := stop.is_set() or any(outlet.abandoned for outlet in outlets):
            break
        if state and time.monotonic() - saved >= SAVE_SECONDS:
            saved = time.monotonic()
            try:
                monitor.save(state)
            except UserError as error:
                warn(f"{error} The stream goes on.")
    # With a state, the last second waits for the samples that follow it.
    if not (state or stopped):
        tell(np.empty(0), monitor.finish())


def _conclude(monitor: Monitor, feed: Feed, targets: Targets, summary: Summary, strips: Strips) -> None:
    if not targets.live:
        note(summary.describe())
    for warning in summary.list_warnings(monitor.settings.warmup):
        warn(warning)
    try:
        if targets.state:
            monitor.save(targets.state)
            note(f"Saved the state to {targets.state}")
    finally:
        if targets.report:
            strips.write_report(targets.report, feed.name, feed.lead, monitor.settings)
            note(f"Wrote the report to {targets.report}")


@contextmanager
def _catch_signals() -> Iterator[threading.Event]:
    """Turn Ctrl-C and a request to end into a flag, so that no block is left half done."""
    stop = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
