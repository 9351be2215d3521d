"""Cutting a recording into aligned beats of one length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from workers.ecg.beats.offline_detector import find_beats, find_possible_beats
from workers.ecg.blocks import release
from workers.ecg.dsp.design import design_highpass, design_lowpass, design_notch, join_sections
from workers.ecg.dsp.filters import filter_both_ways, resample
from workers.ecg.dsp.repair import repair_lead
from workers.ecg.dsp.stretches import find_stretches
from workers.ecg.recording import Recording

RATE = 500  # Hz
BEFORE = 140  # samples before the R peak: 280 ms
WIDTH = 384  # samples: 768 ms

_MAINS = (50, 60)  # Hz
_NOTCH_QUALITY = 8
_ALIGN_REACH = 5  # samples either side of a detection in which the filtered peak is sought
_BLOCK_SECONDS = 600
_MARGIN_SECONDS = 10  # around a block, for the filters to settle


@dataclass(frozen=True)
class CutBeats:
    waves: np.ndarray  # float32, (beats, leads, WIDTH), mV at RATE
    times: np.ndarray  # of the R peaks, in seconds
    # The first lead's lowest and highest value in the recording, filtered as the beats are.
    extent: np.ndarray


def cut_beats(
    recording: Recording,
    leads: Sequence[int],
    band: tuple[float, float] | None,
    checks: bool = False,
    keep_poor: bool = True,
) -> CutBeats:
    """Find the beats in the first of `leads`, and cut them from all. `band` is in Hz; None filters nothing.

    `checks` is as in `find_beats`. An evaluation keeps what looks like beats in poor signal, so that no probe
    is dropped for being hard. Otherwise a beat is left out only if its window reaches past the end of the
    signal or into a gap or flat part.
    """
    fs = recording.fs
    repaired = [repair_lead(recording.signal[lead], fs) for lead in leads]
    signals = [lead.signal for lead in repaired]
    if checks and keep_poor:
        peaks = find_possible_beats(repaired[0], fs)
    else:
        peaks = find_beats(recording.signal[leads[0]] if checks else signals[0], fs, checks)
    block, margin = round(_BLOCK_SECONDS * fs), round(_MARGIN_SECONDS * fs)
    waves, times = [np.empty((0, len(leads), WIDTH), np.float32)], [np.empty(0)]
    low, high = np.inf, -np.inf
    for first, last in _find_common_stretches(signals, fs):
        for begin in range(first, last, block):
            in_block = peaks[np.searchsorted(peaks, begin) : np.searchsorted(peaks, min(begin + block, last))]
            start, stop = max(first, begin - margin), min(last, begin + block + margin)
            part = resample(np.stack([signal[start:stop] for signal in signals]), fs, RATE)
            for signal in signals:
                release(signal)
            places = np.rint((in_block - start) * RATE / fs).astype(np.int64)
            whole = (places >= BEFORE) & (places - BEFORE + WIDTH <= part.shape[1])
            if whole.any():
                centres = places[whole]
                if band is not None:
                    part = filter_both_ways(part, _design_filter(*band), round(RATE / band[0]))
                    centres = _refine_peaks(np.abs(part[0]), centres)
                waves.append(_cut(part, centres))
                low, high = min(low, part[0].min()), max(high, part[0].max())
                times.append(in_block[whole] / fs)
    return CutBeats(np.concatenate(waves), np.concatenate(times), np.array([low, high], np.float32))


def _find_common_stretches(leads: Sequence[np.ndarray], fs: float) -> list[tuple[int, int]]:
    common = find_stretches(leads[0], fs)
    for lead in leads[1:]:
        pairs = ((max(a, c), min(b, d)) for c, d in find_stretches(lead, fs) for a, b in common)
        common = [(start, stop) for start, stop in pairs if start < stop]
    return common


def _cut(part: np.ndarray, centres: np.ndarray) -> np.ndarray:
    positions = centres[:, None] + np.arange(-BEFORE, WIDTH - BEFORE)
    samples = np.arange(part.shape[1])
    return np.stack([np.interp(positions, samples, lead) for lead in part], axis=1, dtype=np.float32)


def _refine_peaks(height: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Place each peak between samples, at the top of a parabola through its three highest."""
    near = places[:, None] + np.arange(-_ALIGN_REACH, _ALIGN_REACH + 1)
    top = near[np.arange(len(places)), height[near].argmax(axis=1)]
    left, right = height[top - 1], height[top + 1]
    bend = np.minimum(left - 2 * height[top] + right, -1e-12)
    return top + np.clip((left - right) / (2 * bend), -0.5, 0.5)


@lru_cache(maxsize=16)
def _design_filter(low: float, high: float) -> np.ndarray:
    """A band-pass with notches. Hum differs from room to room, so any left in would identify the room."""
    notches = [section for hum in _MAINS for section in design_notch(hum, _NOTCH_QUALITY, RATE)]
    return join_sections([*design_highpass(2, low, RATE), *design_lowpass(4, high, RATE), *notches])
