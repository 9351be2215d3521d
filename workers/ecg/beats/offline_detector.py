"""The offline detector, which finds the beats of a whole recording and looks both ways in time.

With `checks`, it first repairs the lead, and it searches around the stretches that hold no usable ECG.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from workers.ecg.beats.envelope import EnvelopePeaks, find_envelope_peaks, join_peaks
from workers.ecg.beats.late_t_waves import find_late_t_waves
from workers.ecg.beats.quality import find_noise, find_uncounted, find_unexplained
from workers.ecg.beats.rules import Deflections, choose_beats, get_deflections, place_beats
from workers.ecg.beats.spans import ABSENT, NO_ECG, POOR, WRAPPED, Span, cover, leave_out, tidy_spans
from workers.ecg.beats.sure_beats import expect_heights, find_sure_beats
from workers.ecg.blocks import BLOCK, release
from workers.ecg.dsp.repair import RepairedLead, repair_lead
from workers.ecg.dsp.stretches import SHORTEST_SECONDS, find_stretches

# A section is judged on its own, along with some context on each side. Both are in seconds.
_SECTION, _CONTEXT = 3600.0, 30.0
_WRAP_REACH = 1.5  # seconds on each side of a wrap that are poor

# The spans that a caller needs: all, those that take beats away, or only those that change the search.
_Needs = Literal["all", "empty", "searched"]


@dataclass(frozen=True)
class CheckedBeats:
    """The beats of one lead, and the quality of its signal."""

    lead: RepairedLead
    beats: np.ndarray  # int64 samples of the R peaks; none lies in a poor span
    spans: list[Span]  # the poor and the noisy ones, in order and without overlap
    doubtful: np.ndarray  # what would be taken for beats in the spans where none are reported


def find_beats(signal: np.ndarray, fs: float, checks: bool = True) -> np.ndarray:
    """Return the sample (int64) of each R peak in one raw lead in mV. Gaps and flat parts hold none.

    Where the lead's complexes point mostly down, the peak is their lowest point. Without `checks`, every
    other part of the signal is taken to be ECG.
    """
    if checks:
        return _check_lead(repair_lead(signal, fs), fs, "empty").beats
    signal = repair_lead(signal, fs).signal
    stretches, parts = find_stretches(signal, fs), []
    for start, stop in _list_sections(signal, fs):
        if peaks := _find_peaks(signal, fs, stretches, start, stop, checks=False):
            parts.append(get_deflections(peaks, choose_beats(peaks, fs), start, stop))
    return place_beats(parts, fs)


def check_beats(signal: np.ndarray, fs: float) -> CheckedBeats:
    """Find the beats of one raw lead in mV, and the spans in which the signal is poor or noisy."""
    return _check_lead(repair_lead(signal, fs), fs, "all")


def find_possible_beats(lead: RepairedLead, fs: float) -> np.ndarray:
    """Return the beats that `check_beats` reports together with its doubtful ones, in less time."""
    checked = _check_lead(lead, fs, "empty" if len(_list_sections(lead.signal, fs)) > 1 else "searched")
    return np.union1d(checked.beats, checked.doubtful) if len(checked.doubtful) else checked.beats


def match_beats(found: np.ndarray, reference: np.ndarray, tolerance_samples: float) -> np.ndarray:
    """Pair two ascending lists of samples one to one, the closest first.

    Return int64 of shape (pairs, 2), ascending: an index into `found`, and one into `reference`.
    """
    found, reference = np.asarray(found, np.int64), np.asarray(reference, np.int64)
    first = np.searchsorted(reference, found - tolerance_samples, "left")
    counts = np.searchsorted(reference, found + tolerance_samples, "right") - first
    left = np.repeat(np.arange(len(found)), counts)
    right = np.arange(len(left)) + np.repeat(first - np.cumsum(counts) + counts, counts)
    order = np.argsort(np.abs(found[left] - reference[right]), kind="stable")
    pairs: dict[int, int] = {}
    taken = set()
    for one, other in zip(left[order].tolist(), right[order].tolist(), strict=True):
        if one not in pairs and other not in taken:
            pairs[one] = other
            taken.add(other)
    return np.array(sorted(pairs.items()), np.int64).reshape(-1, 2)


def _list_sections(signal: np.ndarray, fs: float) -> list[tuple[int, int]]:
    length = round(_SECTION * fs)
    return [(start, min(start + length, len(signal))) for start in range(0, len(signal), length)]


def _check_lead(lead: RepairedLead, fs: float, needs: _Needs) -> CheckedBeats:
    signal = lead.signal
    stretches = find_stretches(signal, fs)
    spans = [Span(start, stop, ABSENT) for start, stop in leave_out([(0, len(signal))], stretches)]
    reach = round(_WRAP_REACH * fs)
    spans += [Span(max(wrap - reach, 0), min(wrap + reach, len(signal)), WRAPPED) for wrap in lead.wraps]
    chosen, unchecked = [], []
    for start, stop in _list_sections(signal, fs):
        beats, first_guess, faults = _check_section(signal, fs, stretches, start, stop, needs)
        chosen += [beats] if beats else []
        unchecked += [first_guess] if first_guess else []
        spans += [Span(max(span.start, start), min(span.stop, stop), span.fault) for span in faults]
    spans = tidy_spans(spans)
    samples = place_beats(chosen, fs)
    empty = [span for span in spans if not span.fault.keeps_beats]
    if not empty:
        return CheckedBeats(lead, samples, spans, samples[:0])
    guesses = place_beats(unchecked, fs)
    return CheckedBeats(lead, samples[~cover(empty, samples)], spans, guesses[cover(empty, guesses)])


def _check_section(
    signal: np.ndarray, fs: float, stretches: list[tuple[int, int]], start: int, stop: int, needs: _Needs
) -> tuple[Deflections | None, Deflections | None, list[Span]]:
    """Return the beats, what the rules take for beats while the poor spans are left in, and the faults."""
    context = round(_CONTEXT * fs)
    bounds = max(0, start - context), min(len(signal), stop + context)
    peaks = _find_peaks(signal, fs, stretches, start, stop, checks=True)
    if not peaks:
        return None, None, [Span(*bounds, NO_ECG)]
    sure = find_sure_beats(peaks, fs)
    sure_samples, sure_heights = peaks.sample[sure.sure], peaks.height[sure.sure]
    chosen = _choose(signal, fs, peaks, expect_heights(peaks, sure_samples, sure_heights))
    beats = first_guess = get_deflections(peaks, chosen, start, stop)
    faults, rhythms = find_unexplained(signal, fs, stretches, bounds, peaks, sure, peaks.sample[chosen])
    if poor := [span for span in faults if span.level == POOR]:
        first_guess = get_deflections(peaks, choose_beats(peaks, fs), start, stop)
        # An artefact makes the filters ring and hides the beats beside it, so search again without it.
        remaining = leave_out(stretches, [(span.start, span.stop) for span in poor])
        peaks = _find_peaks(signal, fs, remaining, start, stop, checks=True)
        if not peaks:
            return None, first_guess, faults
        clear = ~cover(poor, sure_samples)
        chosen = _choose(signal, fs, peaks, expect_heights(peaks, sure_samples[clear], sure_heights[clear]))
        beats = get_deflections(peaks, chosen, start, stop)
    elif needs == "searched":
        # Both guesses agree, so a further span could only move beats among the doubtful ones.
        return beats, first_guess, []
    if rhythms:
        faults += find_uncounted(rhythms, peaks.sample[chosen], fs)
        chosen = chosen[~cover([rhythm.span for rhythm in rhythms], peaks.sample[chosen])]
    return beats, first_guess, faults + find_noise(peaks, chosen, fs, bounds, needs_noisy=needs == "all")


def _choose(signal: np.ndarray, fs: float, peaks: EnvelopePeaks, expected: np.ndarray | None) -> np.ndarray:
    """Return the peaks that the rules take for beats, less the late T waves among them."""
    chosen, margin = choose_beats(peaks, fs, expected), round(fs)
    start = max(0, peaks.sample[0] - margin)
    part = signal[start : peaks.sample[-1] + margin]
    t_waves = find_late_t_waves(part, fs, peaks.sample[chosen] - start, peaks.height[chosen])
    release(signal)
    return np.delete(chosen, t_waves) if len(t_waves) else chosen


def _find_peaks(
    signal: np.ndarray, fs: float, stretches: list[tuple[int, int]], start: int, stop: int, checks: bool
) -> EnvelopePeaks | None:
    """Return the envelope's peaks in a section and its context."""
    low, high, step = start - round(_CONTEXT * fs), stop + round(_CONTEXT * fs), BLOCK // 4
    parts = [
        find_envelope_peaks(signal, fs, stretch, first, min(first + step, stretch[1], high), checks)
        for stretch in stretches
        if stretch[1] - stretch[0] >= SHORTEST_SECONDS * fs
        for first in range(max(stretch[0], low), min(stretch[1], high), step)
    ]
    return join_peaks(parts) if parts else None
