"""The ways in which published classifiers cut one beat from a signal at `uniform.RATE`."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from workers.ecg.dsp.uniform import RATE, cut_windows

SegmentName = Literal["centred", "r_to_r", "from_r"]

_SLOW_RATE = 125  # Hz, of `from_r`
_SCALED_SAMPLES = 10 * RATE
_REACH = 1.2  # median RR intervals


@dataclass(frozen=True)
class Segments:
    waves: np.ndarray  # float32, (beats, leads, samples)
    rates: np.ndarray  # Hz, of each beat's samples


def cut_segments(
    signal: np.ndarray,
    peaks: np.ndarray,
    intervals: np.ndarray,
    chosen: np.ndarray,
    kind: SegmentName,
    samples: int,
) -> Segments:
    """Cut so many samples for the chosen R peaks. `intervals` holds each one's seconds since the one before.

    `centred` has the peak in the middle. `r_to_r` stretches from the peak before to this one. `from_r` starts
    at the peak, at 125 Hz and scaled from 0 to 1 per 10 s, and is zero after 1.2 median intervals.
    """
    steps, peaks = np.arange(samples), peaks[chosen]
    if kind == "centred":
        return Segments(cut_windows(signal, peaks, steps - samples // 2), np.full(len(peaks), RATE))
    if kind == "r_to_r":
        rates = (samples - 1) / intervals[chosen]
        return Segments(_interpolate(signal, peaks[:, None] - steps[::-1] * RATE / rates[:, None]), rates)
    waves = _interpolate(signal, peaks[:, None] + steps * RATE / _SLOW_RATE)
    edges = np.arange(0, signal.shape[1], _SCALED_SAMPLES)
    block = peaks.clip(0, signal.shape[1] - 1) // _SCALED_SAMPLES
    low, high = (end.reduceat(signal, edges, axis=1).T[block, :, None] for end in (np.minimum, np.maximum))
    waves = ((waves - low) / np.maximum(high - low, 1e-6)).clip(0, 1)
    waves[..., round(_REACH * float(np.median(intervals)) * _SLOW_RATE) :] = 0
    return Segments(waves, np.full(len(peaks), _SLOW_RATE))


def _interpolate(signal: np.ndarray, places: np.ndarray) -> np.ndarray:
    samples = np.arange(signal.shape[1])
    return np.stack([np.interp(places, samples, lead) for lead in signal], axis=1, dtype=np.float32)
