"""The examples of `classify`: one for each beat."""

from functools import partial

import numpy as np

from workers.ecg.aami import CLASSES
from workers.ecg.beats.offline_detector import match_beats
from workers.ecg.dsp.uniform import RATE
from workers.tasks.classify.beats import BeatPositions, cut_beat_signal, load_beats, measure_beats
from workers.tasks.classify.fitting import fit_scaling
from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.core.classifier.inputs import Blocks, LearnedScaling, Measure
from workers.tasks.core.classifier.pipeline import DrawnExamples, HeldOutExamples, Pipeline, TrainingSample
from workers.tasks.core.labelled_beats import TOLERANCE, find_nearest, is_labelled
from workers.tasks.core.trial import Study

NO_BEAT = len(CLASSES)  # The truth of a false detection, and the answer for a missed beat.


class BeatPipeline(Pipeline[ClassifySettings]):
    labels = (*CLASSES, "no beat")
    batch = 2**14
    input_settings = (
        *("second_lead", "normal_beats", "ectopic_beats", "denoise", "segment", "segment_samples"),
        *("features", "wavelet", "wavelet_level", "pca_components", "ica_components", "keep_features"),
    )
    scoring_settings = ("classes", "positions")

    def __init__(self, study: Study[ClassifySettings]) -> None:
        self.classes, self.channels = study.settings.classes, study.settings.wave_channels
        super().__init__(study)

    def list_caps(self) -> list[int | None]:
        return [self.settings.normal_beats] + [self.settings.ectopic_beats] * (len(self.classes) - 1)

    def cut_examples(self, drawn: DrawnExamples) -> TrainingSample:
        blocks = self._measure(load_beats(self.data, drawn.position, "annotated"))(drawn.places)
        return TrainingSample(blocks, drawn.labels, np.full(len(drawn.places), drawn.subject), drawn.folds)

    def fit_scaling(self, blocks: Blocks, labels: np.ndarray) -> LearnedScaling:
        return fit_scaling(self.settings, blocks, labels)

    def ask(self, position: int, fold: int) -> HeldOutExamples:
        stored = next(self.data.read([position], ["annotated", "classes"]))
        reference, classes = stored["annotated"], stored["classes"]
        beats = load_beats(self.data, position, self.settings.positions)
        in_fold = self.folds.deal(position, len(classes)) == fold
        chosen, truth, missed = _pair(beats.peaks, reference, classes, in_fold)
        times = beats.peaks[chosen] / RATE
        return HeldOutExamples(
            chosen, self._measure(beats), truth, times, classes[missed], reference[missed] / RATE
        )

    def _measure(self, beats: BeatPositions) -> Measure:
        features = partial(measure_beats, self.settings, beats)
        return self.choose_measure(features, partial(cut_beat_signal, self.settings, beats))


def _pair(
    peaks: np.ndarray, reference: np.ndarray, classes: np.ndarray, in_fold: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which peaks are scored, their true classes, and which beats of the fold no peak found."""
    if np.array_equal(peaks, reference):
        return np.flatnonzero(in_fold), classes[in_fold], np.zeros_like(in_fold)
    found, matched = match_beats(peaks, reference, TOLERANCE).T
    truth = np.full(len(peaks), NO_BEAT)
    truth[found] = classes[matched]
    missed = np.ones_like(in_fold)
    missed[matched] = False
    # A peak is in the fold of the beat that it matches, or else in that of the nearest beat.
    nearest = find_nearest(peaks, reference)
    nearest[found] = matched
    chosen = np.flatnonzero(in_fold[nearest] & is_labelled(peaks, reference))
    return chosen, truth[chosen], missed & in_fold
