"""Means of per-beat values around each beat. Every model gets its history and its look-ahead from here."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from workers.files import Arrays
from workers.htm.state import MAX_STEPS, take_array

LOOK_AHEAD = 16  # A beat's score uses at most this many later beats.

# The first and last beat of each short window, counted from the beat that is scored.
_SPANS = ((-LOOK_AHEAD, LOOK_AHEAD), (0, LOOK_AHEAD), (-5, 5))
_FADING_BEATS = (48, 200)  # The first window is also smoothed exponentially, over about so many beats.
WINDOWS = len(_SPANS) + len(_FADING_BEATS)

_KEPT = 2 * LOOK_AHEAD
_UNIT = 2**16  # Values are summed as whole multiples of 1 / _UNIT, so the order of the sums cannot matter.
_LARGEST = 2**40


class Windows:
    """A stream that answers LOOK_AHEAD beats late. Its means are the same however the beats are cut up."""

    def __init__(self, values: int) -> None:
        self._values = values
        # There is a row for each value, and a last one that counts the beats whose interval is known.
        self._kept = np.zeros((values + 1, _KEPT), np.int64)
        self._faded = np.zeros((len(_FADING_BEATS), values + 1, 1))
        self._beats = 0

    @property
    def waiting(self) -> int:
        """How many beats have no answer yet."""
        return min(self._beats, LOOK_AHEAD)

    def push(self, values: Sequence[np.ndarray], known: np.ndarray, every: int = 1) -> np.ndarray:
        """Return float32 (beats, windows * values). A beat with no known interval near it gets NaN.

        With `every`, only each so-manieth row is made, which saves time in training.
        """
        count = len(known)
        if not count:
            return np.empty((0, WINDOWS * self._values), np.float32)
        joined = np.zeros((self._values + 1, 1 + _KEPT + count), np.int64)
        joined[:, 1 : 1 + _KEPT] = self._kept
        for row, value in zip(joined, [*values, known], strict=True):
            row[1 + _KEPT :] = np.rint(np.where(known, value, 0) * _UNIT)
        self._kept = joined[:, -_KEPT:].copy()
        totals = np.cumsum(joined, axis=1, out=joined)

        def add_up(first: int, last: int, beats: slice) -> np.ndarray:
            before, upto = LOOK_AHEAD + first, LOOK_AHEAD + last + 1
            sums: np.ndarray = (
                totals[:, upto : upto + count][:, beats] - totals[:, before:][:, :count][:, beats]
            )
            return sums

        answered = slice(LOOK_AHEAD - self.waiting, None, every)
        self._beats += count
        widest = add_up(*_SPANS[0], slice(None)).astype(np.float64)
        sums = [widest[:, answered], *(add_up(*span, answered) for span in _SPANS[1:])]
        for place, beats in enumerate(_FADING_BEATS):
            fading = [1, 1 / beats - 1]
            faded, self._faded[place] = scipy.signal.lfilter([1.0], fading, widest, zi=self._faded[place])
            sums.append(faded[:, answered])
        return _divide_sums(sums)

    def finish(self) -> np.ndarray:
        """End the stream, and return the rows of the beats that were waiting."""
        return self.push([np.zeros(LOOK_AHEAD)] * self._values, np.zeros(LOOK_AHEAD, bool))

    def state(self) -> Arrays:
        return {"kept": self._kept, "faded": self._faded.copy(), "beats": np.array(self._beats)}

    def restore(self, state: Arrays) -> None:
        self._kept = take_array(state, "kept", np.int64, self._kept.shape, -_LARGEST, _LARGEST)
        self._faded = take_array(state, "faded", np.float64, self._faded.shape, -_LARGEST, _LARGEST)
        self._beats = int(take_array(state, "beats", np.int64, (), 0, MAX_STEPS))


def _divide_sums(sums: Sequence[np.ndarray]) -> np.ndarray:
    """A short window that holds no known interval takes the mean of the widest."""
    means = np.empty((len(sums), len(sums[0]) - 1, sums[0].shape[1]), np.float32)
    with np.errstate(invalid="ignore", divide="ignore"):
        for mean, window in zip(means, sums, strict=True):
            np.divide(window[:-1], window[-1], out=mean, casting="same_kind")
            empty = np.flatnonzero(window[-1] == 0)
            mean[:, empty] = means[0][:, empty]
    return np.ascontiguousarray(means.reshape(means.shape[0] * means.shape[1], means.shape[2]).T)


def average_stretch(values: Sequence[np.ndarray], known: np.ndarray, every: int) -> np.ndarray:
    """Return the rows of each so-manieth beat of a whole stretch, starting with its first."""
    padded = [np.pad(value, (0, LOOK_AHEAD)) for value in values]
    return Windows(len(values)).push(padded, np.pad(known, (0, LOOK_AHEAD)), every)


def split_windows(rows: np.ndarray) -> np.ndarray:
    """Return the same means as (beats, windows, values)."""
    return rows.reshape(len(rows), WINDOWS, rows.shape[1] // WINDOWS)


def join_windows(*parts: np.ndarray) -> np.ndarray:
    """Return the rows that one stream of all these parts' values would have given."""
    return np.concatenate([split_windows(part) for part in parts], axis=2).reshape(len(parts[0]), -1)


def find_judged(rows: np.ndarray) -> np.ndarray:
    """Mark the beats that have a known interval near them."""
    judged: np.ndarray = ~np.isnan(rows[:, 0])
    return judged


def score_rows(score: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Apply a readout. A beat that cannot be judged scores 0."""
    scores, judged = np.zeros(len(rows), np.float32), find_judged(rows)
    if judged.any():
        scores[judged] = score(rows if judged.all() else rows[judged])
    return scores
