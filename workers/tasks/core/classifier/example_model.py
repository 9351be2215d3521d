"""The saved model of an `ExampleTask`, which measures a new recording as its task does."""

import copy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from workers.ecg.io.path_or_recording import take_recording
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.errors import UserError
from workers.files import Arrays
from workers.tasks import load_task
from workers.tasks.core.answers import Answer, format_csv
from workers.tasks.core.classifier.inputs import ENCODED, choose_measure
from workers.tasks.core.classifier.recorder import CodeRecorder
from workers.tasks.core.classifier.saved import unpack_classifier
from workers.tasks.core.classifier.task import TrainedClassifier
from workers.tasks.core.codes import RecordingCodes
from workers.tasks.core.model_file import ModelFormat, ModelHeader, find_trained_lead, warn_of_training
from workers.tasks.part_settings import HTM

if TYPE_CHECKING:
    import pandas as pd


class ExampleHeader(ModelHeader):
    task: str
    classes: list[str] = Field(min_length=2)
    leads: list[str] = Field(min_length=1)  # Those that it was trained on, the most frequent first.
    synthetic: bool
    width: int = Field(ge=1, le=2**24)  # How many values an example has.


FORMAT = ModelFormat("task model", ExampleHeader)


def measure_examples(
    measure: Callable[..., Any], settings: Any, recording: Recording
) -> tuple[Arrays, list[str]]:
    """Call a task's `measure`. Return its `values`, `times` and any `signal` as stored, and its warnings."""
    examples = measure(settings, recording)
    values = np.atleast_2d(np.asarray(examples.values, np.float32))
    if not values.size:
        raise UserError(f"{recording.name} has no example.")
    times = np.zeros(len(values)) if examples.times is None else np.asarray(examples.times, np.float64)
    arrays: Arrays = {"values": values, "times": times}
    if examples.signal is not None:
        arrays["signal"] = np.asarray(examples.signal, np.float32)
    for name, dimensions in (("values", 2), ("times", 1), ("signal", 3)):
        if name in arrays and (arrays[name].ndim != dimensions or len(arrays[name]) != len(values)):
            raise ValueError(
                f"`measure` gave {name} of the shape {arrays[name].shape} for {len(values)} examples."
            )
    return arrays, list(examples.warnings)


def take_signal(arrays: Arrays, chosen: np.ndarray) -> np.ndarray:
    if "signal" not in arrays:
        raise UserError(
            "An encoder or a baseline asks for the signal, which this task's examples lack. "
            "Give `Examples` a signal, or leave that part out with own_baselines."
        )
    return arrays["signal"][chosen]


def describe_model(task: str, trained: TrainedClassifier[Any]) -> ExampleHeader:
    pipeline, (block,) = trained.pipeline, trained.sample.blocks.values()
    about = {key: pipeline.data.info[key] for key in ("leads", "synthetic")}
    return ExampleHeader(
        settings=pipeline.settings, task=task, classes=list(pipeline.classes), width=block.shape[1], **about
    )


class ExampleModel:
    """Made by `load_model`, once the task that saved it is registered."""

    _format: ModelFormat[Any] = FORMAT

    def __init__(self, path: Path) -> None:
        self._header, arrays = self._format.load(path)
        self.classes = tuple(self._header.classes)
        blank = {ENCODED: np.zeros((1, self._header.width), np.float32)}
        self._classifier = unpack_classifier(self._header.settings, arrays, len(self.classes), blank)

    def predict(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> "pd.DataFrame":
        """Return a row for each example: `time`, `answer`, and `p_NAME` for each class's probability.

        `fs` is the rate in Hz of a file that states none. The table's `attrs["warnings"]` holds any warnings.
        """
        return self._tabulate(*self._score(recording, fs, lead))

    def answer(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> Answer:
        """Return what `ecgswarm predict` prints and writes."""
        table = self.predict(recording, fs=fs, lead=lead)
        counts = {name: int((table["answer"] == name).sum()) for name in self.classes}
        summary = {"answer": max(counts, key=counts.__getitem__), "examples": len(table)}
        return Answer(
            summary=summary | {f"n_{name}": count for name, count in counts.items()},
            details={"counts": counts},
            files={"answers.csv": format_csv(list(table.columns), table.itertuples(index=False))},
            warnings=table.attrs["warnings"],
        )

    def _score(
        self, recording: Recording | str | Path, fs: float | None, lead: str | None
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Return each example's time and probabilities, and any warnings."""
        header = self._header
        opened = take_recording(
            recording, fs, [lead, *header.leads, *getattr(header.settings, "further_leads", ())]
        )
        settings = header.settings.model_copy(
            update={"lead": lead or find_trained_lead(opened, header.leads)}
        )
        task: Any = load_task(header.task)
        arrays, remarks = measure_examples(task.measure, settings, opened)
        everything = np.arange(len(arrays["times"]))
        measure = choose_measure(
            settings, lambda chosen: {"values": arrays["values"][chosen]}, partial(take_signal, arrays)
        )
        (first,) = measure(everything[:1]).values()
        if first.shape[1] != header.width:
            raise UserError(
                f"{opened.name} gives {first.shape[1]} values, and the model takes {header.width}."
            )
        used = opened.leads[choose_lead(opened, settings.lead)]
        warnings = [*opened.warnings, *remarks, *warn_of_training(header.leads, header.synthetic, used)]
        return arrays["times"], self._classifier.predict(measure, everything), warnings

    def _tabulate(self, times: np.ndarray, chances: np.ndarray, warnings: list[str]) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame(chances, columns=[f"p_{name}" for name in self.classes])
        table.insert(0, "answer", np.array(self.classes)[chances.argmax(axis=1)])
        table.insert(0, "time", times)
        table.attrs["warnings"] = warnings
        return table

    def codes(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> RecordingCodes:
        """Return each example's active columns."""
        if self._header.settings.model != HTM:
            raise UserError(f"This model is '{self._header.settings.model}'. Only an HTM has codes.")
        recorder, twin = CodeRecorder(self._classifier), copy.copy(self)
        twin._classifier = recorder.classifier
        return recorder.collect(twin._score(recording, fs, lead)[0])
