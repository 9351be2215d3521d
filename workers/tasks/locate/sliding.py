"""Finding the beats of the held-out recordings, by sliding the window or by Pan-Tompkins."""

from collections.abc import Callable

import numpy as np
import scipy

from workers.ecg.beats.offline_detector import match_beats
from workers.ecg.dsp.uniform import RATE
from workers.files import Arrays
from workers.tasks.core.classifier.pipeline import Pipeline
from workers.tasks.core.labelled_beats import TOLERANCE, is_labelled
from workers.tasks.core.predictions import Predictions
from workers.tasks.core.split import list_positions
from workers.tasks.locate.settings import NO_BEAT, LocateSettings

_REFRACTORY = 0.2 * RATE  # samples

Finds = tuple[np.ndarray, np.ndarray, np.ndarray]  # The sample, the class and the likelihood of each beat.


def slide_window(settings: LocateSettings, predict: Callable[[np.ndarray], np.ndarray], stop: int) -> Finds:
    """Find the samples before `stop` at which a beat is likelier than nearby."""
    centres = np.arange(0, stop, settings.stride)
    chances = predict(centres)
    likelihood = 1 - chances[:, NO_BEAT]
    padded = np.pad(likelihood, 1)  # The zeros let a beat at the very edge be a peak.
    if settings.portable_rounding:
        heights, lowest = _rank_peaks(padded, settings.threshold), 1.0
    else:
        heights, lowest = padded, settings.threshold
    peaks = scipy.signal.find_peaks(heights, lowest, distance=_REFRACTORY / settings.stride)[0] - 1
    return centres[peaks], chances[peaks, :NO_BEAT].argmax(axis=1), likelihood[peaks]


def _rank_peaks(values: np.ndarray, lowest: float) -> np.ndarray:
    """Give each peak its rank from 1, since which of two equal ones SciPy keeps depends on the processor."""
    peaks = scipy.signal.find_peaks(values, lowest)[0]
    ranks = np.zeros(len(values))
    ranks[peaks[np.argsort(values[peaks], kind="stable")]] = np.arange(1, len(peaks) + 1)
    return ranks


def match_detector(pipeline: Pipeline[LocateSettings], stored: str) -> Predictions:
    """Take the beats that are stored under this name. Pan-Tompkins does not label, so each counts as N."""

    def find(arrays: Arrays, stop: int) -> Finds:
        return arrays[stored], np.zeros_like(arrays[stored]), np.ones(len(arrays[stored]))

    return match_finds(pipeline, find)


def match_finds(pipeline: Pipeline[LocateSettings], find: Callable[[Arrays, int], Finds]) -> Predictions:
    """Return a row for each reference beat and each false find.

    NO_BEAT is a false find's truth, and a missed beat's answer.
    """
    parts, positions = [], list_positions(pipeline.split.held_out)
    for position, arrays in zip(positions, pipeline.data.read(positions), strict=True):
        length, reference = len(arrays["signal"]), arrays["annotated"]
        end = min(length, round((pipeline.settings.sliding_seconds or length) * RATE))
        # Looking a little further keeps a beat that straddles the end from being both missed and false.
        found, classes, likelihoods = find(arrays, min(length, end + 2 * TOLERANCE))
        hits, matched = match_beats(found, reference, TOLERANCE).T
        answers, scores = np.full(len(reference), NO_BEAT), np.zeros(len(reference))
        answers[matched], scores[matched] = classes[hits], likelihoods[hits]
        true = Predictions(
            np.full(len(reference), position), reference / RATE, arrays["classes"], answers, scores
        )
        is_false = is_labelled(found, reference) & (found < end)
        is_false[hits] = False
        finds = Predictions(
            np.full(len(found), position), found / RATE, np.full(len(found), NO_BEAT), classes, likelihoods
        )
        parts += [true.take(reference < end), finds.take(is_false)]
    return Predictions.join(parts)
