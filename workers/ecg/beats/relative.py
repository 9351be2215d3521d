"""Each beat's timing and shape, measured against the other beats of its own recording.

What is normal differs more between people than an ectopic beat differs from its neighbours, so every measure
is a ratio to the recording's own rhythm or to its own usual beat. No label is used, and neither a lead's gain
nor its polarity matters. The constants were chosen on the DS1 records of MIT-BIH.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from workers.ecg.blocks import allocate, release
from workers.ecg.dsp.exact import log, multiply
from workers.ecg.dsp.filters import bandpass
from workers.ecg.dsp.uniform import RATE, cut_windows
from workers.numbers import divide_up

# Each measure, with the range that is mapped onto -1 to 1. Ratios and distances are natural logarithms.
RANGES = {
    "rr_to_mean": (-0.7, 0.3),  # the interval before the beat, to the mean over minutes
    "rr_to_slow": (-0.8, 0.1),  # to the slower intervals, which a long run of early beats does not move
    "rr_to_near": (-0.6, 0.3),
    "rr_to_previous": (-0.7, 0.4),
    "next_to_rr": (-0.4, 1.0),
    "next_to_mean": (-0.6, 0.6),
    "previous_to_mean": (-0.6, 0.6),
    "pause": (-0.5, 0.3),  # 0 if the next interval makes up for an early beat, as after a ventricular one
    "irregularity": (-4.5, -1.5),
    "surprise": (-3.5, 2.0),  # earliness in units of irregularity: in fibrillation, early means little
    "kin_rr": (-0.6, 0.2),  # how early the beats with the most similar QRS complex are
    "p_kin_rr": (-0.5, 0.2),  # and those with the most similar P wave
    "qrs_distance": (-3.0, 0.7),
    "qrs_unlikeness": (-6.0, 0.7),  # one minus the correlation with the usual complex
    "qrs_oddness": (-0.5, 3.0),  # oddness is a distance in units of the usual distance, over all leads
    "other_unlikeness": (-6.0, 0.7),  # in the last lead
    "near_distance": (-3.0, 0.7),  # to the on-time beats nearby, which follow changes of posture
    "width_ratio": (-0.3, 0.8),
    "t_oddness": (-0.7, 2.5),
    "p_oddness": (-0.7, 2.5),
    "p_likeness": (-1.0, 1.0),
    "p_steadiness": (0.0, 1.0),  # whether the beats nearby have a P wave at all
}

_BAND = (0.7, 35.0)  # Hz
_SHORTEST, _LONGEST = 0.2, 3.0  # seconds of an RR interval
# These are in samples.
_MARGIN = 3 * RATE
_LONGEST_BREAK = 2 * 3600 * RATE
_P, _QRS, _T = np.arange(-90, -22, 3), np.arange(-29, 37, 2), np.arange(40, 116, 5)
_SHIFTS = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -6, 6])
# These are numbers of beats.
_SECTION = 4000
_MEAN, _SLOW, _STEADY, _NEAR, _NEAREST = 601, 301, 31, 21, 9
_SIMILAR, _CANDIDATES = 8, 600

_Measures = dict[str, np.ndarray]


def describe_beats(signal: np.ndarray, peaks: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return float32 (beats, len(RANGES)) from -1 to 1, given the output of `make_uniform` and R peaks."""
    described = allocate(len(peaks), len(RANGES))
    if not len(peaks):
        return described
    before, after = measure_rr(peaks, starts)
    for rows in _list_sections(peaks):
        first = max(0, peaks[rows[0]] - _MARGIN)
        part = bandpass(signal[:, first : peaks[rows[-1]] + _MARGIN], RATE, *_BAND)
        release(signal)
        measures = _describe_rhythm(before[rows], after[rows])
        measures |= _describe_shape(part, peaks[rows] - first, measures)
        scaled = [np.interp(measures[name], ends, (-1, 1)) for name, ends in RANGES.items()]
        described[rows] = np.column_stack(scaled)
        release(described)
    return described


def _list_sections(peaks: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the numbers of the beats that are judged together. Hours without a beat part them."""
    breaks = np.flatnonzero(np.diff(peaks) > _LONGEST_BREAK) + 1
    for rows in np.split(np.arange(len(peaks)), breaks):
        yield from np.array_split(rows, divide_up(len(rows), _SECTION))


def measure_rr(peaks: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the seconds before and after each beat. The median stands in at the ends and across gaps."""
    seconds = np.diff(peaks) / RATE
    whole = np.diff(np.searchsorted(starts, peaks, "right")) == 0
    usual = float(np.median(seconds[whole])) if whole.any() else 1.0
    seconds = np.pad(np.where(whole, seconds, usual), 1, constant_values=usual).clip(_SHORTEST, _LONGEST)
    return seconds[: len(peaks)], seconds[1 : len(peaks) + 1]


def _describe_rhythm(before: np.ndarray, after: np.ndarray) -> _Measures:
    rr, following = log(before), log(after)
    previous = np.concatenate([rr[:1], rr[:-1]])
    mean, near = (log(scipy.ndimage.uniform_filter1d(before, beats)) for beats in (_MEAN, _NEAR))
    jitter = _run_percentile(np.abs(rr - previous), 35, _STEADY) + 0.01
    return {
        "rr_to_mean": rr - mean,
        "rr_to_slow": rr - _run_percentile(rr, 80, _SLOW),
        "rr_to_near": rr - near,
        "rr_to_previous": rr - previous,
        "next_to_rr": following - rr,
        "next_to_mean": following - mean,
        "previous_to_mean": previous - mean,
        "pause": log((before + after) / 2) - near,
        "irregularity": log(jitter),
        "surprise": np.arcsinh((rr - mean) / jitter / 2),
    }


def _describe_shape(signal: np.ndarray, peaks: np.ndarray, rhythm: _Measures) -> _Measures:
    # The usual beat is made of the half of the beats that come latest. That leaves ectopic beats out,
    # even where every second beat is one.
    on_time = rhythm["rr_to_near"] >= np.median(rhythm["rr_to_near"])
    peaks = _align(signal[:1], peaks, on_time)
    qrs, t = _centre(cut_windows(signal, peaks, _QRS)), _centre(cut_windows(signal, peaks, _T))
    p = _detrend(cut_windows(signal, peaks, _P))
    usual, usual_p, usual_t = (np.median(wave[on_time], axis=0) for wave in (qrs, p, t))
    distance = _norm(qrs - usual) / _norm(usual)
    unlikeness = log(1.001 - _correlate(qrs, usual))
    nearby = np.apply_along_axis(_run_percentile, 0, qrs[on_time], 50, _NEAREST)
    near_distance = _norm(qrs - nearby[(np.cumsum(on_time) - 1).clip(0)]) / _norm(usual)
    width = log(_norm(qrs[:, 0]) / _norm(np.diff(qrs[:, 0])))
    p_likeness = _correlate(p.reshape(len(p), -1), usual_p.ravel())
    return {
        "kin_rr": _average_over_similar(qrs, rhythm["rr_to_mean"]),
        "p_kin_rr": _average_over_similar(p, rhythm["rr_to_mean"]),
        "qrs_distance": log(distance[:, 0] + 0.02),
        "qrs_unlikeness": unlikeness[:, 0],
        "qrs_oddness": _measure_oddness(distance, on_time),
        "other_unlikeness": unlikeness[:, -1],
        "near_distance": log(near_distance.mean(axis=1) + 0.02),
        "width_ratio": width - np.median(width[on_time]),
        "t_oddness": _measure_oddness(_norm(t - usual_t), on_time),
        "p_oddness": _measure_oddness(_norm(p - usual_p), on_time),
        "p_likeness": p_likeness,
        "p_steadiness": _run_percentile(p_likeness, 70, _STEADY),
    }


def _align(lead: np.ndarray, peaks: np.ndarray, on_time: np.ndarray) -> np.ndarray:
    """Move each peak to where it fits the usual complex best, so that jitter is not taken for shape."""
    usual = np.median(_centre(cut_windows(lead, peaks[on_time], _QRS)), axis=0)[0]
    fits = [multiply(cut_windows(lead, peaks + shift, _QRS)[:, 0], usual) for shift in _SHIFTS]
    return peaks + _SHIFTS[np.argmax(fits, axis=0)]


def _average_over_similar(waves: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each wave, the mean of `values` over the few waves that are nearest to it."""
    waves = waves.reshape(len(waves), -1)
    step = divide_up(len(waves), _CANDIDATES)
    others = waves[::step]
    count = min(_SIMILAR, len(others))
    distances = (others**2).sum(axis=1) - 2 * multiply(waves, others.T)
    farthest = np.partition(distances, count - 1)[:, count - 1, None]
    near = distances <= farthest
    # Of waves that are equally near, the earliest count. Which `argpartition` takes depends on the processor.
    for row in np.flatnonzero(near.sum(axis=1) != count):
        near[row] = False
        near[row, np.argsort(distances[row], kind="stable")[:count]] = True
    return values[::step][near.nonzero()[1].reshape(-1, count)].mean(axis=1)


def _run_percentile(values: np.ndarray, percent: int, beats: int) -> np.ndarray:
    return scipy.ndimage.percentile_filter(values, percent, min(beats, len(values)))


def _measure_oddness(distances: np.ndarray, on_time: np.ndarray) -> np.ndarray:
    return log(distances / np.median(distances[on_time], axis=0)).mean(axis=1)


def _centre(waves: np.ndarray) -> np.ndarray:
    return waves - waves.mean(axis=-1, keepdims=True)


def _detrend(waves: np.ndarray) -> np.ndarray:
    line = np.linspace(-1, 1, waves.shape[-1], dtype=np.float32)
    return _centre(waves) - (multiply(waves, line) / multiply(line, line))[..., None] * line


def _norm(waves: np.ndarray) -> np.ndarray:
    return np.sqrt((waves**2).sum(axis=-1)) + 1e-4


def _correlate(waves: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return (waves * usual).sum(axis=-1) / (_norm(waves) * _norm(usual))
