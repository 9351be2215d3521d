"""The examples of `classify`: one for each beat."""

from functools import partial

import numpy as np

from workers.ecg.aami import CLASSES
from workers.ecg.beats.offline_detector import match_beats
from workers.tasks.classify.beats import load_beats, measure_beats
from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.classify.steps import Steps
from workers.tasks.common.supervised.pipeline import Blocks, Pipeline, Questions, TrainingSample
from workers.tasks.common.supervised.recordings import TOLERANCE, find_nearest, is_labelled
from workers.tasks.common.supervised.splits import DrawnBeats

NO_BEAT = len(CLASSES)  # the truth of a false detection, and the answer for a missed beat


class BeatPipeline(Pipeline[ClassifySettings]):
    size = NO_BEAT + 1
    batch = 2**14
    input_settings = (
        *(
            "second_lead",
            "normal_beats",
            "ectopic_beats",
            "denoise",
            "segment",
            "segment_samples",
            "features",
        ),
        *("wavelet", "wavelet_level", "pca_components", "ica_components", "keep_features"),
    )
    scoring_settings = ("classes", "positions")

    def list_caps(self) -> list[int | None]:
        ectopic_classes = len(self.settings.classes) - 1
        return [self.settings.normal_beats] + [self.settings.ectopic_beats] * ectopic_classes

    def cut_examples(self, drawn: DrawnBeats) -> TrainingSample:
        blocks = measure_beats(self.settings, load_beats(self.data, drawn.position, "annotated"), drawn.beats)
        return TrainingSample(blocks, drawn.labels, np.full(len(drawn.beats), drawn.subject), drawn.folds)

    def fit_steps(self, blocks: Blocks, labels: np.ndarray) -> Steps:
        return Steps.fit(self.settings, blocks, labels)

    def ask(self, position: int, fold: int) -> Questions:
        labelled = next(self.data.read([position], ["annotated", "classes"]))
        beats = load_beats(self.data, position, self.settings.positions)
        in_fold = self.split.deal(position, len(labelled["classes"])) == fold
        chosen, truth, missed = _pair(beats.peaks, labelled["annotated"], labelled["classes"], in_fold)
        return Questions(chosen, partial(measure_beats, self.settings, beats), truth, missed)


def _pair(
    peaks: np.ndarray, reference: np.ndarray, classes: np.ndarray, in_fold: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which peaks are scored, their true classes, and the classes of the beats that no peak found."""
    if np.array_equal(peaks, reference):
        return np.flatnonzero(in_fold), classes[in_fold], classes[:0]
    found, matched = match_beats(peaks, reference, TOLERANCE).T
    truth = np.full(len(peaks), NO_BEAT)
    truth[found] = classes[matched]
    # A peak is in the fold of the beat that it matches, or else in that of the nearest beat.
    nearest = find_nearest(peaks, reference)
    nearest[found] = matched
    chosen = np.flatnonzero(in_fold[nearest] & is_labelled(peaks, reference))
    return chosen, truth[chosen], np.delete(classes, matched)[np.delete(in_fold, matched)]
