"""From the samples of one lead, as they arrive, to measured beats.

Nothing looks more than a second ahead, and the results do not depend on how the samples are cut up.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workers.ecg.blocks import release
from workers.ecg.streaming.blend import Blender
from workers.ecg.streaming.causal_detector import CausalDetector, Detections
from workers.ecg.streaming.delineate import MARKS, delineate
from workers.ecg.streaming.deviations import DEVIATIONS, Deviations
from workers.ecg.streaming.filter import StreamFilter
from workers.ecg.streaming.quality import StreamQuality
from workers.ecg.streaming.repair import StreamRepair
from workers.errors import UserError
from workers.files import Arrays, nest_all, unnest

VERSION = 2  # of what a stream measures

_BLOCK_SECONDS = 120

_Part = StreamRepair | StreamFilter | CausalDetector | StreamQuality | Blender | Deviations


@dataclass(frozen=True)
class Measured:
    beats: Detections
    noisy: np.ndarray  # whether a beat lies in noise; then its waves are not measured
    marks: np.ndarray  # (beats, MARKS)
    deviations: np.ndarray  # (beats, DEVIATIONS)
    losses: list[float]  # seconds at which the signal was lost; it is back with the next beat


class BeatStream:
    """With `checks`, it repairs the signal and judges its quality. Without, it takes every part for ECG."""

    def __init__(self, fs: float, checks: bool = True) -> None:
        self.fs = fs
        self._repair = StreamRepair(fs) if checks else None
        self._quality = StreamQuality() if checks else None
        self._filter, self._detector = StreamFilter(fs), CausalDetector(checks)
        self._blender, self._deviations = Blender(), Deviations()

    @property
    def received(self) -> int:
        """How many samples it has been given."""
        return (self._repair or self._filter).received

    def push(self, samples: np.ndarray) -> Measured:
        """Take further samples in mV, NaN where one is missing. Return what has become certain."""
        repaired = self._repair.push(samples) if self._repair else samples
        return self._measure(*self._detector.push(self._filter.push(repaired)))

    def finish(self) -> Measured:
        """End the stream, and return what its last second holds."""
        held_back = self._repair.finish() if self._repair else np.empty(0)
        return self._measure(*self._detector.finish(self._filter.push(held_back)))

    def _measure(self, beats: Detections, losses: list[float]) -> Measured:
        noisy = np.zeros(len(beats.seconds), bool)
        if self._quality:
            beats, noisy, losses = self._quality.push(beats, losses)
        marks = np.full((len(noisy), len(MARKS)), np.nan)
        if not len(noisy):
            return Measured(beats, noisy, marks, np.empty((0, len(DEVIATIONS))), losses)
        if not noisy.all():
            clean = beats.take(~noisy)
            marks[~noisy] = delineate(self._blender.push(clean.windows, clean.rr), clean.rr, clean.following)
        return Measured(beats, noisy, marks, self._deviations.push(beats.windows, beats.rr, noisy), losses)

    def _parts(self) -> dict[str, _Part]:
        parts: dict[str, _Part | None] = {
            "repair": self._repair,
            "filter": self._filter,
            "detector": self._detector,
            "quality": self._quality,
            "blender": self._blender,
            "deviations": self._deviations,
        }
        return {name: part for name, part in parts.items() if part}

    def state(self) -> Arrays:
        return nest_all({name: part.state() for name, part in self._parts().items()})

    def restore(self, state: Arrays) -> None:
        """Continue from `state()` of a stream of the same rate. Every array of it has a fixed shape."""
        for key, expected in self.state().items():
            given = state.get(key)
            fits = given is not None and (given.shape, given.dtype) == (expected.shape, expected.dtype)
            if not fits or np.isinf(state[key]).any():
                raise UserError(f"'{key}' is missing or malformed")
        for name, part in self._parts().items():
            part.restore({key: array.copy() for key, array in unnest(name, state).items()})
        filtered = max(self.received - self._repair.delay, 0) if self._repair else self.received
        in_step = self._filter.received == filtered and self._detector.seen == self._filter.count_outputs()
        if not 0 <= self.received < 2**53 or not in_step:
            raise UserError("its counts of samples disagree")


def cut_blocks(signal: np.ndarray, fs: float, seconds: float = _BLOCK_SECONDS) -> Iterator[np.ndarray]:
    """Yield a recorded lead in parts. Those of the default length are quick, and take little memory."""
    step = max(1, round(seconds * fs))
    for start in range(0, len(signal), step):
        yield signal[start : start + step]
        release(signal)


def measure_signal(signal: np.ndarray, fs: float, checks: bool = True) -> Iterator[Measured]:
    """Stream a whole recorded lead."""
    stream = BeatStream(fs, checks)
    yield from map(stream.push, cut_blocks(signal, fs))
    yield stream.finish()
