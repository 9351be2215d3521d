"""The examples of `locate`: three windows for each N and A beat."""

import numpy as np

from workers.files import Arrays
from workers.tasks.common.supervised.examples import RandomStream
from workers.tasks.common.supervised.pipeline import (
    Blocks,
    Classifier,
    Pipeline,
    Questions,
    TrainingSample,
)
from workers.tasks.common.supervised.splits import DrawnBeats, Subjects
from workers.tasks.locate.settings import CLASSES, OTHER, LocateSettings
from workers.tasks.locate.sliding import tally_sliding
from workers.tasks.locate.windows import WINDOWS, measure_windows, place_windows

SLIDING = "sliding"  # the name of the sliding window's counts


class WindowPipeline(Pipeline[LocateSettings]):
    size = len(CLASSES)
    input_settings = ("features", "normal_beats", "ectopic_beats")
    scoring_settings = ()
    tally_settings = ("stride", "threshold", "sliding_seconds")

    def count_examples(self, subjects: Subjects | None = None) -> np.ndarray:
        beats = super().count_examples(subjects)
        return np.append(beats, 2 * beats.sum())

    def tally(self, classifier: Classifier) -> Arrays:
        return super().tally(classifier) | {SLIDING: tally_sliding(self, classifier)}

    def list_caps(self) -> list[int | None]:
        return [self.settings.normal_beats, self.settings.ectopic_beats]

    def cut_examples(self, drawn: DrawnBeats) -> TrainingSample:
        arrays = next(self.data.read([drawn.position], ["signal", "annotated"]))
        random = RandomStream.SHIFTS.make_random(self.settings.seed, drawn.position)
        centres, labels = place_windows(arrays["annotated"][drawn.beats], drawn.labels, random)
        blocks = measure_windows(self.settings, arrays["signal"])(centres)
        return TrainingSample(blocks, labels, np.full(len(labels), drawn.subject), np.tile(drawn.folds, 3))

    def fit_steps(self, blocks: Blocks, labels: np.ndarray) -> "_AlreadyScaled":
        return _AlreadyScaled()

    def ask(self, position: int, fold: int) -> Questions:
        """The shifts follow `split_seed`, so that every model and seed is asked about the same windows."""
        arrays = next(self.data.read([position]))
        classes = arrays["classes"]
        chosen = (self.split.deal(position, len(classes)) == fold) & (classes != OTHER)
        random = RandomStream.HELD_OUT_SHIFTS.make_random(self.settings.split_seed, position)
        centres, truth = place_windows(arrays["annotated"][chosen], classes[chosen], random)
        return Questions(centres, measure_windows(self.settings, arrays["signal"]), truth, missed=truth[:0])


class _AlreadyScaled:
    def apply(self, blocks: Blocks) -> np.ndarray:
        return blocks[WINDOWS]
