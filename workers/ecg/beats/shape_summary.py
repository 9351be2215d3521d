"""The shapes of one lead's beats as a fixed list of values. One that no beat defines is NaN."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from workers.ecg.beats.timing_summary import take_quantiles
from workers.ecg.dsp.filters import bandpass
from workers.ecg.dsp.uniform import RATE, cut_windows

_BAND = (0.7, 40.0)  # Hz
_TINY = 1e-9

# Times are in seconds from the R peak.
_BEFORE, _AFTER = 0.36, 0.5
_P, _QRS, _T = (-0.3, -0.07), (-0.07, 0.09), (0.12, 0.42)
_LEVEL = (-0.09, -0.05)  # The PR segment, from which heights are measured.
# The median beat is sampled at these times, most densely in the QRS complex.
_STEPS = np.concatenate([np.arange(-30, -6, 3), np.arange(-6, 9, 1.5), np.arange(9, 45, 5)]) / 100

_USUAL = 0.9  # The QRS complex of a usual beat correlates at least this well with the median one.
_USUAL_SIZES = (0.6, 1.6)  # Its size also lies between these multiples of the median one.
# The signal between two beats is calm if it is rough by less than this many times what is usual there, or
# by less than this share of a QRS complex.
_CALM_TIMES, _CALM_SHARE = 2.5, 0.04
_BANDS = (0, 1, 4, 10, 20, 45)  # Hz. The waves of atrial fibrillation lie in the third.

_OFFSETS = np.arange(-round(_BEFORE * RATE), round(_AFTER * RATE))


@dataclass(frozen=True)
class Shapes:
    values: dict[str, float]
    is_usual: np.ndarray  # For each beat: whether its QRS complex is like the median one.
    is_calm: np.ndarray  # For each beat: whether the signal since the last one is free of noise.


def summarise_shapes(lead: np.ndarray, peaks: np.ndarray) -> Shapes:
    """`lead` is in mV at RATE, without holes, and `peaks` are the samples of its beats."""
    signal = bandpass(lead, RATE, *_BAND).astype(np.float64)
    if not len(peaks):
        nothing = np.empty(0, bool)
        return Shapes(dict.fromkeys(_list_names(), np.nan) | _describe_signal(lead, signal), nothing, nothing)
    beats = cut_windows(signal[None], peaks, _OFFSETS)[:, 0]
    median = np.median(beats, axis=0)
    complex_ = _cut(median, _QRS) - _cut(median, _LEVEL).mean()
    # A hand-held lead is often upside down. So each is turned to point up, and its direction is kept apart.
    direction = 1.0 if complex_.max() >= -complex_.min() else -1.0
    size = max(np.ptp(complex_), _TINY)
    beats, median, scaled = (direction * values / size for values in (beats, median, signal))

    likeness = _correlate(beats, median, _QRS)
    sizes = np.ptp(_cut(beats, _QRS), axis=1)
    is_usual = (likeness >= _USUAL) & (sizes > _USUAL_SIZES[0]) & (sizes < _USUAL_SIZES[1])
    roughness = _measure_roughness(scaled, peaks)
    is_calm = roughness < max(_CALM_TIMES * np.median(roughness), _CALM_SHARE)
    stands_clear = is_calm & np.append(is_calm[1:], True)
    clean = beats[is_usual & is_calm] if (is_usual & is_calm).any() else beats
    values = {
        "size": size,
        "direction": direction,
        **_describe_signal(lead, signal),
        **_describe_median(np.median(clean, axis=0)),
        **_describe_waves(clean),
        **take_quantiles("QRS likeness", likeness, (0, 10, 50)),
        **take_quantiles("likeness", _correlate(beats, median, (-_BEFORE, _AFTER)), (10, 50)),
        **take_quantiles("QRS size", sizes, (0, 10, 90, 100)),
        **take_quantiles("roughness", roughness, (10, 50, 90)),
        **_describe_odd_beats(beats[stands_clear], likeness[stands_clear], median),
        "usual share": is_usual.mean(),
        "calm share": is_calm.mean(),
    }
    return Shapes(values, is_usual, is_calm)


@cache
def _list_names() -> tuple[str, ...]:
    return tuple(summarise_shapes(np.zeros(RATE), np.zeros(1, np.int64)).values)


def _describe_signal(lead: np.ndarray, signal: np.ndarray) -> dict[str, float]:
    standard = (signal - signal.mean()) / max(signal.std(), _TINY)
    power = np.abs(np.fft.rfft(lead.astype(np.float64) - lead.mean(dtype=np.float64))) ** 2
    bands = np.histogram(np.fft.rfftfreq(len(lead), 1 / RATE), _BANDS, weights=power)[0]
    shares = bands / max(bands.sum(), _TINY)
    return {
        "kurtosis": float(np.mean(np.square(standard**2))),
        "skew": abs(float(np.mean(standard**2 * standard))),
        **{f"power from {low} Hz": share for low, share in zip(_BANDS, shares, strict=False)},
    }


def _describe_median(median: np.ndarray) -> dict[str, float]:
    median = median - _cut(median, _LEVEL).mean()
    wave = np.interp(_STEPS * RATE, _OFFSETS, median)
    # The complex lasts while the beat travels the middle part of its way up and down.
    travel = np.cumsum(np.abs(np.diff(_cut(median, (-0.1, 0.14)))))
    start, early, late, end = np.interp(
        np.array([0.05, 0.2, 0.8, 0.93]) * travel[-1], travel, range(len(travel))
    )
    p_wave, t_wave = _remove_slope(_cut(median, _P)), _cut(median, _T)
    return {
        **{f"at {time * 1000:.0f} ms": height for time, height in zip(_STEPS, wave, strict=True)},
        "QRS width": (end - start) / RATE,
        "QRS core": (late - early) / RATE,
        "QRS steepness": _measure_steepness(median),
        "QRS travel": travel[-1],
        "P height": p_wave.max(),
        "P depth": p_wave.min(),
        "P time": p_wave.argmax() / RATE,
        "PR": (start - p_wave.argmax()) / RATE,
        "T height": t_wave.max(),
        "T depth": t_wave.min(),
        "T time": np.abs(t_wave).argmax() / RATE,
    }


def _describe_waves(beats: np.ndarray) -> dict[str, float]:
    """A P wave recurs before every beat. The waves of atrial fibrillation do not keep step with the beats."""
    values: dict[str, float] = {}
    for name, span in (("P", _P), ("late P", (-0.2, -0.06)), ("T", _T)):
        waves = _remove_slope(_cut(beats, span))
        median = np.median(waves, axis=0)
        scatter = np.median((waves - median).std(axis=1))
        # A wave is compared with the others' sum, since with few beats it would resemble its own share.
        units = waves / np.maximum(np.linalg.norm(waves, axis=1, keepdims=True), _TINY)
        others = units.sum(axis=0) - units
        likeness = (units * others).sum(axis=1) / np.maximum(np.linalg.norm(others, axis=1), _TINY)
        values |= take_quantiles(f"{name} likeness", likeness, (10, 50))
        values |= {f"{name} scatter": scatter, f"{name} clarity": median.std() / max(scatter, _TINY)}
    return values


def _describe_odd_beats(beats: np.ndarray, likeness: np.ndarray, median: np.ndarray) -> dict[str, float]:
    """A ventricular beat is wide, stands clear of noise, and often has a twin. An artefact seldom does."""
    names = ("clear likeness", "clear distance", "odd width", "odd size", "odd twin", "odd share")
    if not len(beats):
        return dict.fromkeys(names, np.nan)
    span = (-0.1, 0.3)
    distances = (_cut(beats, span) - _cut(median, span)).std(axis=1)
    oddest = beats[distances.argmax()]
    twins = np.delete(_correlate(beats, oddest, span), distances.argmax())
    is_odd = np.delete(likeness < _USUAL, distances.argmax())
    values: tuple[Any, ...] = (
        likeness.min(),
        distances.max() / max(np.median(distances), _TINY),
        _measure_steepness(median) / max(_measure_steepness(oddest), _TINY),
        np.ptp(_cut(oddest, _QRS)),
        twins[is_odd].max(initial=0),
        np.mean(likeness < _USUAL),
    )
    return dict(zip(names, map(float, values), strict=True))


def _measure_roughness(signal: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Return the largest swing of the quick waves between each QRS complex and the one before."""
    quick = np.abs(bandpass(signal, RATE, 10, _BAND[1]))
    margin = round(0.12 * RATE)
    starts = np.concatenate([[max(peaks[0] - RATE, 0)], peaks[:-1] + margin])
    pairs = zip(starts, np.maximum(peaks - margin, 0), strict=True)
    return np.array([quick[start:stop].max(initial=0) for start, stop in pairs], np.float64)


def _measure_steepness(beat: np.ndarray) -> float:
    complex_ = _cut(beat, _QRS)
    return float(np.abs(np.diff(complex_)).max() / max(np.ptp(complex_), _TINY))


def _correlate(beats: np.ndarray, other: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    ours, theirs = _cut(beats, span), _cut(other, span)
    ours, theirs = ours - ours.mean(axis=1, keepdims=True), theirs - theirs.mean()
    lengths = np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs)
    return (ours * theirs).sum(axis=1) / np.maximum(lengths, _TINY)


def _remove_slope(waves: np.ndarray) -> np.ndarray:
    line = np.linspace(-1, 1, waves.shape[-1])
    slopes = (waves * line).sum(axis=-1, keepdims=True) / (line**2).sum()
    return waves - waves.mean(axis=-1, keepdims=True) - slopes * line


def _cut(beats: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    start, stop = (round(time * RATE) - _OFFSETS[0] for time in span)
    return beats[..., start:stop]
