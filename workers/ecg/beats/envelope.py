"""Pan and Tompkins's energy envelope, from zero-phase filters, and a description of each of its peaks."""

from dataclasses import dataclass, fields

import numpy as np

from workers.ecg.blocks import release
from workers.ecg.dsp.filters import bandpass
from workers.ecg.dsp.hum import fade_hum
from workers.ecg.dsp.lookalikes import find_steps, find_t_waves, find_twins
from workers.ecg.dsp.noise import SIDE_TIMES
from workers.ecg.dsp.repair import remove_spikes
from workers.ecg.dsp.windows import (
    Times,
    as_samples,
    cut_at,
    find_highest,
    find_tops,
    keep_apart,
    normalise,
    run_mean,
)

# Frequencies, in Hz.
_QRS_BAND = (6.0, 20.0)
_SHAPE_BAND = (1.0, 35.0)
_MAINS = 55.0  # a mean over one period of this damps both 50 and 60 Hz
# Times, in seconds.
REFRACTORY = 0.2
_INTEGRATION = 0.1
_PEAK_REACH = 0.08
_SHAPE_TIMES = Times(np.linspace(-0.1, 0.1, 21))
_OUTLINE_TIMES = Times(np.linspace(-0.2, 0.2, 41))
_FLOOR_TIMES = Times(np.linspace(-0.7, 0.7, 41))
_NEIGHBOUR_TIMES = Times(np.linspace(-0.5, 0.5, 41))
_SIDE_TIMES = Times(SIDE_TIMES)
_MARGIN = 3.0

# The envelope's height in mV/s over the wave's height in mV. A narrow QRS complex has about 20, a wide
# ventricular one 6, and a pulse wave 2.
_LEAST_STEEPNESS = 3.5
_TALL_ENERGY = 0.04  # The rules pass over a T wave with a smaller share of the energy nearby anyway.
_T_WAVE_PEAKS, _T_WAVE_SHARE = 31, 0.2  # T waves are usual where they make this share of so many peaks.
_T_WAVE_LENIENCY = 1.4  # There, a less clear one counts as well.
_OUTLINE_TREND = 15  # Points of an outline whose running mean is taken away, so that drift matters little.
_FLOOR_RANK = 12  # Of the envelope's values at _FLOOR_TIMES, so many lie below its floor.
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


def join_peaks(parts: list[EnvelopePeaks]) -> EnvelopePeaks:
    if len(parts) == 1:
        return parts[0]
    names = [field.name for field in fields(EnvelopePeaks)]
    return EnvelopePeaks(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def find_envelope_peaks(
    signal: np.ndarray, fs: float, stretch: tuple[int, int], first: int, last: int, checks: bool
) -> EnvelopePeaks:
    """Find the peaks from sample `first` up to `last`, filtering a margin of the stretch on each side.

    With `checks`, pacing spikes, T waves and hum at the ends give no peak.
    """
    margin = round(_MARGIN * fs)
    start = max(stretch[0], first - margin)
    part = as_samples(signal[start : min(stretch[1], last + margin)])
    if checks:
        part = fade_hum(remove_spikes(part, fs), fs)
    wide = run_mean(bandpass(part, fs, *_SHAPE_BAND), int(fs / _MAINS) | 1)
    energy = _measure_energy(part, fs)
    at = _pick_peaks(energy, wide if checks else None, fs)
    at = at[at.searchsorted(first - start) : at.searchsorted(last - start)]

    reach = round(_PEAK_REACH * fs)
    near = cut_at(wide, at, np.arange(-reach, reach + 1))
    top = _hold_within(at - reach + near.argmax(axis=1), 0, len(part) - 1)
    bottom = _hold_within(at - reach + near.argmin(axis=1), 0, len(part) - 1)
    envelope = np.sqrt(np.abs(energy))
    height, rise, fall = envelope[at], wide[top], -wide[bottom]
    largest = np.where(rise > fall, top, bottom)
    outline = cut_at(wide, largest, _OUTLINE_TIMES.at(fs))
    # The filters see a kink where the signal meets its mirror image.
    at_edge = np.minimum(at, len(part) - 1 - at) < reach / 2
    is_step = find_steps(part, at, fs)
    release(signal)
    return EnvelopePeaks(
        sample=at + start,
        stretch=np.full(len(at), stretch[0]),
        height=height,
        contrast=np.sqrt(energy[at] / _measure_floor(energy, at, fs)),
        top=top + start,
        bottom=bottom + start,
        rise=rise,
        fall=fall,
        shape=normalise(cut_at(wide, at, _SHAPE_TIMES.at(fs))),
        outline=normalise(outline - run_mean(outline, _OUTLINE_TREND)),
        sides=cut_at(wide, largest, _SIDE_TIMES.at(fs)).reshape(-1, *SIDE_TIMES.shape),
        plausible=(height > _LEAST_STEEPNESS * (rise + fall)) & ~(is_step | at_edge),
        twin=find_twins(envelope, at, fs),
    )


def _measure_energy(signal: np.ndarray, fs: float) -> np.ndarray:
    """The squared slope in the band of the QRS complex, averaged over about the length of one."""
    band = bandpass(signal, fs, *_QRS_BAND)
    slope = np.empty_like(band)
    np.subtract(band[2:], band[:-2], out=slope[1:-1])
    slope[0], slope[-1] = 2 * (band[1] - band[0]), 2 * (band[-1] - band[-2])
    slope *= np.float32(fs / 2)
    slope *= slope
    return run_mean(run_mean(slope, round(_INTEGRATION * fs) | 1), round(_INTEGRATION * fs / 2) | 1)


def _measure_floor(energy: np.ndarray, places: np.ndarray, fs: float) -> np.ndarray:
    offsets = _FLOOR_TIMES.at(fs)
    farthest = int(offsets[-1])
    nearby = cut_at(energy, _hold_within(places, farthest, len(energy) - 1 - farthest), offsets)
    nearby.sort()
    return np.maximum(nearby[:, _FLOOR_RANK], _SMALLEST_ENVELOPE**2)


def _hold_within(places: np.ndarray, lowest: int, highest: int) -> np.ndarray:
    """For a few values this is several times as quick as `np.clip`."""
    return np.minimum(np.maximum(places, lowest), highest)


def _pick_peaks(energy: np.ndarray, wave: np.ndarray | None, fs: float) -> np.ndarray:
    """Return the tallest peak of each refractory period. Given the `wave`, pass over its tall T waves."""
    tops = find_tops(energy)
    kept = energy[tops] >= _SMALLEST_ENVELOPE**2
    if wave is not None:
        kept[_find_tall_t_waves(energy, wave, tops, fs)] = False
    tops = tops[kept]
    return keep_apart(tops, energy[tops], REFRACTORY * fs)


def _find_tall_t_waves(energy: np.ndarray, wave: np.ndarray, tops: np.ndarray, fs: float) -> np.ndarray:
    """Return which tops are on T waves, where those follow beat after beat. A lone one may be a beat."""
    is_tall = energy[tops] > _TALL_ENERGY * find_highest(energy, tops, _NEIGHBOUR_TIMES.at(fs))
    tall = (is_tall & (tops > 0) & (tops < len(energy) - 1)).nonzero()[0]
    tall = tall[run_mean(find_t_waves(wave, tops[tall], fs), _T_WAVE_PEAKS) > _T_WAVE_SHARE]
    return tall[find_t_waves(wave, tops[tall], fs, _T_WAVE_LENIENCY)] if len(tall) else tall
