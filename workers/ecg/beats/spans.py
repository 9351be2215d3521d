"""Spans of a lead whose signal is poor or noisy, and what is wrong with each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

POOR: Final = "poor"  # There is no usable ECG, and no beat is reported.
NOISY: Final = "noisy"  # The shape of its beats cannot be judged.


@dataclass(frozen=True)
class Fault:
    level: Literal["poor", "noisy"]
    reason: str
    keeps_beats: bool = False


ABSENT = Fault(POOR, "missing or flat")
WRAPPED = Fault(POOR, "the converter overflows and wraps round")
TOO_FAST = Fault(POOR, "a rate of 300 a minute or more, or interference")
NO_ECG = Fault(POOR, "no recurring QRS complex")
DROWNED = Fault(POOR, "noise as large as the beats")
OSCILLATION = Fault(NOISY, "waves that cannot be counted as beats, as in ventricular flutter")
NOISE = Fault(NOISY, "noise between the beats", keeps_beats=True)

# Where spans overlap, the fault that comes first here counts.
_FAULTS = (ABSENT, WRAPPED, TOO_FAST, NO_ECG, DROWNED, OSCILLATION, NOISE)

_Range = tuple[int, int]


@dataclass(frozen=True)
class Span:
    start: int  # samples
    stop: int
    fault: Fault

    @property
    def level(self) -> str:
        return self.fault.level


def leave_out(ranges: Sequence[_Range], holes: Sequence[_Range]) -> list[_Range]:
    """Return what lies in any of the ranges and in none of the holes, in order."""
    edges = sorted(
        (place, kind, change)
        for kind, pairs in enumerate((ranges, holes))
        for start, stop in pairs
        if start < stop
        for place, change in ((start, 1), (stop, -1))
    )
    left: list[_Range] = []
    depths, since = [0, 0], 0
    for place, kind, change in edges:
        if depths[0] > 0 and depths[1] == 0 and place > since:
            start = left.pop()[0] if left and left[-1][1] == since else since
            left.append((start, place))
        depths[kind] += change
        since = place
    return left


def tidy_spans(spans: Sequence[Span]) -> list[Span]:
    """Sort the spans, join those of one fault that touch, and give each sample one fault at most."""
    tidied: list[Span] = []
    if not spans:
        return tidied
    for fault in _FAULTS:
        ranges = [(span.start, span.stop) for span in spans if span.fault == fault]
        if ranges:
            taken = [(span.start, span.stop) for span in tidied]
            tidied += [Span(int(start), int(stop), fault) for start, stop in leave_out(ranges, taken)]
    return sorted(tidied, key=lambda span: span.start)


def cover(spans: Sequence[Span], samples: np.ndarray) -> np.ndarray:
    """Mark the samples that lie in any of the spans."""
    if not spans:
        return np.zeros(len(samples), bool)
    begun = np.searchsorted(sorted(span.start for span in spans), samples, "right")
    return begun > np.searchsorted(sorted(span.stop for span in spans), samples, "right")
