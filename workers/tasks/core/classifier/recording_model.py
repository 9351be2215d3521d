"""The saved model of a `RecordingTask`, which gives a whole recording one answer."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from workers.ecg.recording import Recording
from workers.tasks.core.answers import Answer, format_csv
from workers.tasks.core.classifier.example_model import ExampleHeader, ExampleModel
from workers.tasks.core.model_file import ModelFormat

if TYPE_CHECKING:
    import pandas as pd


class RecordingHeader(ExampleHeader):
    target: str
    weights: list[Annotated[float, Field(gt=0, le=1e12)]]  # Each class's probability is multiplied by one.

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if len(self.weights) != len(self.classes):
            raise ValueError("each class needs one weight")
        return self


FORMAT = ModelFormat("recording model", RecordingHeader)


def weigh_chances(chances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Multiply each class's probability by its weight, so that each row adds up to 1 again."""
    weighed = chances * weights
    return (weighed / np.maximum(weighed.sum(axis=1, keepdims=True), 1e-12)).astype(np.float32)


class RecordingModel(ExampleModel):
    """Made by `load_model`. It holds the HTM, or the rival that `model` named."""

    _format = FORMAT

    def predict(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> "pd.DataFrame":
        """Return one row: the `answer`, and `p_NAME` for each class's probability.

        `fs` is the rate in Hz of a file that states none. The table's `attrs["warnings"]` holds any warnings.
        """
        return self._judge(recording, fs, lead)[0]

    def predict_windows(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> "pd.DataFrame":
        """Return such a row for each window, with the `time` in seconds at which it starts."""
        return self._judge(recording, fs, lead)[1]

    def answer(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> Answer:
        whole, windows = self._judge(recording, fs, lead)
        (row,) = whole.to_dict("records")
        return Answer(
            summary=row | {"windows": len(windows)},
            details={"target": self._header.target, "model": self._header.settings.model},
            files={"windows.csv": format_csv(list(windows.columns), windows.itertuples(index=False))},
            warnings=whole.attrs["warnings"],
        )

    def _judge(
        self, recording: Recording | str | Path, fs: float | None, lead: str | None
    ) -> tuple["pd.DataFrame", "pd.DataFrame"]:
        times, chances, warnings = self._score(recording, fs, lead)
        weights = np.array(self._header.weights)
        pooled = weigh_chances(chances.sum(axis=0, keepdims=True, dtype=np.float64), weights)
        whole = self._tabulate(np.zeros(1), pooled, warnings).drop(columns="time")
        return whole, self._tabulate(times, weigh_chances(chances, weights), warnings)
