"""A stream and its HTM together, as `ecgswarm monitor` runs them, and their files."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from workers.ecg.limits import MAX_FS, MIN_FS
from workers.ecg.streaming import stream
from workers.ecg.streaming.intervals import INTERVALS, find_out_of_range, measure_intervals
from workers.errors import UserError
from workers.files import Arrays, nest, unnest
from workers.tasks.anomaly.scorer import Scorer
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.core.model_file import ModelFormat, ModelHeader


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


@dataclass(frozen=True)
class Attachment:
    """The state of a rhythm model that listens to the beats. One file keeps the two in step."""

    header: dict[str, Any]
    arrays: Arrays


class AnomalyHeader(ModelHeader):
    settings: AnomalySettings


class StateHeader(AnomalyHeader):
    fs: float = Field(ge=MIN_FS, le=MAX_FS)
    beats: int = Field(ge=0)
    source: str
    source_start: int = Field(ge=0)
    noisy_beats: int = Field(0, ge=0)
    in_noise: bool = False
    skipped: int = Field(0, ge=0)
    rhythm: dict[str, Any] | None = None


FORMAT = ModelFormat("anomaly model", AnomalyHeader, "Save the model again.")
STATE_FORMAT = ModelFormat("monitor state", StateHeader, "Move it away to start afresh.")


class Monitor:
    """Its scores are those that the task gives the same samples, however they are cut up."""

    def __init__(self, settings: AnomalySettings, fs: float) -> None:
        self.settings, self.fs = settings, fs
        self.beats = self.noisy_beats = 0
        self.saved_rhythm: Attachment | None = None  # as it was loaded
        self._in_noise = False
        self._skipped = 0  # samples of long gaps, which the stream never saw
        self._stream, self._scorer = stream.BeatStream(fs, settings.signal_checks), Scorer(settings)
        self._source, self._source_start = "", 0

    @property
    def received(self) -> int:
        """How many samples it has been given, or has skipped."""
        return self._stream.received + self._skipped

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

    def skip(self, samples: int) -> None:
        """Move the time on, at no cost. Push the start of the gap first, so that the loss is noticed."""
        self._skipped += samples

    def finish(self) -> list[Event]:
        """End the stream, and return what its last second holds."""
        return self._score(self._stream.finish())

    def _score(self, measured: stream.Measured) -> list[Event]:
        beats, intervals = measured.beats, measure_intervals(measured.marks)
        scores = self._scorer.score(
            measured.deviations, intervals, beats.disturbed | measured.noisy, beats.windows
        )
        events: list[Event] = [NoSignal(self._add_skipped(time)) for time in measured.losses]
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
        for seconds, score, noisy, disturbed, rr, lengths, outside in rows:
            time = self._add_skipped(seconds)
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

    def _add_skipped(self, seconds: float) -> float:
        return round(seconds + self._skipped / self.fs, 6)

    def save(self, path: Path, rhythm: Attachment | None = None) -> None:
        header = StateHeader(
            settings=self.settings,
            fs=self.fs,
            beats=self.beats,
            source=self._source,
            source_start=self._source_start,
            noisy_beats=self.noisy_beats,
            in_noise=self._in_noise,
            skipped=self._skipped,
            rhythm=rhythm.header if rhythm else None,
        )
        arrays = nest("stream", self._stream.state()) | nest("htm", self._scorer.state())
        STATE_FORMAT.save(path, header, arrays | nest("rhythm", rhythm.arrays if rhythm else {}))

    @classmethod
    def load(cls, path: Path) -> "Monitor":
        header, arrays = STATE_FORMAT.load(path)
        try:
            monitor = cls(header.settings, header.fs)
            monitor._skipped = header.skipped
            monitor._stream.restore(unnest("stream", arrays))
            monitor._scorer.restore(unnest("htm", arrays))
            if header.source_start > monitor.received:
                raise UserError("its source starts after its end")
        except UserError as error:
            raise STATE_FORMAT.refuse(
                path, str(error).removesuffix(" Train it again.").rstrip(".")
            ) from error
        monitor.beats, monitor.noisy_beats = header.beats, header.noisy_beats
        monitor._in_noise = header.in_noise
        monitor._source, monitor._source_start = header.source, header.source_start
        if header.rhythm is not None:
            monitor.saved_rhythm = Attachment(header.rhythm, unnest("rhythm", arrays))
        return monitor


def save_anomaly_model(path: Path, settings: AnomalySettings) -> None:
    """Each stream has a fresh HTM, so a model is its settings, with the threshold that was used."""
    FORMAT.save(path, AnomalyHeader(settings=settings), {})


def load_anomaly_model(path: Path) -> AnomalySettings:
    return FORMAT.load(path)[0].settings


def _to_whole(value: float) -> int | None:
    return None if math.isnan(value) else round(value)
