"""Peaks of the QRS energy that are no QRS complex. Both detectors use these tests.

Each takes a signal without mains hum, or its energy envelope, and the samples of the peaks.
"""

import numpy as np

from workers.ecg.dsp.windows import Times, as_samples, cut_at, find_extremes, find_highest

T_WAVE_SECONDS = 0.48  # How far `find_t_waves` looks back.
_BEND_SECONDS = 0.012
_WAVE_TIMES = Times(np.arange(-0.096, 0.097, 0.008))
_T_SMOOTHNESS = 0.4  # A T wave bends by less than this share of its height in _BEND_SECONDS.
# The QRS complex before it bends this many times as much. A late wave may be an early ventricular beat.
_SHARPER_IF_NEAR, _SHARPER_IF_FAR = 1.9, 5.0
_QRS_SECONDS = np.arange(-0.456, -0.13, 0.008)
_NEAR_QRS, _FAR_QRS = Times(_QRS_SECONDS[_QRS_SECONDS > -0.36]), Times(_QRS_SECONDS[_QRS_SECONDS <= -0.36])

_STEP_TIMES = Times(np.linspace(-0.08, 0.08, 21))
_STEP_EDGE = 6  # By this point from each end, a step has not begun, or is over.
_STEP_SHARE = 0.83

_TWIN_AFTER = Times(np.arange(0.13, 0.215, 0.01))
_TWIN_BEFORE = Times(-_TWIN_AFTER.seconds)
_TWIN_SHARE = 0.7


def find_t_waves(wave: np.ndarray, places: np.ndarray, fs: float, leniency: float = 1.0) -> np.ndarray:
    """Mark the smooth waves that come soon after a much sharper one, however tall they are.

    This is Pan and Tompkins's test of the slope, made on the curvature, which a tall T wave still lacks.
    With a `leniency` above 1, a wave may bend that many times as much.
    """
    wave, lag = as_samples(wave), max(1, round(_BEND_SECONDS * fs))
    bend = np.zeros(len(wave), np.float32)
    np.abs(wave[: -2 * lag] - 2 * wave[lag:-lag] + wave[2 * lag :], out=bend[lag:-lag])
    here = find_highest(bend, places, _WAVE_TIMES.at(fs)) / leniency
    lowest, highest = find_extremes(wave, places, _WAVE_TIMES.at(fs))
    near, far = find_highest(bend, places, _NEAR_QRS.at(fs)), find_highest(bend, places, _FAR_QRS.at(fs))
    follows_sharper = (near > _SHARPER_IF_NEAR * here) | (far > _SHARPER_IF_FAR * here)
    return follows_sharper & (here < _T_SMOOTHNESS * (highest - lowest))


def find_steps(wave: np.ndarray, places: np.ndarray, fs: float) -> np.ndarray:
    """Mark the places where the signal moves to another level and stays, as a calibration pulse does."""
    wave = as_samples(wave)
    near = cut_at(wave, places, _STEP_TIMES.at(fs))
    outer, inner = np.abs(near[:, -1] - near[:, 0]), np.abs(near[:, -1 - _STEP_EDGE] - near[:, _STEP_EDGE])
    lowest, highest = find_extremes(wave, places, _STEP_TIMES.at(fs))
    return np.minimum(outer, inner) > _STEP_SHARE * (highest - lowest)


def find_twins(envelope: np.ndarray, places: np.ndarray, fs: float) -> np.ndarray:
    """Mark the peaks with nearly as much energy 0.13 to 0.21 s away on both sides.

    That is so in hum and at a rate above about 290 a minute, where a detector would count every second beat.
    """
    envelope = as_samples(envelope)
    before = find_highest(envelope, places, _TWIN_BEFORE.at(fs))
    after = find_highest(envelope, places, _TWIN_AFTER.at(fs))
    return np.minimum(before, after) > _TWIN_SHARE * envelope[places]
