"""Where a monitor's samples come from: a recording, or standard input."""

import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from orchestrator.common.console import warn
from orchestrator.monitor import DEFAULT_PATIENCE
from orchestrator.monitor.blocks import Block
from orchestrator.monitor.columns import WHERE
from orchestrator.monitor.lines import LineReader
from orchestrator.monitor.silence import SilenceWatch
from orchestrator.monitor.timing import Timing
from workers.ecg.blocks import digest_signal
from workers.ecg.io.read import read_recording
from workers.ecg.leads import choose_lead
from workers.ecg.limits import check_rate
from workers.ecg.streaming.stream import cut_blocks
from workers.errors import UserError

_TICK = 0.1  # seconds after which a feed that has nothing yields an empty block, so that it can be stopped
_READ_BYTES = 2**16
_WAITING_PIECES = 16

_Piece = tuple[float, bytes]  # when it came, and what


@dataclass(frozen=True)
class Feed:
    name: str
    lead: str | None
    fs: float
    digest: str  # of a recording's samples; empty for a live source
    read: Callable[[int], Iterator[Block]]  # yields blocks in mV, from this sample on
    finish: Callable[[], list[Block]] = list  # returns what it held back, once the reading has ended
    warnings: list[str] = field(default_factory=list)  # for the report; it grows as the feed is read


def open_recording(path: Path, lead: str | None, fs: float | None, speed: float | None) -> Feed:
    """`speed` is a multiple of real time; None is as fast as possible."""
    recording = read_recording(path, fs, leads=[lead])
    row = choose_lead(recording, lead)
    signal = recording.signal[row]
    for warning in recording.warnings:
        warn(warning)

    def read(start: int) -> Iterator[np.ndarray]:
        if speed is None:
            return cut_blocks(signal[start:], recording.fs)
        return _pace(cut_blocks(signal[start:], recording.fs, min(_TICK * speed, 60)), recording.fs * speed)

    digest, warnings = digest_signal(signal).hex(), list(recording.warnings)
    return Feed(recording.name, recording.leads[row], recording.fs, digest, read, warnings=warnings)


def _pace(blocks: Iterator[np.ndarray], rate: float) -> Iterator[np.ndarray]:
    due = time.monotonic()
    for block in blocks:
        due += len(block) / rate
        time.sleep(max(due - time.monotonic(), 0))
        yield block


@dataclass(frozen=True)
class InputOptions:
    column: int | None = None  # of the ECG, from 1
    gain: float = 1.0  # the input's units in one mV
    patience: float = DEFAULT_PATIENCE  # seconds of silence that count as a loss of signal
    ignore_times: bool = False


def open_input(lead: str | None, fs: float | None, options: InputOptions) -> Feed:
    if fs is None:
        raise UserError(f"{WHERE} states no sampling rate. Give it in Hz with --fs.")
    check_rate(fs, WHERE)
    sensor = Sensor(lead, fs, options)

    def read(start: int) -> Iterator[Block]:
        pieces = queue.Queue[_Piece](_WAITING_PIECES)
        threading.Thread(target=_pump, args=(sys.stdin.fileno(), pieces), daemon=True).start()
        data: bytes | None = None
        while data != b"":
            try:
                now, data = pieces.get(timeout=_TICK)
            except queue.Empty:
                now, data = time.monotonic(), None
            yield from sensor.take(now, data) or [np.empty(0)]

    return Feed(
        "standard input", lead, fs, "", read, lambda: sensor.finish(time.monotonic()), sensor.warnings
    )


class Sensor:
    """From the bytes that arrive, and when they do, to samples in mV and gaps."""

    def __init__(self, lead: str | None, fs: float, options: InputOptions) -> None:
        self.warnings: list[str] = []
        self._fs, self._options = fs, options
        self._reader = LineReader(lead, options.column, self._tell)
        self._timing = Timing(fs, self._tell)
        self._watch = SilenceWatch(fs, options.patience, self._timing, self._tell)

    def take(self, now: float, data: bytes | None) -> list[Block]:
        """`data` is None if nothing came, and empty at the end of the input."""
        samples = np.empty(0) if data is None else self._reader.feed(data) / self._options.gain
        if not len(samples):
            return self._watch.wait(now)
        column = None if self._options.ignore_times else self._reader.time_column
        return self._watch.hear(now, self._timing.push(samples, self._reader.times, column))

    def finish(self, now: float) -> list[Block]:
        """Return what is still held back, and sum up what was wrong."""
        blocks = self._watch.finish(now)
        if self._reader.unreadable > 1:
            self._tell(f"{self._reader.unreadable:,} lines were not samples, and counted as missing ones.")
        if missing := self._timing.missing:
            self._tell(f"By the time column, {missing:,} samples ({missing / self._fs:,.1f} s) never came.")
        return blocks

    def _tell(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)
            warn(warning)


def _pump(descriptor: int, pieces: "queue.Queue[_Piece]") -> None:
    """This thread notes when each piece came, even while the monitor is busy."""
    try:
        while data := os.read(descriptor, _READ_BYTES):
            pieces.put((time.monotonic(), data))
    except OSError as error:
        warn(f"{WHERE} cannot be read further: {error.strerror or error}.")
    pieces.put((time.monotonic(), b""))
