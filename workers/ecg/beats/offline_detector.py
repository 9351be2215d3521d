"""The offline detector: Pan and Tompkins's energy envelope and rules, looking both ways in time.

A peak of the envelope is a beat if it is tall beside its neighbours, is no P or T wave, and either looks
like the usual beat of its hour or stands out from the noise. The constants were chosen on the DS1 records
of MIT-BIH.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import find_peaks

from workers.ecg.blocks import BLOCK, release
from workers.ecg.dsp.filters import bandpass
from workers.ecg.dsp.stretches import find_stretches

# Frequencies, in Hz.
_QRS_BAND = (6.0, 20.0)
_SHAPE_BAND = (1.0, 35.0)
_MAINS = 55.0  # a mean over one period of this damps both 50 and 60 Hz
# Times, in seconds.
_INTEGRATION = 0.1
_REFRACTORY = 0.2
_CLOSE = 0.27
_WAVE_BEFORE, _WAVE_AFTER = 0.28, 0.36
_PEAK_REACH = 0.08
_SHAPE_TIMES = np.linspace(-0.1, 0.1, 21)
_FLOOR_TIMES = np.linspace(-0.7, 0.7, 41)
_LEVEL_WINDOW = 2.0
_MARGIN = 3.0
_SECTION, _CONTEXT = 3600.0, 30.0
# Heights, as shares of the height of the beats nearby.
_STRONG = 0.7
_WAVE = 0.55
_THRESHOLD = 0.22
_SEARCH_BACK = 0.12
# Contrasts, as multiples of the envelope's floor nearby.
_STANDS_OUT = 2.5
_CLEAR = 5.0
# Intervals, as multiples of the usual RR interval nearby.
_MISSED = 1.4
_EXTRA = 1.1

_ALIKE = 0.9  # correlation with the recording's usual beat
_SMALLEST_ENVELOPE = 1e-4  # mV/s; below it there is only rounding error


@dataclass(frozen=True)
class _Peaks:
    """The peaks of the envelope, each of which may be a beat."""

    sample: np.ndarray
    stretch: np.ndarray
    height: np.ndarray
    contrast: np.ndarray  # height over the envelope's floor nearby
    top: np.ndarray  # sample of the highest point nearby
    bottom: np.ndarray
    rise: np.ndarray  # mV at `top`
    fall: np.ndarray  # mV below zero at `bottom`
    shape: np.ndarray


def find_beats(signal: np.ndarray, fs: float) -> np.ndarray:
    """Return the sample (int64) of each R peak in one raw lead in mV. Gaps and flat parts hold none.

    Where the lead's complexes point mostly down, the peak is their lowest point.
    """
    stretches = find_stretches(signal, fs)
    length = round(_SECTION * fs)
    sections = [
        beats
        for start in range(0, len(signal), length)
        if (beats := _search_section(signal, fs, stretches, start, start + length))
    ]
    return _place_beats(_join_peaks(sections), fs) if sections else np.empty(0, np.int64)


def match_beats(found: np.ndarray, reference: np.ndarray, tolerance_samples: float) -> np.ndarray:
    """Pair two ascending lists of samples one to one, the closest first.

    Return int64 of shape (pairs, 2), ascending: an index into `found`, and one into `reference`.
    """
    found, reference = np.asarray(found, np.int64), np.asarray(reference, np.int64)
    first = np.searchsorted(reference, found - tolerance_samples, "left")
    counts = np.searchsorted(reference, found + tolerance_samples, "right") - first
    left = np.repeat(np.arange(len(found)), counts)
    right = np.arange(len(left)) + np.repeat(first - np.cumsum(counts) + counts, counts)
    order = np.argsort(np.abs(found[left] - reference[right]), kind="stable")
    pairs: dict[int, int] = {}
    taken = set()
    for one, other in zip(left[order].tolist(), right[order].tolist(), strict=True):
        if one not in pairs and other not in taken:
            pairs[one] = other
            taken.add(other)
    return np.array(sorted(pairs.items()), np.int64).reshape(-1, 2)


def _search_section(
    signal: np.ndarray, fs: float, stretches: list[tuple[int, int]], start: int, stop: int
) -> _Peaks | None:
    """Return the beats from sample `start` up to `stop`, judged along with their surroundings."""
    low, high, step = start - round(_CONTEXT * fs), stop + round(_CONTEXT * fs), BLOCK // 4
    parts = [
        _find_peaks(signal, fs, stretch, first, min(first + step, stretch[1], high))
        for stretch in stretches
        for first in range(max(stretch[0], low), min(stretch[1], high), step)
    ]
    if not sum(len(part.sample) for part in parts):
        return None
    peaks = _join_peaks(parts)
    beats = _choose_beats(peaks, fs)
    beats = beats[(peaks.sample[beats] >= start) & (peaks.sample[beats] < stop)]
    return _Peaks(*(getattr(peaks, field.name)[beats] for field in fields(_Peaks))) if len(beats) else None


def _find_peaks(signal: np.ndarray, fs: float, stretch: tuple[int, int], first: int, last: int) -> _Peaks:
    """Find the peaks from sample `first` up to `last`, filtering a margin of the stretch on each side."""
    margin = round(_MARGIN * fs)
    start = max(stretch[0], first - margin)
    part = signal[start : min(stretch[1], last + margin)]
    wide = uniform_filter1d(bandpass(part, fs, *_SHAPE_BAND), int(fs / _MAINS) | 1)
    slope = np.gradient(bandpass(part, fs, *_QRS_BAND)) * np.float32(fs)
    release(signal)
    energy = uniform_filter1d(slope * slope, round(_INTEGRATION * fs) | 1)
    energy = uniform_filter1d(energy, round(_INTEGRATION * fs / 2) | 1)
    # The zeros let a beat at the very edge be a peak.
    padded = np.concatenate([[0], energy, [0]])
    at = find_peaks(padded, height=_SMALLEST_ENVELOPE**2, distance=_REFRACTORY * fs)[0] - 1
    at = at[(at >= first - start) & (at < last - start)]
    reach = round(_PEAK_REACH * fs)
    near = np.clip(at[:, None] + np.arange(-reach, reach + 1), 0, len(part) - 1)
    values, rows = wide[near], np.arange(len(at))
    top, bottom = near[rows, values.argmax(axis=1)], near[rows, values.argmin(axis=1)]
    around = np.rint(_FLOOR_TIMES * fs).astype(np.int64)
    nearby = energy.take(np.clip(at, around[-1], len(part) - 1 - around[-1])[:, None] + around, mode="clip")
    floor = np.maximum(np.sort(nearby)[:, len(around) * 3 // 10], _SMALLEST_ENVELOPE**2)
    shape = wide.take(at[:, None] + np.rint(_SHAPE_TIMES * fs).astype(np.int64), mode="clip")
    shape -= shape.mean(axis=1, keepdims=True)
    shape /= np.linalg.norm(shape, axis=1, keepdims=True) + 1e-12
    return _Peaks(
        at + start,
        np.full(len(at), stretch[0]),
        np.sqrt(energy[at]),
        np.sqrt(energy[at] / floor),
        top + start,
        bottom + start,
        wide[top],
        -wide[bottom],
        shape,
    )


def _join_peaks(parts: list[_Peaks]) -> _Peaks:
    if len(parts) == 1:
        return parts[0]
    return _Peaks(
        *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(_Peaks))
    )


def _choose_beats(peaks: _Peaks, fs: float) -> np.ndarray:
    """Return the peaks that are beats: tall enough, and either like the usual beat or clear of the noise."""
    seconds = peaks.sample / fs
    strength = peaks.height / _measure_level(seconds, peaks.height)
    strong = np.flatnonzero(strength > _STRONG)
    likeness = _measure_likeness(peaks.shape, strong)
    alike = likeness > _ALIKE
    stands_out = peaks.contrast > min(_STANDS_OUT, float(_find_middle(peaks.contrast[strong])) / 2)
    strength[_find_side_waves(seconds, peaks.height, alike) | ~(alike | stands_out)] = 0
    beats = np.flatnonzero(strength > _THRESHOLD)
    if len(beats) < 3:
        return beats
    doubt = np.where(alike | ((peaks.contrast > _CLEAR) & (strength > _STRONG)), 0, 1 - likeness)
    beats = _drop_extra(beats, seconds, peaks.stretch, doubt)
    return _search_back(beats, seconds, peaks.stretch, strength)


def _measure_level(seconds: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The usual height of a beat near each peak: a running median of the tallest peak of each window."""
    _, firsts, window = np.unique(seconds // _LEVEL_WINDOW, return_index=True, return_inverse=True)
    tallest = np.maximum.reduceat(height, firsts)
    level = median_filter(tallest, size=7, mode="mirror")
    # The floor keeps the noise of a long pause from becoming the level.
    return np.maximum(level, 0.2 * _find_middle(tallest))[window]


def _find_side_waves(seconds: np.ndarray, height: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """Mark T and P waves: peaks near a much taller one, and odd-looking ones very near any taller one."""
    gap, growth = np.diff(seconds), height[1:] / height[:-1]
    side = np.zeros(len(height), bool)
    side[1:] = ((gap < _WAVE_AFTER) & (growth < _WAVE)) | ((gap < _CLOSE) & (growth < 1) & ~alike[1:])
    side[:-1] |= ((gap < _WAVE_BEFORE) & (growth > 1 / _WAVE)) | ((gap < _CLOSE) & (growth > 1) & ~alike[:-1])
    return side


def _measure_likeness(shape: np.ndarray, beats: np.ndarray) -> np.ndarray:
    usual = _find_middle(shape[beats[:: len(beats) // 2000 + 1]])
    return shape @ (usual / (np.linalg.norm(usual) + 1e-12))


def _measure_rhythm(beats: np.ndarray, seconds: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """The usual RR interval in seconds near each peak, from intervals that cross no gap."""
    times = seconds[beats]
    whole = np.diff(stretch[beats]) == 0
    if not whole.any():
        return np.ones(len(seconds))
    return np.interp(seconds, times[1:][whole], median_filter(np.diff(times)[whole], size=11, mode="mirror"))


def _drop_extra(beats: np.ndarray, seconds: np.ndarray, stretch: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Drop doubtful peaks that split one usual RR interval in two, the most doubtful of a run first."""
    if not doubt[beats].any():
        return beats
    rhythm = _measure_rhythm(beats, seconds, stretch)
    while True:
        before, middle, after = beats[:-2], beats[1:-1], beats[2:]
        splits = (seconds[after] - seconds[before] < _EXTRA * rhythm[middle]) & (
            stretch[before] == stretch[after]
        )
        score = np.concatenate([[0], doubt[middle] * splits, [0]])
        worst = np.flatnonzero((score[1:-1] > score[:-2]) & (score[1:-1] >= score[2:])) + 1
        if not len(worst):
            return beats
        beats = np.delete(beats, worst)


def _search_back(
    beats: np.ndarray, seconds: np.ndarray, stretch: np.ndarray, strength: np.ndarray
) -> np.ndarray:
    """Add the best weak peak of each interval that is too long, until none is left."""
    if np.count_nonzero(strength > _SEARCH_BACK) == len(beats):
        return beats
    rhythm = _measure_rhythm(beats, seconds, stretch)
    long = np.flatnonzero(np.diff(seconds[beats]) > _MISSED * rhythm[beats[1:]])
    pending = [(beats[index], beats[index + 1]) for index in long]
    added = []
    while pending:
        left, right = pending.pop()
        if seconds[right] - seconds[left] <= _MISSED * rhythm[right] or stretch[left] != stretch[right]:
            continue
        inner = np.arange(left + 1, right)
        inner = inner[(seconds[inner] - seconds[left] > _WAVE_AFTER) & (strength[inner] > _SEARCH_BACK)]
        if len(inner):
            best = inner[strength[inner].argmax()]
            added.append(best)
            pending += [(left, best), (best, right)]
    return np.sort(np.concatenate([beats, np.array(added, np.int64)]))


def _place_beats(beats: _Peaks, fs: float) -> np.ndarray:
    """Put every beat on the same wave, unless it clearly points the other way, as ectopic beats may."""
    rise, fall = beats.rise, beats.fall
    upright = _find_middle(rise) > 0.5 * _find_middle(fall)
    on_top = rise > 0.2 * fall if upright else rise > 2 * fall
    samples = np.where(on_top, beats.top, beats.bottom).astype(np.int64)
    samples.sort()
    return samples[np.diff(samples, prepend=-fs) > _REFRACTORY * fs * 0.75]


def _find_middle(values: np.ndarray) -> np.ndarray:
    """The upper median along the first axis. For a few values it is ten times as quick as `np.median`."""
    return np.sort(values, axis=0)[len(values) // 2]
