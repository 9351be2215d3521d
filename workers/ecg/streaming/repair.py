"""Taking pacing spikes and a wrapping converter out of a stream, before it is filtered."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from workers.ecg.dsp.repair import LARGEST, WRAP_SHARE, count_spike_samples, find_jumps, find_spikes
from workers.files import Arrays

_WRAP_SECONDS = 2.0  # The signal's range is taken over this time, and a wrap is remembered as long.


class StreamRepair:
    """Turns faulty samples into missing ones, and holds the stream back by about 24 ms to recognise them.

    The filter bridges the short gap of a spike. A converter that wraps leaves a long one: a loss of signal.
    """

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self.delay = 3 * count_spike_samples(fs)
        self._span = round(_WRAP_SECONDS * fs) | 1
        self._tail = np.full(2 * (self._span + self.delay), np.nan)
        self.received = 0

    def push(self, samples: np.ndarray) -> np.ndarray:
        signal = np.concatenate([self._tail, np.where(np.abs(samples) < LARGEST, samples, np.nan)])
        first = len(self._tail) - min(self.delay, self.received)
        self._tail, self.received = signal[-len(self._tail) :].copy(), self.received + len(samples)
        signal[find_spikes(signal, self._fs) | self._find_wrapping(signal)] = np.nan
        return signal[first : -self.delay]

    def finish(self) -> np.ndarray:
        """Return the samples that were still held back."""
        return self._tail[len(self._tail) - min(self.delay, self.received) :].copy()

    def _find_wrapping(self, signal: np.ndarray) -> np.ndarray:
        """Mark the samples that follow jumps across the whole range in both directions."""
        highest = self._take_recent_maximum(np.fmax(signal, -LARGEST))
        lowest = -self._take_recent_maximum(np.fmax(-signal, -LARGEST))
        wrapping = np.ones(len(signal), bool)
        for jumps in find_jumps(signal, self._fs, WRAP_SHARE * (highest - lowest)):
            if not len(jumps):
                return np.zeros(len(signal), bool)
            jumped = np.zeros(len(signal), np.uint8)
            jumped[jumps] = 1
            wrapping &= self._take_recent_maximum(jumped) > 0
        return wrapping

    def _take_recent_maximum(self, values: np.ndarray) -> np.ndarray:
        return maximum_filter1d(values, self._span, origin=self._span // 2, mode="nearest")

    def state(self) -> Arrays:
        return {"tail": self._tail.copy(), "received": np.array(self.received)}

    def restore(self, state: Arrays) -> None:
        self._tail, self.received = state["tail"], int(state["received"])
