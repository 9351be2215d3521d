"""Where the P wave, the QRS complex and the T wave of a beat begin and end.

The Teager energy at two levels locates the P and T waves. Each wave ends where its slope falls below a share
of its steepest. The constants were chosen on the QT database: see docs/results/monitor.md.

Places are in samples at RATE from the R peak, held as one column with a row per beat.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter1d

from workers.ecg.streaming.causal_detector import AFTER, BEFORE
from workers.ecg.streaming.filter import RATE

MARKS = ("p_onset", "p_end", "qrs_onset", "qrs_end", "t_onset", "t_end")

_PLACES = np.arange(-BEFORE, AFTER)
_LEFT, _RIGHT = -1, 1
_QRS_CORE, _QRS_LATE = 12, 25
_P_REACH = 80  # from the QRS onset to the P wave's peak
_QRS_SIDES = {_LEFT: (0.046, 4, 30), _RIGHT: (0.062, 3, 38)}  # share of the slope, calm samples, reach


@dataclass(frozen=True)
class _Wave:
    away: int  # the way that leads from the QRS complex to it
    smoothing: float
    level: int  # the Teager operator's shorter lag; the longer is twice that
    upright: float  # how much an upright wave is favoured
    reach: int  # from the peak to its steepest slope, on the far side
    second_reach: int  # and on from there to that of a second lobe
    second_share: float  # of the first lobe's slope, that a second needs
    end_share: float
    easing: float  # below this share, the wave also ends where its slope stops falling
    smallest: float  # share of the QRS complex's height
    longest: int  # a longer P wave is the T wave of the beat before


_P = _Wave(_LEFT, 3.8, 4, 1.3, 22, 12, 0.8, 0.5, 0.47, 0.017, 42)
_T = _Wave(_RIGHT, 4.7, 10, 1.4, 8, 45, 0.76, 0.4, 0.7, 0.017, AFTER)
_NEAR_REACH = 22


@dataclass(frozen=True)
class _Search:
    signal: np.ndarray  # smoothed, without the QRS complex, and with the baseline at 0
    peak_weight: np.ndarray  # 0 where the peak cannot lie
    slope_weight: np.ndarray | float
    near: np.ndarray  # the limits of the wave, towards the QRS complex and away from it
    far: np.ndarray


def delineate(windows: np.ndarray, rr: np.ndarray, following: np.ndarray) -> np.ndarray:
    """Return MARKS of each beat in seconds from its R peak. A wave that is not found has NaN.

    The arguments are as in `Detections`. A beat's result depends on no other row.
    """
    slope = np.abs(_differentiate(_smooth(windows, 1.5)))
    onset, end = (_bound_qrs(slope, way) for way in (_LEFT, _RIGHT))
    height = np.ptp(windows[:, BEFORE - 20 : BEFORE + 20], axis=1, keepdims=True)
    rr = np.clip(np.where(np.isnan(rr), 0.9, rr), 0.3, 1.6)[:, None]
    p = _bound_wave(_P, _search_p(windows, onset, rr), height)
    t = _bound_wave(_T, _search_t(windows, onset, end, rr, following[:, None]), height)
    return np.concatenate([p[:, ::-1], onset, end, t], axis=1) / RATE


def _bound_qrs(slope: np.ndarray, way: int) -> np.ndarray:
    """Leave the complex's steep core, and stop where the slope stays low for a few samples."""
    share, samples, reach = _QRS_SIDES[way]
    core = np.abs(_PLACES) <= _QRS_CORE
    steepest = slope[:, core].max(axis=1, keepdims=True)
    noise = np.sort(slope[:, BEFORE - 80 : BEFORE + 120])[:, 80:81]
    late = _between(1, _QRS_LATE) & (slope >= 0.15 * steepest)  # the fall after a flat top or a notch
    start = _find_first((core & (slope >= 0.5 * steepest)) | late, -way)
    ahead = maximum_filter1d(slope, samples, origin=-(samples // 2) if way > 0 else (samples - 1) // 2)
    zone = (way * (_PLACES - start) > 0) & (way * _PLACES <= reach)
    calmest = np.where(zone, ahead, np.inf).min(axis=1, keepdims=True)
    low = np.maximum(np.maximum(share * steepest, 2 * noise), 1.2 * calmest)
    return _find_first(zone & (ahead <= low), way)


def _search_p(windows: np.ndarray, onset: np.ndarray, rr: np.ndarray) -> _Search:
    near = onset - 2
    earliest = np.maximum(onset - _P_REACH, (0.42 * np.sqrt(rr) - rr) * RATE)  # after the last beat's T wave
    first = np.maximum(np.minimum(earliest, onset - 30), 5 - BEFORE)
    signal = _smooth(np.where(near < _PLACES, _take(windows, near), windows), _P.smoothing)
    signal -= (_take(signal, near) + _take(signal, first)) / 2
    weight = _between(first, onset - 5) * (1 - 0.5 * ((onset - _PLACES) / _P_REACH) ** 2)
    return _Search(signal, weight, 1.0, near, first - 15)


def _search_t(
    windows: np.ndarray, onset: np.ndarray, end: np.ndarray, rr: np.ndarray, following: np.ndarray
) -> _Search:
    near, far = end + 5, np.minimum(following * RATE - 40, AFTER - 3)  # before the next beat's P wave
    first = np.maximum(end + 15, onset + 0.26 * np.sqrt(rr) * RATE)
    last = np.minimum(onset + 0.5 * np.sqrt(rr) * RATE, far - 8)
    signal = _smooth(np.where(near > _PLACES, _take(windows, near), windows), _T.smoothing)
    signal -= 0.13 * _take(_smooth(windows, 2.0), onset - 2) + 0.87 * _take(
        signal, np.minimum(last + 15, far)
    )
    weight = _between(first, last) * (1 - 0.35 * ((_PLACES - first) / np.maximum(last - first, 1)) ** 2)
    # The last slope is sought near its usual place, which keeps U waves out.
    lateness = (_PLACES - onset) / RATE - 0.33 * rr**0.23
    return _Search(signal, weight, np.exp(-0.5 * (lateness / 0.089) ** 2), near, far)


def _bound_wave(wave: _Wave, search: _Search, height: np.ndarray) -> np.ndarray:
    """Return the end near the QRS complex, and the far one."""
    signal, way = search.signal, wave.away
    slope = _differentiate(signal)
    energy = _measure_teager(signal, wave.level) + _measure_teager(signal, 2 * wave.level)
    rise, drop = np.diff(signal, prepend=signal[:, :1]), np.diff(signal, append=signal[:, -1:])
    favour = np.where(rise * drop < 0, 1, 0.2) * np.where(_differentiate(slope) < 0, wave.upright, 1)
    possible = search.peak_weight > 0
    peak = _find_largest(energy * search.peak_weight * favour, possible)
    upright = 2 * _take(signal, peak) > _take(signal, peak - wave.level) + _take(signal, peak + wave.level)
    inside = (way * (_PLACES - search.near) >= 0) & (way * (search.far - _PLACES) >= 0)

    def find_steepest(slopes: np.ndarray, start: np.ndarray, way: int, reach: int) -> np.ndarray:
        distance = way * (_PLACES - start)
        zone = inside & (distance > 0) & (distance <= reach)
        return np.where(zone.any(axis=1, keepdims=True), _find_largest(slopes, zone), start)

    falling = slope * np.where(upright, -way, way)  # positive where the wave dies away on its far side
    near = _follow(wave, -falling, find_steepest(-falling, peak, -way, _NEAR_REACH), -way, search.near)
    weighted = falling * search.slope_weight
    first = find_steepest(weighted, peak, way, wave.reach)
    second = find_steepest(-weighted, first, way, wave.second_reach)
    needed = wave.second_share * np.where(upright, wave.upright, 1 / wave.upright)
    two = -_take(weighted, second) > needed * _take(weighted, first)
    far = _follow(wave, np.where(two, -falling, falling), np.where(two, second, first), way, search.far)
    found = (
        _take(possible, peak)
        & (_take(energy, peak) > (wave.smallest * height) ** 2)
        & (way * (far - near) > 0)
        & (way * (far - near) <= wave.longest)
    )
    return np.where(found, np.concatenate([near, far], axis=1), np.nan)


def _follow(wave: _Wave, slope: np.ndarray, start: np.ndarray, way: int, limit: np.ndarray) -> np.ndarray:
    """Go on from the steepest place until the slope has died away."""
    steepest = _take(slope, start)
    eased = (way * (np.roll(slope, -way, axis=1) - slope) > 0) & (slope < wave.easing * steepest)
    over = (way * (_PLACES - start) > 0) & ((slope < wave.end_share * steepest) | eased)
    return _find_first(over | (way * (_PLACES - limit) >= 0), way)


def _measure_teager(signal: np.ndarray, lag: int) -> np.ndarray:
    """x[n]^2 - x[n - lag] x[n + lag], where that is positive."""
    energy = np.zeros(signal.shape)
    energy[:, lag:-lag] = signal[:, lag:-lag] ** 2 - signal[:, : -2 * lag] * signal[:, 2 * lag :]
    return np.maximum(energy, 0)


def _smooth(windows: np.ndarray, width: float) -> np.ndarray:
    taps = np.exp(-0.5 * (np.arange(-int(3 * width), int(3 * width) + 1) / width) ** 2)
    return correlate1d(windows, taps / taps.sum(), mode="nearest")


def _differentiate(signal: np.ndarray) -> np.ndarray:
    return correlate1d(signal, [-0.5, 0, 0.5], mode="nearest")


def _between(first: np.ndarray | int, last: np.ndarray | int) -> np.ndarray:
    return (first <= _PLACES) & (last >= _PLACES)


def _take(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    columns = np.minimum(np.maximum(places.astype(np.int64) + BEFORE, 0), len(_PLACES) - 1)
    return values[np.arange(len(values))[:, None], columns]


def _find_largest(values: np.ndarray, zone: np.ndarray) -> np.ndarray:
    return np.where(zone, values, -np.inf).argmax(axis=1, keepdims=True) - BEFORE


def _find_first(mask: np.ndarray, way: int) -> np.ndarray:
    return _PLACES[::way][mask[:, ::way].argmax(axis=1, keepdims=True)]
