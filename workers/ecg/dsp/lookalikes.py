"""Peaks of the QRS energy that are no QRS complex. Both detectors use these tests.

Each takes a signal without mains hum, or its energy envelope, and the samples of the peaks.
"""

import numpy as np

T_WAVE_SECONDS = 0.48  # How far `find_t_waves` looks back.
_BEND_SECONDS = 0.012
_WAVE_TIMES = np.arange(-0.096, 0.097, 0.008)
_QRS_TIMES = np.arange(-0.456, -0.13, 0.008)
_T_SMOOTHNESS = 0.4  # A T wave bends by less than this share of its height in _BEND_SECONDS.
# The QRS complex before it bends this many times as much. A late wave may be an early ventricular beat.
_QRS_SHARPER = np.where(_QRS_TIMES > -0.36, 1.9, 5.0)

_STEP_TIMES = np.linspace(-0.08, 0.08, 21)
_STEP_EDGE = 6  # By this point from each end, a step has not begun, or is over.
_STEP_SHARE = 0.83

_TWIN_TIMES = np.arange(0.13, 0.215, 0.01)
_TWIN_SHARE = 0.7


def cut_at(signal: np.ndarray, places: np.ndarray, seconds: np.ndarray, fs: float) -> np.ndarray:
    """Return one row for each place: the signal at these seconds from it. Its ends repeat beyond it."""
    offsets = np.rint(seconds * fs).astype(np.int64)
    return signal.take(np.add.outer(places, offsets), mode="clip")


def find_t_waves(wave: np.ndarray, places: np.ndarray, fs: float, leniency: float = 1.0) -> np.ndarray:
    """Mark the smooth waves that come soon after a much sharper one, however tall they are.

    This is Pan and Tompkins's test of the slope, made on the curvature, which a tall T wave still lacks.
    With a `leniency` above 1, a wave may bend that many times as much.
    """
    lag = max(1, round(_BEND_SECONDS * fs))
    bend = np.zeros_like(wave)
    bend[lag:-lag] = np.abs(wave[: -2 * lag] - 2 * wave[lag:-lag] + wave[2 * lag :])
    here = cut_at(bend, places, _WAVE_TIMES, fs).max(axis=1) / leniency
    marks = here < _T_SMOOTHNESS * np.ptp(cut_at(wave, places, _WAVE_TIMES, fs), axis=1)
    earlier = cut_at(bend, places[marks], _QRS_TIMES, fs)
    marks[marks] = (earlier > _QRS_SHARPER * here[marks, None]).any(axis=1)
    return marks


def find_steps(wave: np.ndarray, places: np.ndarray, fs: float) -> np.ndarray:
    """Mark the places where the signal moves to another level and stays, as a calibration pulse does."""
    near = cut_at(wave, places, _STEP_TIMES, fs)
    changes = np.abs(near[:, [-1, -1 - _STEP_EDGE]] - near[:, [0, _STEP_EDGE]])
    return changes.min(axis=1) > _STEP_SHARE * np.ptp(near, axis=1)


def find_twins(envelope: np.ndarray, places: np.ndarray, fs: float) -> np.ndarray:
    """Mark the peaks with nearly as much energy 0.13 to 0.21 s away on both sides.

    That is so in hum and at a rate above about 290 a minute, where a detector would count every second beat.
    """
    before, after = (cut_at(envelope, places, way * _TWIN_TIMES, fs).max(axis=1) for way in (-1, 1))
    return np.minimum(before, after) > _TWIN_SHARE * envelope[places]
