"""Finding the beats of the test recordings, by sliding the window or by Pan-Tompkins."""

from collections.abc import Callable

import numpy as np
from scipy.signal import find_peaks

from workers.ecg.beats.offline_detector import match_beats
from workers.ecg.dsp.uniform import RATE
from workers.files import Arrays
from workers.tasks.common.supervised.metrics import count_confusions
from workers.tasks.common.supervised.pipeline import Classifier, Pipeline
from workers.tasks.common.supervised.recordings import TOLERANCE, is_labelled
from workers.tasks.common.supervised.swarm import FINAL
from workers.tasks.locate.settings import NO_BEAT, OTHER, LocateSettings
from workers.tasks.locate.windows import measure_windows

_REFRACTORY = 0.2 * RATE  # samples

_Finder = Callable[[Arrays, int], tuple[np.ndarray, np.ndarray]]


def slide_window(
    settings: LocateSettings, classifier: Classifier, signal: np.ndarray, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples before `stop` at which a beat is likelier than nearby, and the class of each."""
    centres = np.arange(0, stop, settings.stride)
    chances = classifier.predict(measure_windows(settings, signal), centres)[FINAL]
    likelihood = np.pad(1 - chances[:, NO_BEAT], 1)  # the zeros let a beat at the very edge be a peak
    peaks = find_peaks(likelihood, settings.threshold, distance=_REFRACTORY / settings.stride)[0] - 1
    return centres[peaks], chances[peaks, :NO_BEAT].argmax(axis=1)


def tally_sliding(pipeline: Pipeline[LocateSettings], classifier: Classifier) -> np.ndarray:
    def find(arrays: Arrays, stop: int) -> tuple[np.ndarray, np.ndarray]:
        return slide_window(pipeline.settings, classifier, arrays["signal"], stop)

    return _tally(pipeline, find)


def tally_detector(pipeline: Pipeline[LocateSettings], stored: str) -> np.ndarray:
    """Count the beats stored under this name. Pan-Tompkins does not label, so each counts as N."""
    return _tally(pipeline, lambda arrays, _: (arrays[stored], np.zeros_like(arrays[stored])))


def _tally(pipeline: Pipeline[LocateSettings], find: _Finder) -> np.ndarray:
    """Return counts (subjects, truth, answer). NO_BEAT is a false beat's truth, and a missed one's answer."""
    settings, data, split = pipeline.settings, pipeline.data, pipeline.split
    counts = np.zeros((len(split.testing), OTHER + 1, OTHER + 1), np.int64)
    for subject, positions in enumerate(split.testing):
        for arrays in data.read(positions):
            length, reference = len(arrays["signal"]), arrays["annotated"]
            end = min(length, round((settings.sliding_seconds or length) * RATE))
            # Looking a little further keeps a beat that straddles the end from being both missed and false.
            found, answers = find(arrays, min(length, end + 2 * TOLERANCE))
            hits, matched = match_beats(found, reference, TOLERANCE).T
            given = np.full(len(reference), NO_BEAT)
            given[matched] = answers[hits]
            false = np.delete(answers, hits)[np.delete(is_labelled(found, reference) & (found < end), hits)]
            counts[subject] += count_confusions(
                arrays["classes"][reference < end], given[reference < end], OTHER + 1
            )
            counts[subject, NO_BEAT] += np.bincount(false, minlength=OTHER + 1)
    return counts
