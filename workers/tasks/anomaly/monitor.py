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

_MODEL, _MODEL_VERSION = "anomaly model", 2
_STATE = "monitor state"


@dataclass(frozen=True)
class Beat:
    beat: int  # its number in the stream, from 1
    time: float  # seconds from the stream's start to its R peak
    score: float
    alert: bool
    status: Literal["warmup", "noisy", "disturbed", "ok"]  # only the last can raise an alert
    rr: int | None  # ms, as are the intervals
    intervals: dict[str, int | None]
    out_of_range: list[str]


@dataclass(frozen=True)
class NoSignal:
    """The lead is flat, absent or only noise, or has had no beat for 3 s. It ends with the next beat."""

    time: float


@dataclass(frozen=True)
class NoisySignal:
    """Noise keeps the beats from being judged, from this one up to the first that is not noisy."""

    time: float


Event = Beat | NoSignal | NoisySignal


class _Header(BaseModel):
    settings: AnomalySettings
    fs: float = Field(ge=MIN_FS, le=MAX_FS)
    beats: int = Field(ge=0)
    source: str
    source_start: int = Field(ge=0)
    noisy_beats: int = Field(0, ge=0)
    in_noise: bool = False


class Monitor:
    """Its scores are those that the task gives the same samples, however they are cut up."""

    def __init__(self, settings: AnomalySettings, fs: float) -> None:
        self.settings, self.fs = settings, fs
        self.beats = self.noisy_beats = 0
        self._in_noise = False
        self._stream, self._scorer = stream.BeatStream(fs, settings.signal_checks), Scorer(settings)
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
        scores = self._scorer.score(measured.deviations, intervals, beats.disturbed | measured.noisy)
        events: list[Event] = [NoSignal(time) for time in measured.losses]
        columns = (
            beats.seconds,
            scores,
            measured.noisy,
            beats.disturbed,
            1000 * beats.rr,
            intervals,
            find_out_of_range(intervals),
        )
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for time, score, noisy, disturbed, rr, lengths, outside in rows:
            self.beats += 1
            self.noisy_beats += noisy
            # The HTM learns nothing from noisy beats, so they do not shorten its warm-up.
            warm = self.beats - self.noisy_beats > self.settings.warmup
            beat = Beat(
                beat=self.beats,
                time=time,
                score=score,
                alert=warm and score >= self.settings.threshold,
                status="noisy" if noisy else "disturbed" if disturbed else "ok" if warm else "warmup",
                rr=_to_whole(rr),
                intervals=dict(zip(INTERVALS, map(_to_whole, lengths), strict=True)),
                out_of_range=[name for name, out in zip(INTERVALS, outside, strict=True) if out],
            )
            if noisy and not self._in_noise:
                events.append(NoisySignal(time))
            self._in_noise = noisy
            events.append(beat)
        return sorted(events, key=lambda event: event.time)

    def save(self, path: Path) -> None:
        header = _Header(
            settings=self.settings,
            fs=self.fs,
            beats=self.beats,
            source=self._source,
            source_start=self._source_start,
            noisy_beats=self.noisy_beats,
            in_noise=self._in_noise,
        )
        arrays = nest("stream", self._stream.state()) | nest("htm", self._scorer.state())
        Bundle(_STATE, stream.VERSION, header.model_dump(mode="json"), arrays).save(path)

    @classmethod
    def load(cls, path: Path) -> "Monitor":
        bundle = Bundle.load(path, _STATE, stream.VERSION)
        try:
            header = _Header.model_validate(bundle.header | {"settings": _complete_settings(bundle)})
            monitor = cls(header.settings, header.fs)
            monitor._stream.restore(unnest("stream", bundle.arrays))
            monitor._scorer.restore(unnest("htm", bundle.arrays))
            if header.source_start > monitor.received:
                raise UserError("its source starts after its end")
        except (UserError, ValidationError) as error:
            raise UserError(
                f"{path} is damaged ({_explain(error)}). Move it away to start afresh."
            ) from error
        monitor.beats, monitor.noisy_beats, monitor._in_noise = (
            header.beats,
            header.noisy_beats,
            header.in_noise,
        )
        monitor._source, monitor._source_start = header.source, header.source_start
        return monitor


def save_anomaly_model(path: Path, settings: AnomalySettings) -> None:
    """Each stream has a fresh HTM, so a model is its settings, with the threshold that was used."""
    Bundle(_MODEL, _MODEL_VERSION, {"settings": settings.model_dump(mode="json")}, {}).save(path)


def load_anomaly_model(path: Path) -> AnomalySettings:
    bundle = Bundle.load(path, _MODEL, _MODEL_VERSION)
    try:
        return AnomalySettings.model_validate(_complete_settings(bundle))
    except ValidationError as error:
        raise UserError(f"{path} is damaged ({_explain(error)}). Save the model again.") from error


def _complete_settings(bundle: Bundle) -> Any:
    """A setting that a file is too old to hold has the value with which the file was made."""
    stored = bundle.header.get("settings")
    return AnomalySettings.fill_version_1(stored) if isinstance(stored, dict) else stored


def _explain(error: UserError | ValidationError) -> str:
    if isinstance(error, UserError):
        return str(error).removesuffix(" Train it again.").rstrip(".")
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc'])) or 'settings'}: {first['msg']}"


def _to_whole(value: float) -> int | None:
    return None if math.isnan(value) else round(value)
