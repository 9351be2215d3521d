"""Leads at one rate and without holes, so that a window of so many samples always means the same."""

from collections.abc import Sequence

import numpy as np

from workers.ecg.blocks import allocate, iter_blocks, release
from workers.ecg.dsp.filters import resample
from workers.ecg.dsp.repair import repair_lead
from workers.ecg.dsp.stretches import find_stretches
from workers.ecg.recording import Recording

RATE = 360  # Hz

_BLOCK_SECONDS = 3600
_MARGIN_SECONDS = 1


def make_uniform(recording: Recording, leads: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the leads in mV at RATE, and the sample at which each usable stretch of the first one starts.

    The leads are repaired first. A gap that is too long for that, or a flat part, holds the value before it.
    """
    fs = recording.fs
    signal = allocate(len(leads), max(1, int(np.ceil(recording.signal.shape[1] * RATE / fs))))
    repaired = [repair_lead(recording.signal[lead], fs).signal for lead in leads]
    stretches = [find_stretches(lead, fs) for lead in repaired]
    for source, target, usable in zip(repaired, signal, stretches, strict=True):
        _copy_lead(source, fs, usable, target)
    return signal, move_samples(np.array([start for start, _ in stretches[0]]), fs, RATE)


def move_samples(samples: np.ndarray, fs: float, target: float) -> np.ndarray:
    """Return the nearest samples (int64) at another rate."""
    return np.rint(samples * (target / fs)).astype(np.int64)


def cut_windows(signal: np.ndarray, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return (centres, leads, offsets) of a signal (leads, samples). Its ends repeat beyond it."""
    places = centres[:, None] + offsets
    return np.stack([lead.take(places, mode="clip") for lead in signal], axis=1)


def _copy_lead(lead: np.ndarray, fs: float, stretches: list[tuple[int, int]], target: np.ndarray) -> None:
    block, margin = round(_BLOCK_SECONDS * fs), round(_MARGIN_SECONDS * fs)
    done, held = 0, lead[stretches[0][0]] if stretches else 0.0
    for first, last in stretches:
        for begin in range(first, last, block):
            start = max(first, begin - margin)
            part = resample(lead[start : min(last, begin + block + margin)], fs, RATE)
            origin, place = round(start * RATE / fs), round(begin * RATE / fs)
            part = part[place - origin : len(target) - origin]
            _fill(target[done:place], held)
            target[place : place + len(part)] = part
            done = place + len(part)
            held = target[done - 1]
            release(lead)
            release(target)
    _fill(target[done:], held)


def _fill(gap: np.ndarray, value: float) -> None:
    for _, block in iter_blocks(gap):
        block[:] = value
