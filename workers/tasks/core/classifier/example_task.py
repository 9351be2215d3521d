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
from workers.tasks.core.classifier.example_model import FORMAT, describe_model, measure_examples, take_signal
from workers.tasks.core.classifier.inputs import Blocks, LearnedScaling, Measure, Scaling
from workers.tasks.core.classifier.learners import FINAL
from workers.tasks.core.classifier.pipeline import (
    DrawnExamples,
    HeldOutExamples,
    Outputs,
    Pipeline,
    S,
    TrainingSample,
)
from workers.tasks.core.classifier.saved import pack_classifier, require_savable
from workers.tasks.core.classifier.settings import SCALAR, ClassifierSettings
from workers.tasks.core.classifier.task import ClassifierTask, Tested, TrainedClassifier, list_objectives
from workers.tasks.core.rivals import find_stand_in
from workers.tasks.core.roc import measure_auroc
from workers.tasks.core.targets import OTHER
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
    warnings: Sequence[str] = ()  # Whole sentences about the recording, which a saved model passes on.


class ExamplePipeline(Pipeline[S]):
    """Each entry's `meta["classes"]` counts its examples by class, in the order of its own numbering."""

    def __init__(self, study: Study[S]) -> None:
        entries = study.data.entries
        positions = [position for subject in study.split.choosing for position in subject.positions]
        names = {name for position in positions for name in entries[position].meta["classes"]}
        # Of two classes, the second is the one whose probability stands for an example's score.
        self.classes = sorted(names, key=lambda name: (name != OTHER, name))
        self.labels = [*self.classes, UNKNOWN]
        super().__init__(study)

    def count_classes(self, position: int) -> list[int]:
        counts = [0] * len(self.labels)
        for name, count in self.data.entries[position].meta["classes"].items():
            counts[self.find_label(name)] += count
        return counts[: len(self.classes)]

    def read_classes(self, position: int) -> np.ndarray:
        names = self.data.entries[position].meta["classes"]
        return np.array(list(map(self.find_label, names)), np.int16)[super().read_classes(position)]

    def find_label(self, name: str) -> int:
        return self.labels.index(name if name in self.classes else UNKNOWN)

    def cut_examples(self, drawn: DrawnExamples) -> TrainingSample:
        blocks = self._open(drawn.position)[0](drawn.places)
        return TrainingSample(blocks, drawn.labels, np.full(len(drawn.places), drawn.subject), drawn.folds)

    def fit_scaling(self, blocks: Blocks, labels: np.ndarray) -> Scaling:
        return LearnedScaling.fit(blocks, {})

    def ask(self, position: int, fold: int) -> HeldOutExamples:
        (measure, times), truth = self._open(position), self.read_classes(position)
        chosen = np.flatnonzero(self.folds.deal(position, len(truth)) == fold)
        return HeldOutExamples(chosen, measure, truth[chosen], times[chosen])

    def _open(self, position: int) -> tuple[Measure, np.ndarray]:
        needs_signal = self.wants_signal or self.settings.encoder != SCALAR
        arrays = next(self.data.read([position], None if needs_signal else ["values", "times"]))
        measure = self.choose_measure(
            lambda chosen: {"values": arrays["values"][chosen]}, partial(take_signal, arrays)
        )
        return measure, arrays["times"]


class MeasuredTask(ClassifierTask[S]):
    """A task whose examples come from `measure`. A subclass says where their classes come from."""

    objective = "macro F1 on held-out folds of the training side"
    objectives = list_objectives(objective, ())
    settings: type[S] = ClassifierSettings  # type: ignore[assignment]
    pipeline: type[Pipeline[Any]] = ExamplePipeline
    files: ClassVar[Sequence[str | Path]] = ()  # The files that `measure` or `label` opens.
    trial_settings: ClassVar[Sequence[str]] = ()  # Added settings on which neither of them depends.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "preparation" not in vars(cls):
            others = {*ClassifierSettings.model_fields, *cls.trial_settings}
            added = [name for name in cls.settings.model_fields if name not in others]
            cls.preparation = (*_READING, *added)

    @abstractmethod
    def measure(self, settings: S, recording: Recording) -> Examples:
        """Measure one recording's examples without its labels. UserError skips the recording."""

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

    def check_saving(self, settings: S) -> None:
        if rival := self.find_named_rival(settings) or find_stand_in(settings, {}):
            require_savable(rival)

    def save(self, trained: TrainedClassifier[S], study: Study[S], path: Path) -> None:
        FORMAT.save(path, describe_model(self.name, trained), pack_classifier(trained.classifier))

    def describe(self, tested: Tested[S]) -> Findings:
        pipeline, split, counts = tested.pipeline, tested.pipeline.split, tested.confusions
        unknown = int(counts[-1].sum())
        shown = len(pipeline.classes) + bool(unknown)
        confusion = {"labels": list(pipeline.labels[:shown]), "counts": counts[:shown, :shown].tolist()}
        findings = tested.find_by_macro_f1(split.held_out_text, {"accuracy": tested.metrics["accuracy"]})
        warning = f"{unknown} held-out {self.example_noun}s are of a class that no training subject has."
        metrics: dict[str, Any] = findings.metrics | {
            "examples": int(counts.sum()),
            **_rank_classes(pipeline, tested.outputs),
        }
        metrics["baselines"] = {
            name: scores | _rank_classes(pipeline, tested.baselines[name])
            for name, scores in metrics["baselines"].items()
        }
        return replace(
            findings,
            metrics=metrics | {"confusion": confusion},
            figures=[Confusion(title=split.mark(f"Answers for {split.held_out_text}"), **confusion)],
            warnings=[warning] if unknown else [],
        )


class ExampleTask(MeasuredTask[S]):
    """Write `measure` and `label`. The split, the HTM, the rivals, the verdict and the model file follow.

    To add settings, derive a class from `ClassifierSettings`. The data is prepared again whenever one of the
    added settings changes, or your code, or one of `files`.
    """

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


def _rank_classes(pipeline: Pipeline[Any], outputs: Outputs) -> dict[str, Any]:
    """Return the AUROC of each class against all the others."""
    scores, truth = outputs[FINAL].scores, outputs[FINAL].truth
    places = enumerate(pipeline.classes)
    return {"auroc": {name: measure_auroc(scores[:, place], truth == place) for place, name in places}}


def _convert(measure: Any, label: Any, settings: ClassifierSettings, recording: Recording) -> Prepared:
    arrays, _ = measure_examples(measure, settings, recording)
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
