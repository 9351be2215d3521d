"""Beats: preparing them from a recording, and measuring them as the settings ask. Nothing here learns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from workers.ecg.aami import CLASSES, classify_symbols
from workers.ecg.beats import features
from workers.ecg.beats.offline_detector import find_beats
from workers.ecg.beats.relative import describe_beats, measure_rr
from workers.ecg.beats.segments import cut_segments
from workers.ecg.blocks import release
from workers.ecg.dsp.denoise import denoise
from workers.ecg.dsp.stretches import find_stretches
from workers.ecg.dsp.uniform import RATE, make_uniform, move_samples
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.tasks.classify.settings import AUTO, ClassifySettings
from workers.tasks.core.classifier.inputs import Blocks
from workers.tasks.core.encoders import cut_signal
from workers.tasks.core.labelled_beats import prepare_labelled
from workers.tasks.dataset import Dataset, Prepared

VERSION = 3  # of what `prepare_labelled_beats` stores

_WHOLE_SAMPLES = 2 * 3600 * RATE  # A longer signal is denoised only around the beats in hand.
# Such a part begins at a multiple of this, where both the wavelets and the scaling of `from_r` begin anew.
_PART_STEP = 2**9 * 225


@dataclass(frozen=True)
class BeatPositions:
    """Some positions in one recording."""

    peaks: np.ndarray  # samples at RATE
    relative: np.ndarray
    starts: np.ndarray  # of the stretches without a gap
    load_signal: Callable[[], np.ndarray]


def prepare_labelled_beats(settings: ClassifySettings, recording: Recording) -> Prepared:
    leads = choose_leads(settings, recording)
    arrays, symbols = prepare_labelled(recording, leads)
    arrays["classes"] = classify_symbols(symbols)
    if settings.positions == "detected":
        found = find_beats(recording.signal[leads[0]], recording.fs, settings.signal_checks)
        arrays["detected"] = move_samples(found, recording.fs, RATE)
    for positions in {"annotated", settings.positions}:
        arrays[f"{positions}_relative"] = describe_beats(
            arrays["signal"], arrays[positions], arrays["starts"]
        )
    counts = np.bincount(arrays["classes"], minlength=len(CLASSES)).tolist()
    meta = {"beats": len(symbols), "counts": counts, "two_leads": len(leads) > 1}
    return Prepared(leads[0], dict(sorted(arrays.items())), meta)


def choose_leads(settings: ClassifySettings, recording: Recording) -> list[int]:
    """The first lead, and the second if one is wanted and `auto` finds one that is mostly not flat."""
    first = choose_lead(recording, settings.lead)
    if settings.further_lead is None:
        return [first]
    if settings.further_lead != AUTO:
        return [first, choose_lead(recording, settings.further_lead)]
    for other, lead in enumerate(recording.signal):
        if other != first and np.diff(find_stretches(lead, recording.fs)).sum() > len(lead) / 2:
            return [first, other]
    return [first]


def make_beats(recording: Recording, leads: list[int], samples: np.ndarray) -> BeatPositions:
    """Describe the beats at these samples of a new recording."""
    signal, starts = make_uniform(recording, leads)
    peaks = move_samples(samples, recording.fs, RATE)
    return BeatPositions(peaks, describe_beats(signal, peaks, starts), starts, lambda: signal)


def load_beats(data: Dataset, position: int, positions: str) -> BeatPositions:
    names = [positions, f"{positions}_relative", "starts"]
    arrays = next(data.read([position], names))
    peaks, relative, starts = (arrays[name] for name in names)
    return BeatPositions(peaks, relative, starts, lambda: next(data.read([position], ["signal"]))["signal"])


def measure_beats(settings: ClassifySettings, beats: BeatPositions, chosen: np.ndarray) -> Blocks:
    """Return the features of one chosen beat or more, as they are before any fitted step."""
    names = settings.feature_names
    before, after = measure_rr(beats.peaks, beats.starts)
    blocks = {"relative": beats.relative[chosen], "rr": features.describe_intervals(before, after)[chosen]}
    release(beats.relative)
    blocks = {name: block for name, block in blocks.items() if name in names}
    if len(blocks) < len(names):
        signal, start = _denoise_around(settings, beats, chosen)
        cut = cut_segments(
            signal, beats.peaks - start, before, chosen, settings.segment, settings.segment_samples
        )
        waves = np.repeat(cut.waves, settings.leads // len(signal), axis=1)  # a lone lead stands for both
        blocks |= _measure_waves(settings, waves, cut.rates)
    return {name: block.reshape(len(chosen), -1).astype(np.float32) for name, block in blocks.items()}


def cut_beat_signal(settings: ClassifySettings, beats: BeatPositions, chosen: np.ndarray) -> np.ndarray:
    """Return the signal around the chosen beats, as users' encoders and rivals get it."""
    signal, start = _denoise_around(settings, beats, chosen)
    waves = cut_signal(signal, RATE, beats.peaks[chosen] - start)
    return np.repeat(waves, settings.leads // len(signal), axis=1)


def _denoise_around(
    settings: ClassifySettings, beats: BeatPositions, chosen: np.ndarray
) -> tuple[np.ndarray, int]:
    """Return a part of the denoised signal that holds the chosen beats, and the sample at which it starts."""
    signal, peaks = beats.load_signal(), beats.peaks[chosen]
    if signal.shape[1] <= _WHOLE_SAMPLES:
        return denoise(signal, settings.denoise), 0
    release(signal)
    start = max(0, int(peaks.min()) // _PART_STEP - 1) * _PART_STEP
    return denoise(signal[:, start : peaks.max() + _PART_STEP], settings.denoise), start


def _measure_waves(settings: ClassifySettings, waves: np.ndarray, rates: np.ndarray) -> Blocks:
    blocks = {}
    for name in settings.feature_names:
        if name == "statistical":
            blocks[name] = features.describe_statistics(waves)
        elif name == "spectral":
            blocks[name] = features.describe_spectrum(waves, rates)
        elif name == "moments":
            blocks[name] = features.describe_moments(waves)
        elif name == "wavelet":
            blocks[name] = np.concatenate(
                features.decompose(waves, settings.wavelet, settings.wavelet_level), -1
            )
        elif name == "wavelet_pca":
            _, blocks["coarse_pca"], blocks["fine_pca"] = features.decompose(
                waves, settings.wavelet, settings.wavelet_level
            )
        elif name in ("pca", "ica", "raw"):
            blocks[name] = waves
    return blocks
