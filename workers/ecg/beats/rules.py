"""Which peaks of the envelope the offline detector takes for beats, and where it puts them.

A peak is a beat if it is tall beside its neighbours, is no P or T wave, and either looks like the usual beat
of its hour or stands out from the noise. The constants were chosen on the DS1 records of MIT-BIH.
"""

import math
from typing import NamedTuple

import numpy as np

from workers.ecg.beats.envelope import REFRACTORY, EnvelopePeaks
from workers.ecg.dsp.windows import run_median

# Times, in seconds.
_CLOSE = 0.27
_WAVE_BEFORE, _WAVE_AFTER = 0.28, 0.36
_LEVEL_WINDOW = 2.0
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

_LEVEL_WINDOWS, _RHYTHM_BEATS = 7, 11  # So many make the usual height, and the usual interval.
_SAMPLED_SHAPES = 2000  # The usual beat is made of no more.
_ALIKE = 0.9  # correlation with the recording's usual beat
_LEVEL_RANGE = (0.6, 3.0)  # of the usual height, as multiples of what the surest beats nearby have


class Deflections(NamedTuple):
    """All that `place_beats` needs of each beat. The fields are those of `EnvelopePeaks`."""

    top: np.ndarray
    bottom: np.ndarray
    rise: np.ndarray
    fall: np.ndarray


def choose_beats(peaks: EnvelopePeaks, fs: float, expected: np.ndarray | None = None) -> np.ndarray:
    """Return the peaks that are beats: tall enough, and either like the usual beat or clear of the noise.

    `expected` is the height of the surest beats near each peak, if that is known.
    """
    seconds = peaks.sample / fs
    strength = peaks.height / _measure_level(seconds, peaks.height, expected)
    strong = (strength > _STRONG).nonzero()[0]
    if not len(strong):
        return strong
    likeness = _measure_likeness(peaks.shape, strong)
    alike = likeness > _ALIKE
    stands_out = peaks.contrast > min(_STANDS_OUT, float(_find_middle(peaks.contrast[strong])) / 2)
    strength[_find_side_waves(seconds, peaks.height, alike) | ~(alike | stands_out)] = 0
    beats = (strength > _THRESHOLD).nonzero()[0]
    if len(beats) < 3:
        return beats
    doubt = np.where(alike | ((peaks.contrast > _CLEAR) & (strength > _STRONG)), 0, 1 - likeness)
    beats = _drop_extra(beats, seconds, peaks.stretch, doubt)
    return _search_back(beats, seconds, peaks.stretch, strength)


def _measure_level(seconds: np.ndarray, height: np.ndarray, expected: np.ndarray | None) -> np.ndarray:
    """The usual height of a beat near each peak: a running median of the tallest peak of each window."""
    number = np.floor(seconds / _LEVEL_WINDOW)
    firsts = number.searchsorted(number)  # Each peak's window begins with this peak.
    starts = (firsts == np.arange(len(firsts))).nonzero()[0]
    window = starts.searchsorted(firsts)
    tallest = np.maximum.reduceat(height, starts)
    level = run_median(tallest, _LEVEL_WINDOWS)
    # The limits keep the noise of a long pause, or an artefact, from becoming the level.
    if expected is None:
        return np.maximum(level, 0.2 * _find_middle(tallest))[window]
    return np.minimum(np.maximum(level[window], _LEVEL_RANGE[0] * expected), _LEVEL_RANGE[1] * expected)


def _find_side_waves(seconds: np.ndarray, height: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """Mark T and P waves: peaks near a much taller one, and odd-looking ones very near any taller one."""
    gap, growth = seconds[1:] - seconds[:-1], height[1:] / height[:-1]
    close, odd = gap < _CLOSE, ~alike
    side = np.zeros(len(height), bool)
    side[1:] = ((gap < _WAVE_AFTER) & (growth < _WAVE)) | (close & (growth < 1) & odd[1:])
    side[:-1] |= ((gap < _WAVE_BEFORE) & (growth > 1 / _WAVE)) | (close & (growth > 1) & odd[:-1])
    return side


def _measure_likeness(shape: np.ndarray, beats: np.ndarray) -> np.ndarray:
    usual = _find_middle(shape[beats[:: len(beats) // _SAMPLED_SHAPES + 1]])
    # Unlike a matrix product, `einsum` rounds in the same way on every processor.
    return np.einsum("ij,j->i", shape, usual / (math.hypot(*usual.tolist()) + 1e-12))


def _measure_rhythm(beats: np.ndarray, seconds: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """The usual RR interval in seconds near each peak, from intervals that cross no gap."""
    times, parts = seconds[beats], stretch[beats]
    whole = parts[1:] == parts[:-1]
    if not np.count_nonzero(whole):
        return np.ones(len(seconds))
    return np.interp(seconds, times[1:][whole], run_median((times[1:] - times[:-1])[whole], _RHYTHM_BEATS))


def _drop_extra(beats: np.ndarray, seconds: np.ndarray, stretch: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Drop doubtful peaks that split one usual RR interval in two, the most doubtful of a run first."""
    if not np.count_nonzero(doubt[beats[1:-1]]):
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


def get_deflections(peaks: EnvelopePeaks, beats: np.ndarray, start: int, stop: int) -> Deflections:
    """Those of the chosen peaks from sample `start` up to `stop`."""
    samples = peaks.sample[beats]
    beats = beats[samples.searchsorted(start) : samples.searchsorted(stop)]
    return Deflections(peaks.top[beats], peaks.bottom[beats], peaks.rise[beats], peaks.fall[beats])


def place_beats(sections: list[Deflections], fs: float) -> np.ndarray:
    """Put every beat on the same wave, unless it clearly points the other way, as ectopic beats may."""
    if not any(len(section.top) for section in sections):
        return np.empty(0, np.int64)
    beats = (
        sections[0] if len(sections) == 1 else Deflections(*map(np.concatenate, zip(*sections, strict=True)))
    )
    rise, fall = beats.rise, beats.fall
    upright = _find_middle(rise) > 0.5 * _find_middle(fall)
    on_top = rise > 0.2 * fall if upright else rise > 2 * fall
    samples = np.where(on_top, beats.top, beats.bottom)
    samples.sort()
    too_soon = (samples[1:] - samples[:-1] <= REFRACTORY * fs * 0.75).nonzero()[0] + 1
    return np.delete(samples, too_soon) if len(too_soon) else samples


def _find_middle(values: np.ndarray) -> np.ndarray:
    """The upper median along the first axis. For a few values it is ten times as quick as `np.median`."""
    return np.sort(values, axis=0)[len(values) // 2]
