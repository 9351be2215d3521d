"""The peaks of a stream's QRS energy, each described by the 0.9 s on either side of it."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import correlate1d, maximum_filter1d

from workers.ecg.dsp.lookalikes import T_WAVE_SECONDS, find_steps, find_t_waves, find_twins
from workers.ecg.streaming.filter import RATE, Filtered

# These are in samples at RATE.
_AROUND = 185
_REFRACTORY = 50
_WAVE_BEFORE, _WAVE_AFTER, _CLOSE = 70, 90, 67
_REACH = 20
_SHAPE = np.arange(-24, 25, 3)
_SIDES = np.array([-1, 1])[:, None] * np.arange(5, _AROUND + 1, 9)
_SLOPE_TAPS = 35
_INTEGRATION = np.convolve(np.ones(25) / 25, np.ones(13) / 13)
MAINS = np.convolve([0.2] * 5, [0.25, 0.5, 0.25])  # nulls 50 Hz, and leaves a tenth of 60 Hz

CONTEXT = _AROUND + _SLOPE_TAPS // 2 + len(_INTEGRATION) // 2  # samples needed on either side of a peak
LOOKBACK = round(T_WAVE_SECONDS * RATE)  # further samples needed before it, to recognise T waves
SHAPE_POINTS = len(_SHAPE)

_SMALLEST_MV = 0.04
# A peak's height over its wave's height is at least 5 for a QRS complex, and about 4 for a pulse wave.
_LEAST_STEEPNESS = 4.6
# The seconds after which absent samples are a gap, and a still signal is flat or merely resting.
_MISSING, _FLAT, _RESTING = 0.1, 1.2, 0.4


class Peak(NamedTuple):
    """Places are indices into the signal. Heights are of the energy's root, in mV/s."""

    place: int
    height: float
    contrast: float  # height over the floor of the noisier side
    tallest: float  # of all peaks nearby, itself included
    shadowed: bool  # near a much taller peak, as P and T waves are
    crowded: bool  # very near any taller peak
    following: float  # samples to the tallest later peak nearby
    following_height: float
    top: int
    bottom: int
    rise: float  # mV from the level nearby up to `top`
    fall: float
    shift: float  # mV between the levels before and after
    hiss: float  # mV above about 30 Hz, on the noisier side
    broken: bool  # a gap or a flat line lies nearby
    resting: bool  # the signal has stopped changing soon after it
    plausible: bool  # steep enough for a QRS complex, and no mere step
    twin: bool  # see `find_twins`
    shape: np.ndarray  # of length 1


@cache
def _design_slope() -> np.ndarray:
    """The slope at 6 to 22 Hz. It is designed on first use, since scipy.signal takes a second to load."""
    band = scipy.signal.firwin(_SLOPE_TAPS - 2, [6, 22], pass_zero=False, fs=RATE)
    return np.convolve(band, [RATE / 2, 0, -RATE / 2])


def find_lost(signal: Filtered) -> np.ndarray:
    """Mark the samples at which it is plain that nothing is being measured."""
    return (signal.missing >= _MISSING) | (signal.still >= _FLAT)


def find_peaks(signal: Filtered, checks: bool) -> list[Peak]:
    """Describe the peaks that lie at least CONTEXT samples from both ends.

    With `checks`, they lie LOOKBACK samples further from the start, and T waves give none.
    """
    energy = np.sqrt(correlate1d(correlate1d(signal.wave, _design_slope()) ** 2, _INTEGRATION))
    tops = np.zeros(len(energy))
    tops[1:-1] = energy[1:-1] * ((energy[1:-1] > energy[:-2]) & (energy[1:-1] >= energy[2:]))
    first = CONTEXT + LOOKBACK if checks else CONTEXT
    if not tops[first:-CONTEXT].any():
        return []
    smooth = correlate1d(signal.wave, MAINS)
    if checks:
        every = np.flatnonzero(tops)
        tops[every[find_t_waves(smooth, every, RATE)]] = 0
    leading = (tops > 0) & (tops == maximum_filter1d(tops, 2 * _REFRACTORY + 1))
    at = np.flatnonzero(leading[first:-CONTEXT]) + first
    if not len(at):
        return []
    near = sliding_window_view(smooth, 2 * _REACH + 1)[at - _REACH]
    large = np.ptp(near, axis=1) >= _SMALLEST_MV
    at, near = at[large], near[large]

    height = energy[at]
    others = sliding_window_view(tops, 2 * _AROUND - 1)[at - _AROUND + 1]
    earlier, later = others[:, _AROUND - 2 :: -1], others[:, _AROUND:]
    sides = at[:, None, None] + _SIDES
    floor = np.sort(energy[sides])[..., _SIDES.shape[1] // 4].max(axis=1)
    levels = np.sort(smooth[sides])[..., _SIDES.shape[1] // 2]
    hiss = np.sort(np.abs(signal.wave[sides] - smooth[sides]))[..., _SIDES.shape[1] * 3 // 4].max(axis=1)
    level = np.sort(smooth[at[:, None] + 2 * _SHAPE])[:, SHAPE_POINTS // 2]
    shape = smooth[at[:, None] + _SHAPE]
    shape -= shape.mean(axis=1, keepdims=True)
    shape /= np.sqrt((shape * shape).sum(axis=1, keepdims=True)) + 1e-12
    lost = np.cumsum(find_lost(signal))
    columns = (
        at,
        height,
        height / (floor + 1e-9),
        others.max(axis=1),
        np.maximum(earlier[:, :_WAVE_AFTER].max(axis=1), later[:, :_WAVE_BEFORE].max(axis=1)) > height / 0.55,
        np.maximum(earlier[:, :_CLOSE].max(axis=1), later[:, :_CLOSE].max(axis=1)) > height,
        later[:, _REFRACTORY:].argmax(axis=1) + _REFRACTORY + 1,
        later[:, _REFRACTORY:].max(axis=1),
        at - _REACH + near.argmax(axis=1),
        at - _REACH + near.argmin(axis=1),
        near.max(axis=1) - level,
        level - near.min(axis=1),
        np.abs(levels[:, 1] - levels[:, 0]),
        hiss,
        lost[at + _AROUND] > lost[at - _AROUND],
        signal.still[at + CONTEXT] >= _RESTING,
        (height > _LEAST_STEEPNESS * np.ptp(near, axis=1)) & ~find_steps(smooth, at, RATE),
        find_twins(energy, at, RATE),
    )
    return list(map(Peak._make, zip(*(column.tolist() for column in columns), shape, strict=True)))
