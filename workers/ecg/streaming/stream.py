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
from workers.errors import UserError
from workers.files import Arrays, nest_all, unnest

VERSION = 1  # of what a stream measures, and of its state

_BLOCK_SECONDS = 120


@dataclass(frozen=True)
class Measured:
    beats: Detections
    marks: np.ndarray  # (beats, MARKS)
    deviations: np.ndarray  # (beats, DEVIATIONS)
    losses: list[float]  # seconds at which the signal was lost; it is back with the next beat


class BeatStream:
    def __init__(self, fs: float) -> None:
        self.fs = fs
        self._filter, self._detector = StreamFilter(fs), CausalDetector()
        self._blender, self._deviations = Blender(), Deviations()

    @property
    def received(self) -> int:
        """How many samples it has been given."""
        return self._filter.received

    def push(self, samples: np.ndarray) -> Measured:
        """Take further samples in mV, NaN where one is missing. Return what has become certain."""
        return self._measure(*self._detector.push(self._filter.push(samples)))

    def finish(self) -> Measured:
        """End the stream, and return what its last second holds."""
        return self._measure(*self._detector.finish())

    def _measure(self, beats: Detections, losses: list[float]) -> Measured:
        if not len(beats.seconds):
            return Measured(beats, np.empty((0, len(MARKS))), np.empty((0, len(DEVIATIONS))), losses)
        marks = delineate(self._blender.push(beats.windows, beats.rr), beats.rr, beats.following)
        return Measured(beats, marks, self._deviations.push(beats.windows, beats.rr), losses)

    def _parts(self) -> dict[str, StreamFilter | CausalDetector | Blender | Deviations]:
        return {
            "filter": self._filter,
            "detector": self._detector,
            "blender": self._blender,
            "deviations": self._deviations,
        }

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
        if not 0 <= self.received < 2**53 or self._detector.seen != self._filter.count_outputs():
            raise UserError("its counts of samples disagree")


def cut_blocks(signal: np.ndarray, fs: float, seconds: float = _BLOCK_SECONDS) -> Iterator[np.ndarray]:
    """Yield a recorded lead in parts. Those of the default length are quick, and take little memory."""
    step = max(1, round(seconds * fs))
    for start in range(0, len(signal), step):
        yield signal[start : start + step]
        release(signal)


def measure_signal(signal: np.ndarray, fs: float) -> Iterator[Measured]:
    """Stream a whole recorded lead."""
    stream = BeatStream(fs)
    yield from map(stream.push, cut_blocks(signal, fs))
    yield stream.finish()
