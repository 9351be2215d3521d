"""A stream and its HTM together, as `ecgswarm monitor` runs them, and their files."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from workers.ecg.limits import MAX_FS, MIN_FS
from workers.ecg.streaming import stream
from workers.ecg.streaming.intervals import INTERVALS, find_out_of_range, measure_intervals
from workers.errors import UserError
from workers.files import Bundle, nest, unnest
from workers.tasks.anomaly.scorer import Scorer
from workers.tasks.anomaly.settings import AnomalySettings

_MODEL, _MODEL_VERSION = "anomaly model", 1
_STATE = "monitor state"


@dataclass(frozen=True)
class Beat:
    beat: int  # its number in the stream, from 1
    time: float  # seconds from the stream's start to its R peak
    score: float
    alert: bool
    status: Literal["warmup", "disturbed", "ok"]  # only the last can raise an alert
    rr: int | None  # ms, as are the intervals
    intervals: dict[str, int | None]
    out_of_range: list[str]


@dataclass(frozen=True)
class NoSignal:
    """The lead is flat, absent or only noise, or has had no beat for 3 s. It ends with the next beat."""

    time: float


Event = Beat | NoSignal


class _Header(BaseModel):
    settings: AnomalySettings
    fs: float = Field(ge=MIN_FS, le=MAX_FS)
    beats: int = Field(ge=0)
    source: str
    source_start: int = Field(ge=0)


class Monitor:
    """Its scores are those that the task gives the same samples, however they are cut up."""

    def __init__(self, settings: AnomalySettings, fs: float) -> None:
        self.settings, self.fs = settings, fs
        self.beats = 0
        self._stream, self._scorer = stream.BeatStream(fs), Scorer(settings)
        self._source, self._source_start = "", 0

    @property
    def received(self) -> int:
        """How many samples it has been given."""
        return self._stream.received

    def open_source(self, digest: str) -> int:
        """Note where the next samples come from. Return how many of them it has had already.

        That is 0, unless the last source had the same digest. A live source has an empty one.
        """
        if not digest or digest != self._source:
            self._source, self._source_start = digest, self.received
        return self.received - self._source_start

    def push(self, samples: np.ndarray) -> list[Event]:
        """Take further samples in mV, NaN where one is missing. Return what has become certain, in order."""
        return self._score(self._stream.push(samples))

    def finish(self) -> list[Event]:
        """End the stream, and return what its last second holds."""
        return self._score(self._stream.finish())

    def _score(self, measured: stream.Measured) -> list[Event]:
        beats, intervals = measured.beats, measure_intervals(measured.marks)
        scores = self._scorer.score(measured.deviations, intervals, beats.disturbed)
        events: list[Event] = [NoSignal(time) for time in measured.losses]
        columns = (
            beats.seconds,
            scores,
            beats.disturbed,
            1000 * beats.rr,
            intervals,
            find_out_of_range(intervals),
        )
        for time, score, disturbed, rr, lengths, outside in zip(
            *(one.tolist() for one in columns), strict=True
        ):
            self.beats += 1
            warm = self.beats > self.settings.warmup
            beat = Beat(
                beat=self.beats,
                time=time,
                score=score,
                alert=warm and score >= self.settings.threshold,
                status="disturbed" if disturbed else "ok" if warm else "warmup",
                rr=_to_whole(rr),
                intervals=dict(zip(INTERVALS, map(_to_whole, lengths), strict=True)),
                out_of_range=[name for name, out in zip(INTERVALS, outside, strict=True) if out],
            )
            events.append(beat)
        return sorted(events, key=lambda event: event.time)

    def save(self, path: Path) -> None:
        header = _Header(
            settings=self.settings,
            fs=self.fs,
            beats=self.beats,
            source=self._source,
            source_start=self._source_start,
        )
        arrays = nest("stream", self._stream.state()) | nest("htm", self._scorer.state())
        Bundle(_STATE, stream.VERSION, header.model_dump(mode="json"), arrays).save(path)

    @classmethod
    def load(cls, path: Path) -> "Monitor":
        bundle = Bundle.load(path, _STATE, stream.VERSION)
        try:
            header = _Header.model_validate(bundle.header)
            monitor = cls(header.settings, header.fs)
            monitor._stream.restore(unnest("stream", bundle.arrays))
            monitor._scorer.restore(unnest("htm", bundle.arrays))
            if header.source_start > monitor.received:
                raise UserError("its source starts after its end")
        except (UserError, ValidationError) as error:
            raise UserError(
                f"{path} is damaged ({_explain(error)}). Move it away to start afresh."
            ) from error
        monitor.beats, monitor._source, monitor._source_start = (
            header.beats,
            header.source,
            header.source_start,
        )
        return monitor


def save_anomaly_model(path: Path, settings: AnomalySettings) -> None:
    """Each stream has a fresh HTM, so a model is its settings, with the threshold that was used."""
    Bundle(_MODEL, _MODEL_VERSION, {"settings": settings.model_dump(mode="json")}, {}).save(path)


def load_anomaly_model(path: Path) -> AnomalySettings:
    header: dict[str, Any] = Bundle.load(path, _MODEL, _MODEL_VERSION).header
    try:
        return AnomalySettings.model_validate(header.get("settings"))
    except ValidationError as error:
        raise UserError(f"{path} is damaged ({_explain(error)}). Save the model again.") from error


def _explain(error: UserError | ValidationError) -> str:
    if isinstance(error, UserError):
        return str(error).removesuffix(" Train it again.").rstrip(".")
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc'])) or 'settings'}: {first['msg']}"


def _to_whole(value: float) -> int | None:
    return None if math.isnan(value) else round(value)
