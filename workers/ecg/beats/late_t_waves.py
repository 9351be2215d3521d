"""T waves that were taken for beats because they come late, as they do in a slow rhythm.

Timing alone cannot tell such a wave from an early ventricular beat. But a T wave follows every beat, at the
same delay and in the same shape, and it is far smoother than a QRS complex.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from workers.ecg.dsp.windows import cut_at

# Times, in seconds.
_LATEST = 0.62  # after the beat whose T wave it may be
_SLOW = 0.9  # from that beat to the next
_STEP = 0.012  # between two points of a wave
_MAINS_PERIOD = 1 / 55
_QRS_END, _WAVE_START = 0.12, 0.15  # The ST segment lies this long after a beat, and before its T wave.
# These are in steps.
_REACH, _SHIFT = 10, 3

_WEAKER = 0.8  # A T wave's envelope is below this share of its beat's.
_NEIGHBOURS = 4  # on each side
_SAME_WAVE = 0.6  # Two waves are the same if their difference is below this share of one.
_RECURS = 0.7  # The same wave follows this share of the neighbours,
_UNCOUNTED = 0.5  # and after this share of them it is not taken for a beat.
_SMOOTH = 0.4  # A T wave bends by less than this share of what its QRS complex does.
# A wave that is taken for a beat every time may be bigeminy. It must be smoother still, and no other wave of
# this share of its size, which would be the true T wave, may come before it.
_VERY_SMOOTH, _EARLIER_WAVE = 0.2, 0.3


def find_late_t_waves(signal: np.ndarray, fs: float, beats: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Return which of these beats, given by their samples and their envelope's heights, are T waves."""
    is_weak = (beats[1:] - beats[:-1] < _LATEST * fs) & (heights[1:] < _WEAKER * heights[:-1])
    is_weak[:-1] &= beats[2:] - beats[:-2] > _SLOW * fs
    suspects = is_weak.nonzero()[0] + 1
    if not len(suspects):
        return suspects
    others = np.delete(beats, suspects)
    waves = _cut_waves(signal, fs, beats[suspects], _REACH)
    bend, beat_bend = _measure_bend(waves), _measure_bend(_cut_waves(signal, fs, beats[suspects - 1], _REACH))
    smooth, very_smooth = bend < _SMOOTH * beat_bend, bend < _VERY_SMOOTH * beat_bend
    suspects, waves, very_smooth = suspects[smooth], waves[smooth], very_smooth[smooth]
    if not len(suspects) or len(others) <= _NEIGHBOURS // 2:
        return suspects[:0]

    delays = beats[suspects] - beats[suspects - 1]
    places = _list_neighbours(others, beats[suspects - 1]) + delays[:, None]
    same = _find_same(waves, _cut_waves(signal, fs, places, _REACH + _SHIFT))
    reach = _REACH * _STEP * fs
    uncounted = beats.searchsorted(places - reach) == beats.searchsorted(places + reach)
    earlier = _measure_st_segment(signal, fs, beats[suspects - 1], beats[suspects])
    is_only_wave = earlier < _EARLIER_WAVE * np.ptp(waves, axis=1)
    is_no_bigeminy = ((same & uncounted).mean(axis=1) >= _UNCOUNTED) | (very_smooth & is_only_wave)
    return suspects[(same.mean(axis=1) >= _RECURS) & is_no_bigeminy]


def _cut_waves(signal: np.ndarray, fs: float, places: np.ndarray, steps: int) -> np.ndarray:
    """Return so many steps on each side of each place. Each point is a mean over one period of the mains."""
    points = np.rint(np.arange(-steps, steps + 1) * _STEP * fs).astype(np.int64)
    half = int(_MAINS_PERIOD * fs) // 2
    offsets = points[:, None] + np.arange(-half, half + 1)
    samples = cut_at(signal, places.ravel(), offsets.ravel())
    return np.nan_to_num(samples, posinf=0, neginf=0).reshape(*places.shape, *offsets.shape).mean(axis=-1)


def _measure_bend(waves: np.ndarray) -> np.ndarray:
    return np.abs(np.diff(waves, 2)).max(axis=1)


def _list_neighbours(others: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Return a row for each of these beats: the others that are nearest to it, without itself."""
    count = min(2 * _NEIGHBOURS, len(others) - 1)
    own = others.searchsorted(beats)[:, None]
    rows = (own - _NEIGHBOURS).clip(0, len(others) - 1 - count) + np.arange(count)
    return others[rows + (rows >= own)]


def _find_same(waves: np.ndarray, longer: np.ndarray) -> np.ndarray:
    """For waves (n, points), mark the rows of `longer` (n, neighbours, more points) that hold the same."""
    differences = sliding_window_view(longer, waves.shape[1], axis=-1) - waves[:, None, None]
    return differences.std(axis=-1).min(axis=-1) < _SAME_WAVE * waves.std(axis=1, keepdims=True)


def _measure_st_segment(signal: np.ndarray, fs: float, beats: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """The range in mV of the signal between each beat and its wave."""
    places = np.linspace(beats + _QRS_END * fs, waves - _WAVE_START * fs, _REACH, axis=1).astype(np.int64)
    return np.ptp(_cut_waves(signal, fs, places, 0), axis=(1, 2))
