"""Finding beats: Pan and Tompkins's energy envelope and rules, looking both ways in time.

The constants were chosen on the DS1 records of MIT-BIH.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import find_peaks

from workers.ecg.blocks import BLOCK, release
from workers.ecg.filters import bandpass
from workers.ecg.stretches import find_stretches

# Hz
_QRS_BAND = (6.0, 20.0)
_SHAPE_BAND = (1.0, 35.0)
# seconds
_INTEGRATION = 0.1
_REFRACTORY = 0.2
_PEAK_REACH = 0.08
_SHAPE_REACH = 0.1
_WAVE_AFTER = 0.36
_WAVE_BEFORE = 0.28
_LEVEL_WINDOW = 2.0
_MARGIN = 3.0
# shares of the usual height of the beats nearby
_THRESHOLD = 0.35
_SEARCH_BACK = 0.12
_WAVE = 0.55
# shares of the usual RR interval nearby
_MISSED = 1.5
_EXTRA = 1.3
# correlation with the recording's usual beat
_ALIKE = 0.85
_SMALLEST_ENVELOPE = 1e-4  # mV/s; below it there is only rounding error


@dataclass(frozen=True)
class _Peaks:
    """The peaks of the envelope, each of which may be a beat."""

    sample: np.ndarray
    stretch: np.ndarray
    height: np.ndarray
    top: np.ndarray  # sample of the highest point nearby
    bottom: np.ndarray
    rise: np.ndarray  # mV at `top`
    fall: np.ndarray  # mV below zero at `bottom`
    shape: np.ndarray


def find_beats(signal: np.ndarray, fs: float) -> np.ndarray:
    """Return the sample (int64) of each R peak in one raw lead in mV. Gaps and flat parts hold none.

    Where the lead's complexes point mostly down, the peak is their lowest point.
    """
    step = BLOCK // 4
    parts = [
        _find_peaks(signal, fs, stretch, first, min(first + step, stretch[1]))
        for stretch in find_stretches(signal, fs)
        for first in range(*stretch, step)
    ]
    if not sum(len(part.sample) for part in parts):
        return np.empty(0, np.int64)
    peaks = _Peaks(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(_Peaks)))
    del parts
    seconds = peaks.sample / fs
    strength = peaks.height / _measure_level(seconds, peaks.height)
    possible = ~_find_side_waves(seconds, peaks.height)
    beats = np.flatnonzero(possible & (strength > _THRESHOLD))
    if len(beats) > 2:
        likeness = _measure_likeness(peaks.shape, beats)
        beats = _drop_extra(beats, seconds, peaks.stretch, strength, likeness)
        beats = _search_back(beats, seconds, peaks.stretch, strength * possible, likeness)
    return _place_beats(peaks, beats, fs)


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


def _find_peaks(signal: np.ndarray, fs: float, stretch: tuple[int, int], first: int, last: int) -> _Peaks:
    """Find the peaks from sample `first` up to `last`, filtering a margin of the stretch on each side."""
    margin = round(_MARGIN * fs)
    start = max(stretch[0], first - margin)
    part = signal[start : min(stretch[1], last + margin)]
    wide = bandpass(part, fs, *_SHAPE_BAND)
    slope = np.gradient(bandpass(part, fs, *_QRS_BAND)) * fs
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
    offsets = np.round(np.linspace(-_SHAPE_REACH, _SHAPE_REACH, 21) * fs).astype(np.int64)
    shape = wide[np.clip(at[:, None] + offsets, 0, len(part) - 1)]
    shape -= shape.mean(axis=1, keepdims=True)
    shape /= np.linalg.norm(shape, axis=1, keepdims=True) + 1e-12
    return _Peaks(
        at + start,
        np.full(len(at), stretch[0]),
        np.sqrt(energy[at]),
        top + start,
        bottom + start,
        wide[top],
        -wide[bottom],
        shape,
    )


def _measure_level(seconds: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The usual height of a beat near each peak: a running median of the tallest peak of each window."""
    _, firsts, window = np.unique(seconds // _LEVEL_WINDOW, return_index=True, return_inverse=True)
    tallest = np.maximum.reduceat(height, firsts)
    level = median_filter(tallest, size=7, mode="mirror")
    # The floor keeps the noise of a long pause from becoming the level.
    return np.maximum(level, 0.2 * np.median(tallest))[window]


def _find_side_waves(seconds: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Mark T and P waves: peaks close to a much taller one."""
    gap = np.diff(seconds)
    side = np.zeros(len(height), bool)
    side[1:] = (gap < _WAVE_AFTER) & (height[1:] < _WAVE * height[:-1])
    side[:-1] |= (gap < _WAVE_BEFORE) & (height[:-1] < _WAVE * height[1:])
    return side


def _measure_likeness(shape: np.ndarray, beats: np.ndarray) -> np.ndarray:
    usual = np.median(shape[beats[:: len(beats) // 2000 + 1]], axis=0)
    return shape @ (usual / (np.linalg.norm(usual) + 1e-12))


def _measure_rhythm(beats: np.ndarray, seconds: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """The usual RR interval in seconds near each peak, from intervals that cross no gap."""
    times = seconds[beats]
    whole = np.diff(stretch[beats]) == 0
    if not whole.any():
        return np.ones(len(seconds))
    return np.interp(seconds, times[1:][whole], median_filter(np.diff(times)[whole], size=11, mode="mirror"))


def _drop_extra(
    beats: np.ndarray, seconds: np.ndarray, stretch: np.ndarray, strength: np.ndarray, likeness: np.ndarray
) -> np.ndarray:
    """Drop odd-looking peaks that split one usual RR interval in two."""
    rhythm = _measure_rhythm(beats, seconds, stretch)
    while len(beats) > 2:
        before, middle, after = beats[:-2], beats[1:-1], beats[2:]
        extra = (seconds[after] - seconds[before] < _EXTRA * rhythm[middle]) & (likeness[middle] < _ALIKE)
        extra &= stretch[before] == stretch[after]
        doubt = np.concatenate([[0], np.where(extra, 2 - likeness[middle], 0), [0]])
        worst = np.flatnonzero((doubt[1:-1] > doubt[:-2]) & (doubt[1:-1] >= doubt[2:])) + 1
        if not len(worst):
            break
        beats = np.delete(beats, worst)
    return beats


def _search_back(
    beats: np.ndarray, seconds: np.ndarray, stretch: np.ndarray, strength: np.ndarray, likeness: np.ndarray
) -> np.ndarray:
    """Add the best weak peak of each interval that is too long, until none is left."""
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


def _place_beats(peaks: _Peaks, beats: np.ndarray, fs: float) -> np.ndarray:
    """Put every beat on the same wave, unless it clearly points the other way, as ectopic beats may."""
    if not len(beats):
        return np.empty(0, np.int64)
    rise, fall = peaks.rise[beats], peaks.fall[beats]
    upright = np.median(rise) > 0.5 * np.median(fall)
    on_top = rise > 0.2 * fall if upright else rise > 2 * fall
    samples = np.where(on_top, peaks.top[beats], peaks.bottom[beats]).astype(np.int64)
    samples.sort()
    return samples[np.diff(samples, prepend=-fs) > _REFRACTORY * fs * 0.75]
