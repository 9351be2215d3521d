"""Judging a whole recording's signal: where it holds no ECG, and where its beats lie in noise."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from workers.ecg.beats.envelope import EnvelopePeaks
from workers.ecg.beats.periodicity import FASTEST_PERIOD, measure_period
from workers.ecg.beats.spans import DROWNED, NO_ECG, NOISE, OSCILLATION, TOO_FAST, Span, leave_out
from workers.ecg.beats.sure_beats import GIANT, SureBeats
from workers.ecg.blocks import release
from workers.ecg.dsp.noise import LAG, LAG_AT_END, UNMEASURED, NoiseMeter, find_drowned, may_be_drowned
from workers.ecg.dsp.stretches import find_runs
from workers.ecg.dsp.windows import find_highest, run_median

# The time between two sure beats needs an explanation if it holds so many other prominent peaks,
_MANY_PEAKS = 8
# or so many giant ones,
_GIANT_PEAKS = 3
# or so many seconds of signal. Anything shorter and quiet is a pause of the heart.
_LONGEST_PAUSE = 10.0
# Times, in seconds.
_BEFORE_BEAT, _AFTER_BEAT = 0.3, 0.45
_SHORTEST_ECG = 2.5  # Less than this between two poor spans is taken to be chance.
_ARTEFACT_MARGIN = 0.2
_ROOM_BESIDE_ARTEFACT = (0.4, 2.0)  # Less holds no beat, and more would have held a sure one.
_WINDOW = 2.5

_RHYTHM_VOTERS, _RHYTHM_BREAK = 5, 12  # windows
_MOSTLY_RHYTHM = 0.4
_COUNT_TOLERANCE = 0.2
# Beats keep pace if intervals within this tolerance of those of so many beats beside them fill this share.
_PACE_TOLERANCE, _PACE_BEATS, _IN_PACE = 0.12, 8, 0.6
_IRREGULAR, _FAST, _RHYTHM = range(3)  # What a window without sure beats may hold.


@dataclass(frozen=True)
class Rhythm:
    """A span without sure beats that repeats itself at a heart's rate, as ventricular tachycardia does."""

    span: Span
    period: float  # seconds


def find_unexplained(
    signal: np.ndarray,
    fs: float,
    stretches: list[tuple[int, int]],
    bounds: tuple[int, int],
    peaks: EnvelopePeaks,
    found: SureBeats,
    guesses: np.ndarray,
) -> tuple[list[Span], list[Rhythm]]:
    """Return the faults between the sure beats, and the spans there that are a rhythm instead.

    `guesses` are the samples of the peaks that the detector's rules take for beats.
    """
    if _is_plainly_explained(fs, bounds, peaks, found):
        return [], []
    ranges, faults, rhythms = [], [], []
    for start, stop, is_artefact in _find_ranges_without_beats(fs, stretches, bounds, peaks, found):
        if is_artefact:
            faults.append(Span(start, stop, NO_ECG))
        elif _keeps_pace(guesses, start, stop):
            faults.append(Span(start, stop, NOISE))
        else:
            ranges.append((start, stop))
    for start, stop in leave_out(ranges, leave_out([bounds], stretches)):
        edges = np.linspace(start, stop, max(1, int((stop - start) / fs / _WINDOW)) + 1).astype(np.int64)
        periods = np.array([measure_period(signal[first:last], fs) for first, last in pairwise(edges)])
        release(signal)
        kinds = np.select([periods > FASTEST_PERIOD, periods > 0], [_RHYTHM, _FAST], _IRREGULAR)
        kinds = run_median(kinds, _RHYTHM_VOTERS)
        # Flutter waxes and wanes, so a short break in a rhythm is part of it.
        if (kinds == _RHYTHM).mean() >= _MOSTLY_RHYTHM:
            for first, last in find_runs(kinds == _IRREGULAR):
                kinds[first:last] = _RHYTHM if last - first <= _RHYTHM_BREAK else _IRREGULAR
        for kind, fault in ((_IRREGULAR, NO_ECG), (_FAST, TOO_FAST)):
            faults += [Span(edges[first], edges[last], fault) for first, last in find_runs(kinds == kind)]
        for first, last in find_runs(kinds == _RHYTHM):
            span = Span(edges[first], edges[last], OSCILLATION)
            rhythms.append(Rhythm(span, float(np.median(periods[periods > FASTEST_PERIOD]))))
    return faults, rhythms


def find_uncounted(rhythms: list[Rhythm], beats: np.ndarray, fs: float) -> list[Span]:
    """Return the rhythms in which the beats found are not one to a period, so their rate would be wrong."""
    spans = []
    for rhythm in rhythms:
        span = rhythm.span
        counted = np.count_nonzero((beats >= span.start) & (beats < span.stop))
        if abs(counted * rhythm.period * fs / (span.stop - span.start) - 1) > _COUNT_TOLERANCE:
            spans.append(span)
    return spans


def find_noise(
    peaks: EnvelopePeaks, beats: np.ndarray, fs: float, bounds: tuple[int, int], needs_noisy: bool
) -> list[Span]:
    """Return the spans in which the chosen peaks lie in noise, and those in which they are lost in it.

    Without `needs_noisy`, the first kind may be left out.
    """
    sides, heights = peaks.sides[beats], (peaks.rise + peaks.fall)[beats]
    if not len(beats) or not (needs_noisy or may_be_drowned(sides, heights)):
        return []
    samples = peaks.sample[beats]
    rr = np.concatenate([[np.inf], (samples[1:] - samples[:-1]) / fs])
    noise = NoiseMeter().push(sides, heights, rr)
    if not np.count_nonzero(noise.noisy):
        return []
    # The meter is late, and the heights that it has seen just before it trips are not clean either.
    clean = find_highest(noise.noisy, np.arange(len(beats)), np.arange(-2 * LAG, 2 * LAG + 1)) == 0
    height = noise.height
    if clean.any():
        height = np.interp(samples, samples[clean], height[clean])
    spans = []
    # Each run is moved back by the time that the meter takes to answer.
    for marks, fault in ((noise.noisy, NOISE), (find_drowned(noise, height), DROWNED)):
        for first, last in find_runs(marks):
            first = 0 if first <= UNMEASURED else first - LAG
            last = last if last == len(marks) else last - LAG_AT_END
            start = max(samples[first] - round(_BEFORE_BEAT * fs), bounds[0])
            spans.append(Span(start, min(samples[last - 1] + round(_AFTER_BEAT * fs), bounds[1]), fault))
    return spans


def _is_plainly_explained(fs: float, bounds: tuple[int, int], peaks: EnvelopePeaks, found: SureBeats) -> bool:
    """A quick test that a short, clean recording passes: all its odd peaks together would make no range."""
    sure = peaks.sample[found.sure]
    if not len(sure) or np.count_nonzero(found.unexplained) >= _MANY_PEAKS:
        return False
    edges = np.concatenate([bounds[:1], sure, bounds[1:]])
    long_pauses = np.count_nonzero(edges[1:] - edges[:-1] > _LONGEST_PAUSE * fs)
    giants = np.count_nonzero(peaks.height > GIANT * peaks.height[found.sure].min())
    return not long_pauses and bool(giants < _GIANT_PEAKS)


def _find_ranges_without_beats(
    fs: float,
    stretches: list[tuple[int, int]],
    bounds: tuple[int, int],
    peaks: EnvelopePeaks,
    found: SureBeats,
) -> list[tuple[int, int, bool]]:
    """Return the ranges of samples between sure beats that are neither a few odd beats nor a pause.

    The third value says whether a range's peaks are mostly giant ones.
    """
    if not found.sure.any():
        return [(*bounds, False)]
    sure, heights = peaks.sample[found.sure], peaks.height[found.sure]
    starts = np.concatenate([[bounds[0]], sure + round(_AFTER_BEAT * fs)])
    stops = np.concatenate([sure - round(_BEFORE_BEAT * fs), [bounds[1]]])
    interval = np.cumsum(found.sure)  # of each peak
    beside = np.maximum(np.append(heights[:1], heights), np.append(heights, heights[-1]))
    giant = ~found.sure & (peaks.height > GIANT * beside[interval])
    others = np.bincount(interval[found.unexplained], minlength=len(starts))
    giants = np.bincount(interval[giant], minlength=len(starts))
    seconds = (_count_signal_before(stops, stretches) - _count_signal_before(starts, stretches)) / fs
    unexplained = (others >= _MANY_PEAKS) | (giants >= _GIANT_PEAKS) | (seconds > _LONGEST_PAUSE)

    ranges: list[tuple[int, int, bool]] = []
    for index in np.flatnonzero(unexplained):
        start, stop = int(starts[index]), int(stops[index])
        if giants[index] >= _GIANT_PEAKS:
            start, stop = _fit_to_artefact(start, stop, peaks.sample[giant & (interval == index)], fs)
        if ranges and start - ranges[-1][1] < _SHORTEST_ECG * fs:
            start = ranges.pop()[0]
        ranges.append((start, stop, bool(giants[index] >= max(_GIANT_PEAKS, others[index] / 2))))
    return ranges


def _keeps_pace(beats: np.ndarray, start: int, stop: int) -> bool:
    """Whether the beats in a range go on at the pace of those beside it, as peaks of noise would not."""
    first, last = np.searchsorted(beats, [start, stop])
    if first == 0 or last == len(beats) or last - first < _PACE_BEATS / 4:
        return False
    beside = np.append(
        np.diff(beats[max(first - _PACE_BEATS, 0) : first]), np.diff(beats[last:][:_PACE_BEATS])
    )
    if not len(beside):
        return False
    within = np.diff(beats[first - 1 : last + 1])
    return bool(
        within[np.abs(within / np.median(beside) - 1) < _PACE_TOLERANCE].sum() > _IN_PACE * within.sum()
    )


def _count_signal_before(places: np.ndarray, stretches: list[tuple[int, int]]) -> np.ndarray:
    """How many samples before each place are neither missing nor flat."""
    lengths = np.diff(stretches)[:, 0]
    totals = np.cumsum(lengths)
    return np.interp(places, np.ravel(stretches), np.column_stack([totals - lengths, totals]).ravel())


def _fit_to_artefact(start: int, stop: int, giants: np.ndarray, fs: float) -> tuple[int, int]:
    """A beat right beside an artefact is not prominent, but it can be found once the artefact is cut out."""
    first, last = int(giants[0] - _ARTEFACT_MARGIN * fs), int(giants[-1] + _ARTEFACT_MARGIN * fs)
    least, most = (seconds * fs for seconds in _ROOM_BESIDE_ARTEFACT)
    return first if least < first - start < most else start, last if least < stop - last < most else stop
