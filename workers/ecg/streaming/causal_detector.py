"""The causal detector, which finds beats as a signal arrives.

Each decision is final, and waits for less than a second of signal. The rules are those of the offline
detector, with the recent past in place of the whole recording. The constants were chosen on the DS1 records
of MIT-BIH.
"""

import math
from collections import deque
from dataclasses import dataclass, fields, replace
from statistics import median_high

import numpy as np

from workers.ecg.streaming.filter import RATE, Filtered
from workers.ecg.streaming.peaks import CONTEXT, LOOKBACK, SHAPE_POINTS, Peak, find_lost, find_peaks
from workers.files import Arrays

BEFORE, AFTER = 110, 190  # samples of a beat's window around its R peak

_RECENT = 11  # beats
# Times, in seconds.
_SILENCE = 3.0
_PATIENCE, _HALF_LIFE = 2.0, 2.0  # without beats, the expected height starts to fall
_SHORTEST = 0.16
_WHOLE_BEAT = 0.4  # from the R peak to the end of what is compared
# Heights, as shares of the recent beats' height.
_STRONG = 0.7
_THRESHOLD = 0.25
_OVERDUE = 0.12
_NEXT = 0.6
# Contrasts, as multiples of the envelope's floor nearby.
_FAINT = 2.2
_STANDS_OUT = 2.5
_CLEAR = 5.0
_AFTER_ARTEFACT = 8.0
_PLAIN = 2.5  # A peak whose contrast times its share of the height exceeds this is plainly a beat.
# Intervals, as multiples of the usual RR interval.
_MISSED = 1.5
_EXTRA = 1.05

_ALIKE = 0.9  # correlation with the usual beat
_SHIFT = 1.5  # A jump of the baseline by this many QRS heights disturbs a beat.
# So does noise above 30 Hz, if it exceeds this share of the QRS height and has grown by this factor.
_HISS, _HISS_GROWTH = 0.1, 4.0


@dataclass(frozen=True)
class Detections:
    """One row per beat."""

    seconds: np.ndarray  # of the R peak, from the start of the stream
    rr: np.ndarray  # seconds since the beat before; NaN if the signal was lost in between
    following: np.ndarray  # seconds to what looks like the next beat; infinite if there is none within 0.74 s
    disturbed: np.ndarray  # whether the signal comes or goes near it
    windows: np.ndarray  # mV, from BEFORE samples before the R peak up to AFTER after it

    def take(self, rows: np.ndarray) -> "Detections":
        return Detections(*(getattr(self, field.name)[rows] for field in fields(self)))


class CausalDetector:
    """With `checks`, it passes over what only resembles a beat, and forgets the heights of an artefact."""

    def __init__(self, checks: bool) -> None:
        self._checks = checks
        # The stream starts as if a steady level had come before it.
        self._tail = np.zeros((3, 2 * CONTEXT + LOOKBACK if checks else 2 * CONTEXT))
        self.seen = 0  # samples
        self._last = 0  # the place of the last beat
        self._lost = False
        self._unbroken = False  # whether there was signal ever since the last beat
        self._usual = np.zeros(SHAPE_POINTS)
        self._recent: dict[str, deque[float]] = {
            name: deque(maxlen=_RECENT) for name in ("height", "rr", "rise", "fall", "hiss", "resting")
        }
        if checks:
            self._recent["distinct"] = deque(maxlen=_RECENT)

    def push(self, fresh: Filtered) -> tuple[Detections, list[float]]:
        """Return the beats that are now certain, and the seconds at which the signal was lost.

        The signal is back with the next beat.
        """
        joined = np.concatenate([self._tail, [fresh.wave, fresh.still, fresh.missing]], axis=1)
        kept = self._tail.shape[1]
        signal, origin = Filtered(*joined), self.seen - kept
        gaps = np.flatnonzero(find_lost(signal)[kept - CONTEXT : -CONTEXT]) + self.seen - CONTEXT
        self._tail, self.seen = joined[:, -kept:].copy(), self.seen + len(fresh.wave)
        rows, losses = [], []
        for peak in find_peaks(signal, self._checks):
            losses += self._notice_loss(peak.place + origin, gaps)
            if peak.place + origin >= 0 and (row := self._judge(peak, origin)):
                rows.append(row)
        losses += self._notice_loss(self.seen - CONTEXT - 1, gaps)
        places, rr, following, disturbed = np.array(rows).reshape(-1, 4).T
        windows = signal.wave[places.astype(np.int64)[:, None] - origin + np.arange(-BEFORE, AFTER)]
        return Detections(places / RATE, rr / RATE, following / RATE, disturbed > 0, windows), losses

    def finish(self, last: Filtered) -> tuple[Detections, list[float]]:
        """Take the last samples, and judge them as if a steady level came after them."""
        end = (self.seen + len(last.wave)) / RATE
        steady = np.zeros((3, CONTEXT))
        steady[0] = np.append(self._tail[0], last.wave)[-1]
        beats, losses = self.push(Filtered(*np.hstack([[last.wave, last.still, last.missing], steady])))
        return replace(beats, disturbed=beats.disturbed | (beats.seconds > end - _WHOLE_BEAT)), losses

    def _notice_loss(self, now: int, gaps: np.ndarray) -> list[float]:
        if self._lost:
            return []
        when = self._last + round(_SILENCE * RATE)
        if len(gaps) and gaps[-1] > self._last:
            when = min(when, int(gaps[np.searchsorted(gaps, self._last, "right")]))
        if when > now:
            return []
        self._lost, self._unbroken = True, False
        return [when / RATE]

    def _judge(self, peak: Peak, origin: int) -> tuple[int, float, float, bool] | None:
        """Return a beat's place, its intervals to both sides, and whether it is disturbed. None: no beat."""
        recent, since = self._recent, peak.place + origin - self._last
        if self._checks and not self._passes_checks(peak):
            return None
        fading = 0.5 ** (min(max(since / RATE - _PATIENCE, 0), 60) / _HALF_LIFE)
        level = median_high(recent["height"]) * fading if recent["height"] else peak.tallest
        strength = peak.height / level
        if peak.shadowed or strength < _OVERDUE or (self._unbroken and since < _SHORTEST * RATE):
            return None
        alike = float((peak.shape * self._usual).sum()) > _ALIKE * math.sqrt((self._usual**2).sum())
        disturbed = self._is_disturbed(peak)
        if disturbed and not (alike and peak.contrast > _STANDS_OUT):
            self._unbroken = False
            return None
        following = peak.following if peak.following_height > _NEXT * level else math.inf
        if not self._is_beat(peak, strength, alike, since, following):
            return None

        upright = not recent["rise"] or median_high(recent["rise"]) > 0.5 * median_high(recent["fall"])
        on_top = peak.rise > (0.2 if upright else 2.0) * peak.fall
        place = max((peak.top if on_top else peak.bottom) + origin, 0)
        rr = place - self._last if self._unbroken else math.nan
        if fading < 1:
            recent["height"] = deque((height * fading for height in recent["height"]), _RECENT)
        for name in ("height", "rise", "fall", "hiss", "resting"):
            recent[name].append(float(getattr(peak, name)))
        if self._unbroken:
            recent["rr"].append(rr)
        if self._checks:
            recent["distinct"].append(float(alike and peak.contrast > _CLEAR))
        if strength > _STRONG:
            self._usual += 0.05 * (peak.shape - self._usual)
        disturbed |= self._lost
        # What ends a loss may be the lead going back on, so no interval starts from it.
        self._last, self._lost, self._unbroken = place, False, not self._lost
        return place, rr, following, disturbed

    def _passes_checks(self, peak: Peak) -> bool:
        """Whether a peak may be a beat at all. If it shows that the last beats were none, forget those."""
        if peak.twin and peak.height > _STRONG * peak.tallest and peak.contrast < _STANDS_OUT:
            self._unbroken = False  # Beats may be passing uncounted.
            return False
        recent = self._recent
        if (
            peak.plausible
            and peak.contrast > _AFTER_ARTEFACT
            and peak.height == peak.tallest
            and recent["height"]
            and peak.height < _THRESHOLD * median_high(recent["height"])
            and sum(recent["distinct"]) < _RECENT / 3
        ):
            for values in recent.values():
                values.clear()
            self._usual[:], self._unbroken = 0, False
        return peak.plausible

    def _is_disturbed(self, peak: Peak) -> bool:
        """Whether the lead seems to come off or go on: a gap, a jump, sudden noise or sudden stillness."""
        recent = self._recent
        if peak.broken or not recent["rise"]:
            return peak.broken
        size = median_high(recent["rise"]) + median_high(recent["fall"])
        return (
            (peak.resting and not any(recent["resting"]))
            or peak.shift > _SHIFT * size
            or (peak.hiss > _HISS * size and peak.hiss > _HISS_GROWTH * median_high(recent["hiss"]))
        )

    def _is_beat(self, peak: Peak, strength: float, alike: bool, since: int, following: float) -> bool:
        clear = peak.contrast * strength > _PLAIN
        if self._lost or not self._recent["rr"]:
            needed = _CLEAR if self._lost and not alike else 1.4 * _STANDS_OUT
            return peak.contrast > needed and strength > _THRESHOLD and peak.height > 0.4 * peak.tallest
        if not alike and (peak.crowded or peak.contrast < _FAINT):
            return False
        rhythm = median_high(self._recent["rr"])
        if strength < _THRESHOLD:
            overdue = since > 0.5 * rhythm and since + following > _MISSED * rhythm
            return overdue and (alike or peak.contrast > _CLEAR)
        return alike or clear or since + following > _EXTRA * rhythm

    def state(self) -> Arrays:
        recent = np.full((len(self._recent), _RECENT), np.nan)
        for row, values in zip(recent, self._recent.values(), strict=True):
            row[: len(values)] = values
        return {
            "tail": self._tail.copy(),
            "places": np.array([self.seen, self._last, self._lost, self._unbroken], np.int64),
            "usual": self._usual.copy(),
            "recent": recent,
        }

    def restore(self, state: Arrays) -> None:
        self._tail, self._usual = state["tail"], state["usual"]
        self.seen, self._last = state["places"][:2].tolist()
        self._lost, self._unbroken = (state["places"][2:] > 0).tolist()
        for name, row in zip(self._recent, state["recent"], strict=True):
            self._recent[name] = deque(row[~np.isnan(row)].tolist(), _RECENT)
