"""The first stage of a stream: from raw samples at any rate to a steady signal at 250 Hz."""

from dataclasses import dataclass

import numpy as np
import scipy

from workers.ecg.dsp.repair import LARGEST
from workers.files import Arrays

RATE = 250  # Hz

_DRIFT_HZ = 0.3  # a first-order high-pass this low bends the ST segment little
_ALIAS_HZ = 100.0
_ALIAS_DELAY = 0.003  # seconds by which the low-pass holds a wave back


@dataclass(frozen=True)
class Filtered:
    """One entry per sample at RATE."""

    wave: np.ndarray
    still: np.ndarray  # for how many seconds the raw signal has not changed
    missing: np.ndarray  # for how many seconds it has been absent


class StreamFilter:
    """Band-passes and resamples. Each sample comes out the same, to the bit, however the input is cut up."""

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._sections = scipy.signal.butter(1, _DRIFT_HZ, "highpass", fs=fs, output="sos")
        self._lead = 0.0
        if fs > RATE:
            self._sections = np.vstack(
                [self._sections, scipy.signal.butter(4, _ALIAS_HZ, fs=fs, output="sos")]
            )
            self._lead = _ALIAS_DELAY * fs
        self.received = 0
        self._memory = np.zeros((len(self._sections), 2))
        self._levels = np.full(2, np.nan)  # the first and the latest raw value
        self._latest = np.zeros(3)  # of what `Filtered` holds, at the input's rate and in samples

    def count_outputs(self) -> int:
        """How many samples have come out so far."""
        guess = max(0, int((self.received - 1 - self._lead) * RATE / self._fs) - 1)
        return guess + int((self._locate(guess, guess + 4) < self.received - 1).sum())

    def _locate(self, first: int, stop: int) -> np.ndarray:
        """Where these outputs lie among the raw samples."""
        return np.arange(first, stop) * (self._fs / RATE) + self._lead

    def push(self, samples: np.ndarray) -> Filtered:
        """Take further raw samples. One that is missing counts as a repeat of the last one that was not."""
        raw = np.concatenate([self._levels[1:], samples], dtype=np.float64)
        present = np.abs(raw) < LARGEST
        places = np.arange(len(raw))
        if not present.all():
            raw = raw[np.maximum.accumulate(places * present)]
        if np.isnan(self._levels[0]) and present.any():
            self._levels[0] = raw[present.argmax()]
        self._levels[1] = raw[-1]
        wave = np.concatenate([self._latest[:1], np.nan_to_num(raw[1:] - self._levels[0])])
        if len(samples):
            wave[1:], self._memory = scipy.signal.sosfilt(self._sections, wave[1:], zi=self._memory)
        still = _count_since(raw[1:] != raw[:-1], self._latest[1])
        missing = _count_since(present[1:], self._latest[2])
        self._latest = np.array([wave[-1], still[-1], missing[-1]])

        first, origin = self.count_outputs(), self.received - 1
        self.received += len(samples)
        at = self._locate(first, self.count_outputs())
        left = at.astype(np.int64)
        below = left - origin
        return Filtered(
            wave[below] + (wave[below + 1] - wave[below]) * (at - left),
            still[below] / self._fs,
            missing[below] / self._fs,
        )

    def state(self) -> Arrays:
        return {
            "received": np.array(self.received),
            "memory": self._memory.copy(),
            "levels": self._levels.copy(),
            "latest": self._latest.copy(),
        }

    def restore(self, state: Arrays) -> None:
        self.received = int(state["received"])
        self._memory, self._levels, self._latest = state["memory"], state["levels"], state["latest"]


def _count_since(events: np.ndarray, before: float) -> np.ndarray:
    """Return `before`, and then for each sample how many have passed since the last event."""
    places = np.arange(len(events) + 1)
    return places - np.maximum.accumulate(np.concatenate([[-before], np.where(events, places[1:], -before)]))
