"""A whole task from two functions: one measures a recording's examples, and one says what each truly is."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording, Source
from workers.errors import NotEnoughData, UserError
from workers.files import Arrays
from workers.store.interface import Store
from workers.tasks.core.classifier.example_model import measure_examples, save_example_model, take_signal
from workers.tasks.core.classifier.inputs import Blocks, LearnedScaling, Measure
from workers.tasks.core.classifier.pipeline import DrawnExamples, HeldOutExamples, Pipeline, S, TrainingSample
from workers.tasks.core.classifier.settings import ClassifierSettings
from workers.tasks.core.classifier.task import ClassifierTask, Tested, TrainedClassifier, list_objectives
from workers.tasks.core.trial import Findings, Study
from workers.tasks.dataset import Dataset, Prepared, Progress, prepare_dataset
from workers.tasks.outcome import Confusion

UNKNOWN = "(not learned)"  # The label of every class that only held-out subjects have.

_READING = ("lead", "fs", "manifest_columns", "strict", "signal_checks")


@dataclass(frozen=True)
class Examples:
    """What a task measures in one recording. An example may be a beat, a window or the whole recording."""

    values: ArrayLike  # (examples, values), in any units. NaN stands for a missing value.
    times: ArrayLike | None = None  # Seconds from the start of the recording, for each example.
    signal: ArrayLike | None = None  # (examples, leads, samples), for the encoders and rivals that want it.


class ExamplePipeline(Pipeline[S]):
    """Each entry's `meta["classes"]` counts its examples by class, in the order of its own numbering."""

    def __init__(self, study: Study[S]) -> None:
        entries = study.data.entries
        positions = [position for subject in study.split.choosing for position in subject.positions]
        self.classes = sorted({name for position in positions for name in entries[position].meta["classes"]})
        self.labels = [*self.classes, UNKNOWN]
        super().__init__(study)

    def count_classes(self, position: int) -> list[int]:
        counts = self.data.entries[position].meta["classes"]
        return [counts.get(name, 0) for name in self.classes]

    def read_classes(self, position: int) -> np.ndarray:
        names = self.data.entries[position].meta["classes"]
        places = [self.labels.index(name if name in self.classes else UNKNOWN) for name in names]
        return np.array(places, np.int16)[super().read_classes(position)]

    def cut_examples(self, drawn: DrawnExamples) -> TrainingSample:
        blocks = self._open(drawn.position)[0](drawn.places)
        return TrainingSample(blocks, drawn.labels, np.full(len(drawn.places), drawn.subject), drawn.folds)

    def fit_scaling(self, blocks: Blocks, labels: np.ndarray) -> LearnedScaling:
        return LearnedScaling.fit(blocks, {})

    def ask(self, position: int, fold: int) -> HeldOutExamples:
        (measure, times), truth = self._open(position), self.read_classes(position)
        chosen = np.flatnonzero(self.folds.deal(position, len(truth)) == fold)
        return HeldOutExamples(chosen, measure, truth[chosen], times[chosen])

    def _open(self, position: int) -> tuple[Measure, np.ndarray]:
        arrays = next(self.data.read([position]))
        measure = self.choose_measure(
            lambda chosen: {"values": arrays["values"][chosen]}, partial(take_signal, arrays)
        )
        return measure, arrays["times"]


class ExampleTask(ClassifierTask[S]):
    """Write `measure` and `label`. The split, the HTM, the rivals, the verdict and the model file follow.

    To add settings, derive a class from `ClassifierSettings`. The data is prepared again whenever one of the
    added settings changes, or your code, or one of `files`.
    """

    objective = "macro F1 on held-out folds of the training side"
    objectives = list_objectives(objective, ())
    settings: type[S] = ClassifierSettings  # type: ignore[assignment]
    pipeline: type[Pipeline[Any]] = ExamplePipeline
    files: ClassVar[Sequence[str | Path]] = ()  # The files that `measure` or `label` opens.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "preparation" not in vars(cls):
            added = [
                name for name in cls.settings.model_fields if name not in ClassifierSettings.model_fields
            ]
            cls.preparation = (*_READING, *added)

    @abstractmethod
    def measure(self, settings: S, recording: Recording) -> Examples:
        """Measure one recording's examples without its labels. UserError skips the recording."""

    @abstractmethod
    def label(self, settings: S, recording: Recording, times: np.ndarray) -> Any:
        """Return the class of the example at each time, or one class for all. None leaves an example out."""

    def prepare(self, settings: S, source: Source, store: Store, progress: Progress | None = None) -> Dataset:
        recipe = {
            "task": self.name,
            "settings": settings.model_dump(mode="json", include=set(self.preparation)),
        }
        convert = partial(_convert, self.measure, self.label, settings)
        return prepare_dataset(
            source, store, recipe, convert, settings.strict, progress, files=self.files, targets="scored"
        )

    def require_classes(self, pipeline: Pipeline[S], counts: np.ndarray) -> None:
        if len(pipeline.classes) < 2:
            raise NotEnoughData(
                f"The training subjects have the class '{pipeline.classes[0]}' alone, so there is nothing to "
                "tell apart. Give it data with two classes or more."
            )
        widths = {entry.meta["width"]: entry.name for entry in pipeline.data.entries}
        if len(widths) > 1:
            each = ", ".join(f"{width} for {name}" for width, name in list(widths.items())[:2])
            raise UserError(f"The task {self.name} must measure as many values in every recording: {each}.")

    def save(self, trained: TrainedClassifier[S], study: Study[S], path: Path) -> None:
        save_example_model(path, self.name, trained)

    def describe(self, tested: Tested[S]) -> Findings:
        pipeline, split, counts = tested.pipeline, tested.pipeline.split, tested.confusions
        unknown = int(counts[-1].sum())
        shown = len(pipeline.classes) + bool(unknown)
        confusion = {"labels": list(pipeline.labels[:shown]), "counts": counts[:shown, :shown].tolist()}
        findings = tested.find_by_macro_f1(split.held_out_text, {"accuracy": tested.metrics["accuracy"]})
        warning = f"{unknown} held-out {self.example_noun}s are of a class that no training subject has."
        return replace(
            findings,
            metrics=findings.metrics | {"examples": int(counts.sum()), "confusion": confusion},
            figures=[Confusion(title=split.mark(f"Answers for {split.held_out_text}"), **confusion)],
            warnings=[warning] if unknown else [],
        )


def _convert(measure: Any, label: Any, settings: ClassifierSettings, recording: Recording) -> Prepared:
    arrays = measure_examples(measure, settings, recording)
    count = len(arrays["times"])
    truth = np.asarray(label(settings, recording, arrays["times"]), dtype=object)
    if truth.shape not in ((), (count,)):
        raise ValueError(f"`label` gave {truth.size} classes for the {count} examples of {recording.name}.")
    truth = np.broadcast_to(truth, count)
    is_labelled = np.array(
        [one is not None and one == one for one in truth], bool
    )  # NaN differs from itself.
    if not is_labelled.any():
        raise UserError(f"{recording.name} has no labelled example.")
    names, classes, counts = np.unique(
        truth[is_labelled].astype(str), return_inverse=True, return_counts=True
    )
    stored: Arrays = {name: values[is_labelled] for name, values in arrays.items()} | {"classes": classes}
    meta = {
        "classes": dict(zip(names.tolist(), counts.tolist(), strict=True)),
        "width": stored["values"].shape[1],
    }
    return Prepared(choose_lead(recording, settings.lead), stored, meta)
