"""How much noise lies around each beat. The offline checks and the stream use the same meter.

It is a template-matching index, made on the signal beside the QRS complex and not on the complex. Each beat
is compared with the most similar of the earlier ones, so ectopic beats and changes of rhythm, which recur,
match something. Noise does not. The constants were chosen on nstdb and the DS1 records of MIT-BIH.
"""

from dataclasses import dataclass

import numpy as np

from workers.ecg.dsp.history import History
from workers.ecg.dsp.windows import load_kernels, run_quantile
from workers.files import Arrays

# The seconds from the R peak at which a beat is read: before its QRS complex, and after it.
SIDE_TIMES = np.array([[-0.28], [0.072]]) + 0.012 * np.arange(20)

# These are numbers of beats.
_TEMPLATES, _LATEST, _HEIGHTS, _USUAL = 64, 9, 15, 400
_FEWEST_TEMPLATES, _FEWEST_MISMATCHES = 2, 4
LAG, LAG_AT_END = 6, 2  # The level follows the start of noise, and its end, about this late.
UNMEASURED = _FEWEST_TEMPLATES + _FEWEST_MISMATCHES - 1  # So many beats at the start have no level.

# In a quick run, the waves of a beat's neighbours lie beside it, so its mismatch is weaker evidence that
# noise has begun.
_CROWDED_SECONDS, _CROWDED_WEIGHT = 0.42, 0.5

# Noise is a root mean square, as a share of the QRS complex's height.
_NOISY = 0.035
_NOISY_AT_MOST = 0.045  # The limit rises this far where some unrest is usual, as in atrial fibrillation.
_TIMES_USUAL = 2.5
_POOR = 0.15  # This one is a share of the height that the complexes had while the signal was clean.
_RELEASE = 0.52  # A level lasts until the noise is below this share of its limit.


@dataclass(frozen=True)
class Noise:
    """One row per beat."""

    millivolts: np.ndarray  # 0 for the first UNMEASURED beats
    evidence: np.ndarray  # the same, but less in a quick run of beats
    height: np.ndarray  # of the recent QRS complexes, in mV
    noisy: np.ndarray


class NoiseMeter:
    """It uses only the past, and its results do not depend on how many beats it is given at a time."""

    def __init__(self) -> None:
        self._past = {
            "sides": History(_TEMPLATES, *SIDE_TIMES.shape),
            "mismatches": History(_LATEST, 2),
            "heights": History(_HEIGHTS),
            "shares": History(_USUAL),
        }
        self._noisy = False

    def push(self, sides: np.ndarray, heights: np.ndarray, rr: np.ndarray) -> Noise:
        """Take one or more further beats: mV at SIDE_TIMES, QRS heights in mV, and RR intervals in s."""
        mismatch = self._measure_mismatch(np.ascontiguousarray(sides, np.float64))
        discounted = np.where(rr < _CROWDED_SECONDS, _CROWDED_WEIGHT, 1) * mismatch
        height = run_quantile(self._past["heights"].extend(heights)[1:], _HEIGHTS, 0.5) + 1e-9
        # Most of the latest beats must be affected, so a few new shapes in a row are not noise.
        latest = self._past["mismatches"].extend(np.array([mismatch, discounted]).T)[1:]
        millivolts, evidence = (
            run_quantile(latest[:, 0], _LATEST, 0.25),
            run_quantile(latest[:, 1], _LATEST, 0.25),
        )
        too_few = np.isnan(latest[_LATEST - _FEWEST_MISMATCHES :, 0][: len(sides)])
        millivolts[too_few] = evidence[too_few] = 0
        usual = run_quantile(self._past["shares"].extend(mismatch / height)[1:], _USUAL, 0.2)
        limit = height * np.minimum(np.fmax(_TIMES_USUAL * usual, _NOISY), _NOISY_AT_MOST)
        noisy = _latch(evidence > limit, millivolts < _RELEASE * limit, self._noisy)
        self._noisy = bool(noisy[-1])
        return Noise(millivolts, evidence, height, noisy)

    def _measure_mismatch(self, sides: np.ndarray) -> np.ndarray:
        """The distance in mV from the calmer side of each beat to its nearest template."""
        points = sides.shape[2]
        known = self._past["sides"].extend(sides - sides.sum(axis=2, keepdims=True) / points)
        nearest = np.empty(len(sides))
        load_kernels().find_nearest_earlier(known.transpose(1, 2, 0).copy(), np.empty(_TEMPLATES), nearest)
        too_few = np.isnan(known[_TEMPLATES - _FEWEST_TEMPLATES : -_FEWEST_TEMPLATES, 0, 0])
        nearest[too_few] = np.nan
        return np.sqrt(nearest / points)

    def state(self) -> Arrays:
        rows = {name: past.rows.copy() for name, past in self._past.items()}
        return rows | {"noisy": np.array(self._noisy)}

    def restore(self, state: Arrays) -> None:
        for name, past in self._past.items():
            past.rows = state[name]
        self._noisy = bool(state["noisy"])


def find_drowned(noise: Noise, clean_height: np.ndarray, was_drowned: bool = False) -> np.ndarray:
    """Mark the beats in noise so loud that they are as likely to be part of it."""
    limit = np.where(noise.noisy, _POOR * clean_height, np.inf)
    return _latch(noise.evidence > limit, noise.millivolts < _RELEASE * limit, was_drowned)


def may_be_drowned(sides: np.ndarray, heights: np.ndarray) -> bool:
    """A quick test. If it fails, `find_drowned` would mark none of these beats, as `push` takes them.

    No beat is further from its nearest template than from the beat before it.
    """
    changes, points = sides[1:] - sides[:-1], sides.shape[2]
    changes -= changes.sum(axis=2, keepdims=True) / points
    squares = (changes * changes).sum(axis=2) / points
    loud = np.minimum(squares[:, 0], squares[:, 1]) >= (_POOR * heights.min()) ** 2
    # The meter reads the lower quartile of its mismatches, so all but one of the fewest must be loud.
    return bool(np.count_nonzero(loud) >= _FEWEST_MISMATCHES - 1)


def _latch(switch_on: np.ndarray, switch_off: np.ndarray, was_on: bool) -> np.ndarray:
    """Return whether a switch is on after each step."""
    if not (was_on or np.count_nonzero(switch_on)):
        return switch_on
    switches = np.concatenate([[True], switch_on | switch_off])
    latest_switch = np.maximum.accumulate(np.arange(len(switches)) * switches)
    return np.concatenate([[was_on], switch_on])[latest_switch][1:]
