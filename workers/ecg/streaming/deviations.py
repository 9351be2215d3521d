"""How far each beat lies from its own stream's recent past, in rhythm and in shape."""

import numpy as np
from scipy.ndimage import correlate1d

from workers.ecg.dsp.history import History, find_quantile
from workers.ecg.streaming.causal_detector import BEFORE
from workers.ecg.streaming.peaks import MAINS
from workers.files import Arrays

# Each is a natural logarithm, near 0 for a usual beat and larger for an odd one.
DEVIATIONS = (
    "early",  # the 90th percentile of the last 256 RR intervals, over this one
    "early_for_rhythm",  # their mean over this one; it counts less where the rhythm is irregular anyway
    "sudden",  # likewise, with the upper quartile of the last 8
    "shape",  # QRS and T: the distance to the usual beat, over the usual such distance
    "qrs",  # the QRS complex's distance to the usual one, over a tenth of that one's size
    "p_wave",  # as `shape`, for the P wave's outline
)

_LONG, _SHORT, _MIDDLE = 256, 8, 64  # beats
_USUAL, _RENEWAL = 128, 8  # beats whose median is the usual beat, and after which it is taken again
_IRREGULAR = 0.1  # a usual change of log RR this large halves the weight of earliness
_PREMATURE = 0.15  # such beats stay out of the usual beat, or bigeminy would become it
_FLOOR = 0.05

# Where each wave is read, in samples from the R peak.
_P, _QRS, _T = np.arange(-62, -14, 3), np.arange(-20, 26, 2), np.arange(28, 90, 4)
_SHIFTS = np.arange(-2, 3)[:, None]
_PARTS = (np.concatenate([_QRS[::2], _T]), _QRS, _P)
_EDGES = np.cumsum([len(part) for part in _PARTS])
_RAMP = (_P - _P.mean()) / np.linalg.norm(_P - _P.mean())


class Deviations:
    def __init__(self) -> None:
        self._count = 0  # of the beats that were on time
        self._past = {
            "rr": History(_LONG),
            "beats": History(_USUAL + _RENEWAL, _EDGES[-1]),
            "distances": History(_MIDDLE, 2),
        }

    def push(self, windows: np.ndarray, rr: np.ndarray, noisy: np.ndarray) -> np.ndarray:
        """Return DEVIATIONS of each beat. What cannot be known yet counts as usual.

        So does the shape of a noisy beat. It stays out of the usual beat, but its timing is followed.
        """
        before = self._past["rr"].push(rr)[:-1]
        mean = np.nansum(np.ascontiguousarray(before), axis=1) / np.maximum(
            np.isfinite(before).sum(axis=1), 1
        )
        usual = [find_quantile(before, 0.9), np.where(mean > 0, mean, np.nan)]
        early = np.log(np.column_stack([*usual, find_quantile(before[:, -_SHORT:], 0.75)]) / rr[:, None])
        on_time = ~(early[:, 2] > _PREMATURE)
        changes = np.abs(np.diff(np.log(before[:, -_MIDDLE // 2 :])))
        early[:, 1:] /= 1 + np.nan_to_num(find_quantile(changes, 0.4))[:, None] / _IRREGULAR

        shapes = np.zeros((len(rr), 3))
        if not noisy.all():
            shapes[~noisy] = self._judge_shapes(windows[~noisy], on_time[~noisy])
        return np.nan_to_num(np.column_stack([early, shapes]))

    def _judge_shapes(self, windows: np.ndarray, on_time: np.ndarray) -> np.ndarray:
        shape, qrs, p_wave = self._compare_shapes(windows, on_time)
        distances = np.column_stack([shape, p_wave]) + _FLOOR
        relative = np.log(distances / find_quantile(self._past["distances"].push(distances)[:-1], 0.3))
        return np.column_stack([relative[:, 0], np.log((qrs + _FLOOR) / (0.1 + _FLOOR)), relative[:, 1]])

    def _compare_shapes(self, windows: np.ndarray, on_time: np.ndarray) -> list[np.ndarray]:
        """The distance of each part to the running median beat's, at the best of a few alignments."""
        smooth = correlate1d(windows, MAINS, axis=1)
        parts = [smooth.take(BEFORE + part + _SHIFTS, axis=1) for part in _PARTS]
        parts = [part - part.mean(axis=2, keepdims=True) for part in parts]
        parts[-1] -= (parts[-1] * _RAMP).sum(axis=2, keepdims=True) * _RAMP
        beats = np.concatenate([part[:, len(_SHIFTS) // 2] for part in parts], axis=1)
        usual = np.split(self._find_usual(beats, on_time)[:, None], _EDGES[:-1], axis=2)
        parts[-1] = parts[-1] / _norm(parts[-1])[..., None] * _norm(usual[-1])[..., None]
        return [
            (_norm(part - median) / _norm(median)).min(axis=1)
            for part, median in zip(parts, usual, strict=True)
        ]

    def _find_usual(self, beats: np.ndarray, on_time: np.ndarray) -> np.ndarray:
        """For each beat, the median of the beats that were on time up to the last renewal before it."""
        before = self._past["beats"].push(beats[on_time])
        counts = self._count + np.cumsum(on_time) - on_time
        renewals, rows = np.unique(counts - counts % _RENEWAL * (counts > _RENEWAL), return_inverse=True)
        places = np.maximum(renewals - self._count, 0)
        ends = _USUAL + _RENEWAL + np.minimum(renewals - self._count, 0)
        self._count += int(on_time.sum())
        chosen = [before[place, :, end - _USUAL : end] for place, end in zip(places, ends, strict=True)]
        return find_quantile(np.array(chosen), 0.5)[rows]

    def state(self) -> Arrays:
        rows = {name: past.rows.copy() for name, past in self._past.items()}
        return rows | {"count": np.array(self._count)}

    def restore(self, state: Arrays) -> None:
        for name, past in self._past.items():
            past.rows = state[name]
        self._count = abs(int(state["count"]))


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.ascontiguousarray(vectors * vectors).sum(axis=-1)) + 1e-9
