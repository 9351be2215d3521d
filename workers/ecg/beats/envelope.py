"""Pan and Tompkins's energy envelope, from zero-phase filters, and a description of each of its peaks."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from workers.ecg.blocks import release
from workers.ecg.dsp.filters import bandpass
from workers.ecg.dsp.lookalikes import cut_at, find_steps, find_t_waves, find_twins
from workers.ecg.dsp.noise import SIDE_TIMES
from workers.ecg.dsp.repair import remove_spikes

# Frequencies, in Hz.
_QRS_BAND = (6.0, 20.0)
_SHAPE_BAND = (1.0, 35.0)
_MAINS = 55.0  # a mean over one period of this damps both 50 and 60 Hz
# Times, in seconds.
REFRACTORY = 0.2
_INTEGRATION = 0.1
_PEAK_REACH = 0.08
_SHAPE_TIMES = np.linspace(-0.1, 0.1, 21)
_OUTLINE_TIMES = np.linspace(-0.2, 0.2, 41)
_FLOOR_TIMES = np.linspace(-0.7, 0.7, 41)
_NEIGHBOUR_TIMES = np.linspace(-0.5, 0.5, 41)
_MARGIN = 3.0

# The envelope's height in mV/s over the wave's height in mV. A narrow QRS complex has about 20, a wide
# ventricular one 6, and a pulse wave 2.
_LEAST_STEEPNESS = 3.5
_TALL_ENERGY = 0.04  # The rules pass over a T wave with a smaller share of the energy nearby anyway.
_T_WAVE_PEAKS, _T_WAVE_SHARE = 31, 0.2  # T waves are usual where they make this share of so many peaks.
_T_WAVE_LENIENCY = 1.4  # There, a less clear one counts as well.
_OUTLINE_TREND = 15  # Points of an outline whose running mean is taken away, so that drift matters little.
_SMALLEST_ENVELOPE = 1e-4  # mV/s; below it there is only rounding error


@dataclass(frozen=True)
class EnvelopePeaks:
    """The peaks of the envelope, each of which may be a beat."""

    sample: np.ndarray
    stretch: np.ndarray  # the first sample of the stretch that it lies in
    height: np.ndarray  # mV/s
    contrast: np.ndarray  # height over the envelope's floor nearby
    top: np.ndarray  # sample of the highest point nearby
    bottom: np.ndarray
    rise: np.ndarray  # mV at `top`
    fall: np.ndarray  # mV below zero at `bottom`
    shape: np.ndarray  # 0.2 s of signal, of length 1
    outline: np.ndarray  # 0.4 s around its largest deflection, of length 1
    sides: np.ndarray  # mV at SIDE_TIMES from there
    plausible: np.ndarray  # whether it is steep enough for a QRS complex, and no mere step or edge
    twin: np.ndarray  # see `find_twins`

    def __len__(self) -> int:
        return len(self.sample)

    def take(self, rows: np.ndarray) -> "EnvelopePeaks":
        return EnvelopePeaks(*(getattr(self, field.name)[rows] for field in fields(self)))

    def between(self, start: int, stop: int) -> "EnvelopePeaks":
        """The peaks in this range of samples, without the waveforms that only served to judge them."""
        nothing = np.empty((len(self), 0))
        light = replace(self, shape=nothing, outline=nothing, sides=nothing)
        return light.take((self.sample >= start) & (self.sample < stop))


def join_peaks(parts: list[EnvelopePeaks]) -> EnvelopePeaks:
    if len(parts) == 1:
        return parts[0]
    names = [field.name for field in fields(EnvelopePeaks)]
    return EnvelopePeaks(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def find_envelope_peaks(
    signal: np.ndarray, fs: float, stretch: tuple[int, int], first: int, last: int, checks: bool
) -> EnvelopePeaks:
    """Find the peaks from sample `first` up to `last`, filtering a margin of the stretch on each side.

    With `checks`, pacing spikes and T waves give no peak.
    """
    margin = round(_MARGIN * fs)
    start = max(stretch[0], first - margin)
    part = signal[start : min(stretch[1], last + margin)]
    if checks:
        part = remove_spikes(part, fs)
    wide = uniform_filter1d(bandpass(part, fs, *_SHAPE_BAND), int(fs / _MAINS) | 1)
    slope = np.gradient(bandpass(part, fs, *_QRS_BAND)) * np.float32(fs)
    energy = uniform_filter1d(slope * slope, round(_INTEGRATION * fs) | 1)
    energy = uniform_filter1d(energy, round(_INTEGRATION * fs / 2) | 1)
    at = _pick_peaks(energy, wide if checks else None, fs)
    at = at[(at >= first - start) & (at < last - start)]

    reach = round(_PEAK_REACH * fs)
    near = np.clip(at[:, None] + np.arange(-reach, reach + 1), 0, len(part) - 1)
    values, rows = wide[near], np.arange(len(at))
    top, bottom = near[rows, values.argmax(axis=1)], near[rows, values.argmin(axis=1)]
    height, rise, fall = np.sqrt(energy[at]), wide[top], -wide[bottom]
    farthest = np.rint(_FLOOR_TIMES[-1] * fs).astype(np.int64)
    nearby = cut_at(energy, np.clip(at, farthest, len(part) - 1 - farthest), _FLOOR_TIMES, fs)
    floor = np.maximum(np.sort(nearby)[:, len(_FLOOR_TIMES) * 3 // 10], _SMALLEST_ENVELOPE**2)
    largest = np.where(rise > fall, top, bottom)
    outline = cut_at(wide, largest, _OUTLINE_TIMES, fs)
    # The filters see a kink where the signal meets its mirror image.
    at_edge = np.minimum(at, len(part) - 1 - at) < reach / 2
    is_step = find_steps(part, at, fs)
    release(signal)
    return EnvelopePeaks(
        sample=at + start,
        stretch=np.full(len(at), stretch[0]),
        height=height,
        contrast=np.sqrt(energy[at] / floor),
        top=top + start,
        bottom=bottom + start,
        rise=rise,
        fall=fall,
        shape=_normalise(cut_at(wide, at, _SHAPE_TIMES, fs)),
        outline=_normalise(outline - uniform_filter1d(outline, _OUTLINE_TREND)),
        sides=cut_at(wide, largest, SIDE_TIMES, fs),
        plausible=(height > _LEAST_STEEPNESS * (rise + fall)) & ~(is_step | at_edge),
        twin=find_twins(np.sqrt(np.abs(energy)), at, fs),
    )


def _pick_peaks(energy: np.ndarray, wave: np.ndarray | None, fs: float) -> np.ndarray:
    """Return the tallest peak of each refractory period. Given the `wave`, pass over its tall T waves."""
    # The zeros let a beat at the very edge be a peak.
    padded = np.concatenate([[0], energy, [0]])
    lowest = np.full(len(padded), _SMALLEST_ENVELOPE**2)
    if wave is not None:
        lowest[_find_tall_t_waves(energy, wave, fs) + 1] = np.inf
    return find_peaks(padded, height=lowest, distance=REFRACTORY * fs)[0] - 1


def _find_tall_t_waves(energy: np.ndarray, wave: np.ndarray, fs: float) -> np.ndarray:
    """Return the peaks on T waves where those follow beat after beat. A lone one may be an early beat."""
    peaks = find_peaks(energy)[0]
    tall = peaks[energy[peaks] > _TALL_ENERGY * cut_at(energy, peaks, _NEIGHBOUR_TIMES, fs).max(axis=1)]
    usual = uniform_filter1d(find_t_waves(wave, tall, fs).astype(float), _T_WAVE_PEAKS) > _T_WAVE_SHARE
    return tall[usual][find_t_waves(wave, tall[usual], fs, _T_WAVE_LENIENCY)]


def _normalise(rows: np.ndarray) -> np.ndarray:
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12)
