"""Windows of a recording, and what a model sees of them. Nothing here learns."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from workers.ecg.beats.offline_detector import find_beats
from workers.ecg.dsp.uniform import RATE, move_samples
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.files import Arrays
from workers.numbers import apply_portably
from workers.tasks.core.classifier.inputs import Measure
from workers.tasks.core.encoders import cut_signal
from workers.tasks.core.labelled_beats import prepare_labelled
from workers.tasks.dataset import Prepared
from workers.tasks.locate.settings import CLASSES, NO_BEAT, OTHER, LocateSettings

VERSION = 4  # of what `prepare_signal` stores
WINDOWS = "windows"  # the name of the only block of features

# These lengths are in samples.
WIDTH = 784
_MIDDLE = WIDTH // 2
_NEAREST, _FARTHEST = 6, 135  # shifts of a no-beat window
_SHOWN = _MIDDLE + np.array([-72, -60, -48, -36, -18, -12, -9, -6, -4, -2, 2, 4, 6, 9, 12, 18, 30])
_SLOPE_STEP = 4
_SAME_BEAT = 64  # this near the middle, a steep slope belongs to the window's own beat

_STEEP = 0.5  # of the window's steepest slope


def prepare_signal(settings: LocateSettings, recording: Recording) -> Prepared:
    """Store the lead scaled from 0 to 1, the reference beats, and those that Pan-Tompkins finds."""
    lead = choose_lead(recording, settings.lead)
    labelled, symbols = prepare_labelled(recording, [lead])
    signal = labelled["signal"][0]
    classes = np.full(len(symbols), OTHER, np.int8)
    for place, symbol in enumerate(CLASSES[:NO_BEAT]):
        classes[symbols == symbol] = place
    detected = find_beats(recording.signal[lead], recording.fs, settings.signal_checks)
    lowest, span = signal.min(), max(np.ptp(signal), np.float32(1e-6))
    arrays = {
        "signal": (signal - lowest) / span,
        "millivolts": np.array([lowest, span]),  # These undo the scaling.
        "annotated": labelled["annotated"],
        "classes": classes,
        "detected": move_samples(detected, recording.fs, RATE),
    }
    if settings.signal_checks:
        unchecked = find_beats(recording.signal[lead], recording.fs, False)
        arrays["detected_unchecked"] = move_samples(unchecked, recording.fs, RATE)
    counts = np.bincount(classes, minlength=NO_BEAT)[:NO_BEAT].tolist()
    return Prepared(lead, arrays, {"beats": len(classes), "counts": counts})


def place_windows(
    peaks: np.ndarray, classes: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres and classes of the windows on these beats, of one before each, and of one after."""
    shifts = random.integers(_NEAREST, _FARTHEST + 1, (2, len(peaks)))
    centres = np.concatenate([peaks, peaks - shifts[0], peaks + shifts[1]])
    return centres, np.pad(classes.astype(np.int64), (0, 2 * len(peaks)), constant_values=NO_BEAT)


def measure_windows(settings: LocateSettings, signal: np.ndarray) -> Measure:
    """Return the function that gives the features of the windows around some samples of this signal."""
    windows = view_windows(signal)
    return lambda centres: {WINDOWS: describe_windows(settings, windows, centres)}


def cut_window_signal(arrays: Arrays, centres: np.ndarray) -> np.ndarray:
    """Return the signal in mV around these centres, as users' encoders and rivals get it."""
    lowest, span = arrays["millivolts"]
    return lowest + span * cut_signal(arrays["signal"][None], RATE, centres)


def view_windows(signal: np.ndarray) -> np.ndarray:
    """Return the window around every sample. The signal's ends repeat beyond it."""
    return sliding_window_view(np.pad(signal, (_MIDDLE, _MIDDLE - 1), "edge"), WIDTH)


def describe_windows(settings: LocateSettings, windows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return float32 rows from -1 to 1 for some of `view_windows`."""
    chosen = windows[centres.clip(0, len(windows) - 1)]
    return 2 * chosen - 1 if settings.features == "raw" else _summarise(chosen, settings.portable_rounding)


def _summarise(windows: np.ndarray, portable: bool) -> np.ndarray:
    """The wave around the middle, how steep it is, and how far off the steep slopes on either side are.

    A pooler compares values at fixed places, so it could not tell by itself that a beat came early.
    """
    slopes = np.abs(np.diff(windows[:, ::_SLOPE_STEP]))
    steepest = slopes.max(axis=1, keepdims=True) + 1e-6
    wave = (
        apply_portably(np.arcsinh, 2 * (windows[:, _SHOWN] - windows[:, [_MIDDLE]]) / steepest, portable) / 2
    )
    middle, margin = _MIDDLE // _SLOPE_STEP, _SAME_BEAT // _SLOPE_STEP
    spans = (-12, -3), (-3, 0), (0, 3), (3, 12)
    near = [
        2 * slopes[:, middle + first : middle + last].max(axis=1) / steepest[:, 0] - 1
        for first, last in spans
    ]
    steep = slopes > _STEEP * steepest
    steep[:, [0, -1]] = True  # a beat beyond the window counts as at its edge
    before = steep[:, middle - margin :: -1].argmax(axis=1) / (middle - margin)
    after = steep[:, middle + margin :].argmax(axis=1) / (middle - margin)
    rhythm = [2 * before - 1, 2 * after - 1, 2 * (after - before)]
    return np.column_stack([wave, *near, *rhythm]).astype(np.float32).clip(-1, 1)
