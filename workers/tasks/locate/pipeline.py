"""The examples of `locate`: three windows for each N and A beat."""

from functools import partial

import numpy as np

from workers.ecg.dsp.uniform import RATE
from workers.files import Arrays
from workers.tasks.core.classifier.examples import RandomStream
from workers.tasks.core.classifier.inputs import Blocks, Measure, Unscaled
from workers.tasks.core.classifier.pipeline import (
    Classifier,
    DrawnExamples,
    HeldOutExamples,
    Outputs,
    Pipeline,
    TrainingSample,
)
from workers.tasks.core.classifier.settings import SCALAR
from workers.tasks.core.split import Subjects
from workers.tasks.core.trial import Study
from workers.tasks.locate.settings import CLASSES, OTHER, LocateSettings
from workers.tasks.locate.sliding import match_finds, slide_window
from workers.tasks.locate.windows import cut_window_signal, measure_windows, place_windows

SLIDING = "sliding"  # The name of the sliding window's predictions.


class WindowPipeline(Pipeline[LocateSettings]):
    classes = labels = CLASSES
    input_settings = ("features", "normal_beats", "ectopic_beats")
    scoring_settings = ("portable_rounding",)
    held_out_settings = ("stride", "threshold", "sliding_seconds")

    def __init__(self, study: Study[LocateSettings]) -> None:
        self.channels = int(study.settings.features == "raw" and study.settings.encoder == SCALAR)
        super().__init__(study)

    def count_examples(self, subjects: Subjects) -> np.ndarray:
        beats = super().count_examples(subjects)
        return np.append(beats, 2 * beats.sum())

    def predict_held_out(self, classifier: Classifier) -> Outputs:
        def find(arrays: Arrays, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            return slide_window(self.settings, partial(classifier.predict, self._measure(arrays)), stop)

        return super().predict_held_out(classifier) | {SLIDING: match_finds(self, find)}

    def list_caps(self) -> list[int | None]:
        return [self.settings.normal_beats, self.settings.ectopic_beats]

    def cut_examples(self, drawn: DrawnExamples) -> TrainingSample:
        arrays = next(self.data.read([drawn.position]))
        random = RandomStream.SHIFTS.make_random(self.settings.seed, drawn.position)
        centres, labels = place_windows(arrays["annotated"][drawn.places], drawn.labels, random)
        blocks = self._measure(arrays)(centres)
        return TrainingSample(blocks, labels, np.full(len(labels), drawn.subject), np.tile(drawn.folds, 3))

    def fit_scaling(self, blocks: Blocks, labels: np.ndarray) -> Unscaled:
        return Unscaled()

    def ask(self, position: int, fold: int) -> HeldOutExamples:
        """The shifts follow `split_seed`, so that every model and seed is asked about the same windows."""
        arrays = next(self.data.read([position]))
        classes = arrays["classes"]
        chosen = (self.folds.deal(position, len(classes)) == fold) & (classes != OTHER)
        random = RandomStream.HELD_OUT_SHIFTS.make_random(self.settings.split_seed, position)
        centres, truth = place_windows(arrays["annotated"][chosen], classes[chosen], random)
        return HeldOutExamples(centres, self._measure(arrays), truth, centres / RATE)

    def _measure(self, arrays: Arrays) -> Measure:
        return self.choose_measure(
            measure_windows(self.settings, arrays["signal"]), partial(cut_window_signal, arrays)
        )
