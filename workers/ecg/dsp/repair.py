"""Faults of the recorder that can be undone: missing samples, pacing spikes, and a converter that wraps."""

from dataclasses import dataclass

import numpy as np

from workers.ecg.blocks import allocate, iter_blocks, release
from workers.ecg.dsp.stretches import find_runs
from workers.ecg.dsp.windows import find_tops, keep_apart

LARGEST = 1e9  # mV; anything beyond is no measurement

_BRIDGED_SECONDS = 0.025  # A longer gap could hide an R wave.

_SPIKE_SECONDS = 0.008  # The narrowest QRS complexes of newborns are wider than this at half their height.
_SPIKE_LOWEST_FS = 120.0  # At a lower rate, a QRS complex may be one sample wide.
_SPIKE_SMALLEST_MV = 0.2
_SPIKE_CONTRAST = 2.3  # A spike is this many times as tall as anything beside it.
# A spike also jumps by this share of its height within this time. The QRS complex of a rat is less abrupt.
_ABRUPT_SHARE, _ABRUPT_SECONDS = 0.55, 0.002
_FASTEST_PACING = 0.3  # seconds from one beat's last spike to the next one's first
_CALM_WIDTHS = 6  # The signal before a spike is judged over this many spike widths.

WRAP_SHARE = 0.7  # A wrap jumps across at least this share of the signal's range.
_LASTING = (2, -3)  # Samples from a jump between which at least half of it must remain, at a low rate.
_FEWEST_WRAPS = 2  # in each direction
_MOST_TURNS = 8  # An unwrapped signal that strays further than this many ranges was not merely wrapped.
# Nor can it be unwrapped if more than this share of its steps are nearly half of the range.
_UNCLEAR_STEP, _UNCLEAR_SHARE = 0.45, 0.0005
_CLIPPED_SHARE = 0.15  # With more samples than this at its very limits, a signal is clipped, not wrapped.


@dataclass(frozen=True)
class RepairedLead:
    signal: np.ndarray  # the very array that was given, if it needed no repair
    bridged: int  # how many missing samples were filled in
    unwrapped: bool
    wraps: np.ndarray  # the samples at which it wraps round, if that could not be undone


def repair_lead(signal: np.ndarray, fs: float) -> RepairedLead:
    """Undo a converter's wrapping, and bridge gaps of one sample or up to 25 ms with a straight line."""
    period, wraps = _find_wraps(signal, fs)
    unwrapped = _unwrap(signal, period) if len(wraps) else None
    repaired = signal if unwrapped is None else unwrapped
    longest, bridged = max(1, int(_BRIDGED_SECONDS * fs)), 0
    for start, block in iter_blocks(repaired):
        if np.isfinite(block).all():
            continue
        first = max(0, start - longest - 1)
        part = np.array(repaired[first : start + len(block) + longest + 1])
        if filled := _bridge(part, longest):
            if repaired is signal:
                repaired = _copy(signal)
            repaired[first : first + len(part)] = part
            bridged += filled
    return RepairedLead(repaired, bridged, unwrapped is not None, wraps if unwrapped is None else wraps[:0])


def _copy(signal: np.ndarray) -> np.ndarray:
    copy = allocate(1, len(signal))[0]
    for start, block in iter_blocks(signal):
        copy[start : start + len(block)] = block
        release(copy)
    return copy


def _bridge(part: np.ndarray, longest: int) -> int:
    """Fill the inner gaps of up to `longest` samples in place. Return how many samples that was."""
    missing = ~np.isfinite(part)
    starts, stops = find_runs(missing).T
    short = (stops - starts <= longest) & (starts > 0) & (stops < len(part))
    places = np.flatnonzero(missing)[np.repeat(short, stops - starts)]
    if len(places):
        part[places] = np.interp(places, np.flatnonzero(~missing), part[~missing])
    return len(places)


def count_spike_samples(fs: float) -> int:
    """The width of the widest pacing spike, in samples."""
    return max(1, round(_SPIKE_SECONDS * fs))


def find_spikes(signal: np.ndarray, fs: float) -> np.ndarray:
    """Mark the samples of pacing spikes: pulses of at most 8 ms that tower over the signal beside them.

    A sample's mark depends on the signal up to three spike widths after it, and seven before.
    """
    width, marks = count_spike_samples(fs), np.zeros(len(signal), bool)
    if fs < _SPIKE_LOWEST_FS:
        return marks
    change = signal[width:] - signal[:-width]
    tips = (change[:-width] * change[width:] < -(_SPIKE_SMALLEST_MV**2)).nonzero()[0] + width
    if not len(tips):
        return marks
    tips = tips[(tips >= _CALM_WIDTHS * width) & (tips < len(signal) - 2 * width)]
    height = np.minimum(np.abs(change[tips - width]), np.abs(change[tips]))
    beside = np.maximum(np.abs(change[tips - 2 * width]), np.abs(change[tips + width]))
    narrow = height > _SPIKE_CONTRAST * beside
    tips, height = tips[narrow], height[narrow]
    if not len(tips):
        return marks
    before = signal[tips[:, None] - np.arange(width, _CALM_WIDTHS * width + 1, max(1, width // 4))]
    tips = tips[height > _SPIKE_CONTRAST * np.ptp(before, axis=1)]
    near, lag = signal[tips[:, None] + np.arange(-width, width + 1)], max(1, round(_ABRUPT_SECONDS * fs))
    tips = tips[np.abs(near[:, lag:] - near[:, :-lag]).max(axis=1) > _ABRUPT_SHARE * np.ptp(near, axis=1)]
    marks[tips[:, None] + np.arange(1 - width, width)] = True
    return marks


def remove_spikes(signal: np.ndarray, fs: float) -> np.ndarray:
    """Return a signal that has no gap, with a straight line in place of each pacing spike."""
    marks = find_spikes(signal, fs)
    if not marks.any() or _outrun_pacing(signal, marks, fs):
        return signal
    cleaned = signal.copy()
    cleaned[marks] = np.interp(np.flatnonzero(marks), np.flatnonzero(~marks), signal[~marks])
    return cleaned


def _outrun_pacing(signal: np.ndarray, marks: np.ndarray, fs: float) -> bool:
    """Whether pulses like the marked ones come faster than a pacemaker's: the beats of a small animal."""
    width = count_spike_samples(fs)
    change = np.abs(signal[width:] - signal[:-width])
    starts, stops = find_runs(marks).T
    height = np.median(
        [change[start - width : stop].max() for start, stop in zip(starts, stops, strict=True)]
    )
    pulses = find_tops(change)
    pulses = pulses[change[pulses] >= height / 2]
    gaps = np.diff(keep_apart(pulses, change[pulses], _CALM_WIDTHS * width)) / fs
    # A pacemaker may fire twice in a beat, so the longer of two gaps counts.
    return len(gaps) > 4 and bool(np.median(np.maximum(gaps[1:], gaps[:-1])) < _FASTEST_PACING)


def find_jumps(signal: np.ndarray, fs: float, least: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples that lie more than `least` above the one before, and those that far below it.

    Only a lone step counts. The flank of a spike or of a steep QRS complex has another large step near it.
    """
    width = count_spike_samples(fs)
    steps = np.zeros(len(signal), signal.dtype)
    np.subtract(signal[1:], signal[:-1], out=steps[1:])
    places = (np.abs(steps) > least).nonzero()[0]
    if not len(places):
        return places, places
    places = places[(places > width) & (places < len(signal) - width)]
    lone = np.ones(len(places), bool)
    for offset in range(1, width + 1):
        nearby = np.maximum(np.abs(steps[places - offset]), np.abs(steps[places + offset]))
        lone &= np.abs(steps[places]) > 2 * nearby
    places = places[lone]
    if width == 1:
        # At so low a rate, a whole flank of a narrow QRS complex can be one step. But it does not last.
        later, earlier = (signal.take(places + offset, mode="clip") for offset in _LASTING)
        places = places[(later - earlier) / steps[places] > 0.5]
    return places[steps[places] > 0], places[steps[places] < 0]


def _unwrap(signal: np.ndarray, period: float) -> np.ndarray | None:
    """Return the signal as it was before it overflowed the converter, or None if that cannot be told."""
    unwrapped = allocate(1, len(signal))[0]
    previous, turns = np.nan, 0.0
    for start, block in iter_blocks(signal):
        known = np.flatnonzero(np.isfinite(block))
        if not len(known):
            continue
        values = block[known].astype(np.float64)
        steps = np.nan_to_num(np.diff(values, prepend=previous) / period)
        turned = turns - np.cumsum(np.rint(steps))
        unclear = np.count_nonzero(np.abs(steps - np.rint(steps)) > _UNCLEAR_STEP)
        if np.abs(turned).max() > _MOST_TURNS or unclear > _UNCLEAR_SHARE * len(steps):
            return None
        unwrapped[start + known] = values + turned * period
        release(unwrapped)
        previous, turns = values[-1], turned[-1]
    return unwrapped


def _find_wraps(signal: np.ndarray, fs: float) -> tuple[float, np.ndarray]:
    """Return the signal's range in mV, and the samples at which it jumps from one end of it to the other."""
    low, high = np.inf, -np.inf
    for _, block in iter_blocks(signal):
        low, high = np.fmin(low, np.fmin.reduce(block)), np.fmax(high, np.fmax.reduce(block))
    span, none = float(high) - float(low), np.empty(0, np.int64)
    if not 0 < span < LARGEST:
        return span, none
    ups, downs = [], []
    for start, block in iter_blocks(signal):
        up, down = find_jumps(block, fs, WRAP_SHARE * span)
        ups += (start + up).tolist()
        downs += (start + down).tolist()
    if min(len(ups), len(downs)) < _FEWEST_WRAPS:
        return span, none
    clipped = in_middle = 0
    for _, block in iter_blocks(signal):
        clipped += int(np.count_nonzero((block == low) | (block == high)))
        in_middle += int(np.count_nonzero(np.abs(block - (low + high) / 2) < span / 4))
    # A square wave jumps in the same way, but never passes through the middle of its range.
    if clipped > _CLIPPED_SHARE * len(signal) or not in_middle:
        return span, none
    return span, np.sort(ups + downs)
