"""Where a monitor's samples come from: a recording, or standard input."""

import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from orchestrator.common.console import warn
from orchestrator.monitor.lines import WHERE, LineReader
from workers.ecg.blocks import digest_signal
from workers.ecg.io.read import read_recording
from workers.ecg.leads import choose_lead
from workers.ecg.limits import check_rate
from workers.ecg.streaming.stream import cut_blocks
from workers.errors import UserError

_TICK = 0.1  # seconds after which a feed that has nothing yields an empty block, so that it can be stopped
_READ_BYTES = 2**16


@dataclass(frozen=True)
class Feed:
    name: str
    lead: str | None
    fs: float
    digest: str  # of a recording's samples; empty for a live source
    read: Callable[[int], Iterator[np.ndarray]]  # yields blocks in mV, from this sample on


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

    return Feed(recording.name, recording.leads[row], recording.fs, digest_signal(signal).hex(), read)


def _pace(blocks: Iterator[np.ndarray], rate: float) -> Iterator[np.ndarray]:
    due = time.monotonic()
    for block in blocks:
        due += len(block) / rate
        time.sleep(max(due - time.monotonic(), 0))
        yield block


def open_input(lead: str | None, fs: float | None, column: int | None, gain: float) -> Feed:
    """`gain` is how many of the input's units make one mV."""
    if fs is None:
        raise UserError(f"{WHERE} states no sampling rate. Give it in Hz with --fs.")
    check_rate(fs, WHERE)

    def read(start: int) -> Iterator[np.ndarray]:
        reader, pieces = LineReader(lead, column), queue.Queue[bytes](16)
        threading.Thread(target=_pump, args=(sys.stdin.fileno(), pieces), daemon=True).start()
        while True:
            try:
                data = pieces.get(timeout=_TICK)
            except queue.Empty:
                yield np.empty(0)
                continue
            yield reader.feed(data) / gain
            if not data:
                break
        if reader.unreadable > 1:
            warn(f"{reader.unreadable:,} lines were not samples, and counted as missing ones.")

    return Feed("standard input", lead, fs, "", read)


def _pump(descriptor: int, pieces: "queue.Queue[bytes]") -> None:
    try:
        while data := os.read(descriptor, _READ_BYTES):
            pieces.put(data)
    except OSError as error:
        warn(f"{WHERE} cannot be read further: {error.strerror or error}.")
    pieces.put(b"")
