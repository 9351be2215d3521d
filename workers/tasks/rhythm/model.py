"""A saved rhythm model, applied to whole recordings or to a stream of beats."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field

from workers.ecg.io.path_or_recording import take_recording
from workers.ecg.recording import Episode, Recording
from workers.errors import UserError
from workers.files import Arrays, nest, unnest
from workers.htm.state import take_array
from workers.tasks.core.answers import Answer, format_csv, format_marks
from workers.tasks.core.codes import RecordingCodes
from workers.tasks.core.model_file import ModelFormat, ModelHeader
from workers.tasks.rhythm.beats import find_rhythm_beats
from workers.tasks.rhythm.episodes import SHORTEST_EPISODE, EpisodeEvent, EpisodeTracker, find_episodes
from workers.tasks.rhythm.scorer import Learned, Scorer, score_intervals
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.tracing import trace_codes

_MOST_LISTED = 20
_LATEST = 1e12


class RhythmHeader(ModelHeader):
    settings: RhythmSettings
    threshold: float = Field(ge=0, le=1)
    synthetic: bool  # Whether it was trained on synthetic data.


FORMAT = ModelFormat("rhythm model", RhythmHeader)


@dataclass(frozen=True)
class Rhythm:
    """What a model found in one recording. The arrays have a value for each beat."""

    times: np.ndarray  # seconds
    intervals: np.ndarray  # seconds since the beat before; NaN after a gap
    surprise: np.ndarray  # The share of the first memory's active columns that it did not predict.
    scores: np.ndarray
    positive: np.ndarray
    episodes: list[Episode]
    burden: float  # The positive beats' share of the time that the known intervals cover.


class RhythmModel:
    """Finds episodes of atrial fibrillation. Each recording gets fresh memories that learn as they go."""

    def __init__(self, header: RhythmHeader, learned: Learned) -> None:
        self.header, self.learned = header, learned
        self.settings, self.threshold = header.settings, header.threshold

    @classmethod
    def restore(cls, header: RhythmHeader, arrays: Arrays) -> "RhythmModel":
        learned = Learned(header.settings)
        learned.restore(arrays)
        return cls(header, learned)

    def save(self, path: str | Path) -> None:
        FORMAT.save(Path(path).expanduser(), self.header, self.learned.state())

    def find(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> Rhythm:
        """Score every beat. A signal's beats are detected, as the monitor does; else the labels give them."""
        lead = lead or self.settings.lead
        opened = take_recording(recording, fs, [lead], needs_signal=False)
        beats = find_rhythm_beats(opened, lead, detects=True, checks=self.settings.signal_checks)
        scores, surprise = score_intervals(self.learned, beats.intervals)
        positive, name = scores >= self.threshold, self.settings.positive_rhythms[0]
        episodes = [
            Episode(start, stop, name) for start, stop in find_episodes(beats.times, positive).tolist()
        ]
        burden = float(np.nansum(beats.intervals[positive]) / np.nansum(beats.intervals))
        return Rhythm(beats.times, beats.intervals, surprise, scores, positive, episodes, burden)

    def codes(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> RecordingCodes:
        """Return each beat's active columns in the combiner."""
        found = self.find(recording, fs=fs, lead=lead)
        return trace_codes(self.learned, found.times, found.intervals)

    def answer(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> Answer:
        """Return what `ecgswarm predict` prints and writes."""
        opened = take_recording(recording, fs, [lead or self.settings.lead], needs_signal=False)
        found = self.find(opened, lead=lead)
        seconds, warnings = float(np.nansum(found.intervals)), list(opened.warnings)
        if seconds < SHORTEST_EPISODE:
            warnings.append(
                f"Its intervals cover {seconds:.0f} s, and an episode takes {SHORTEST_EPISODE:g}."
            )
        if self.header.synthetic:
            warnings.append("The model was trained on synthetic data.")
        beats = zip(
            found.times, found.intervals, found.surprise, found.scores, found.positive * 1, strict=True
        )
        return Answer(
            summary={"beats": len(found.times), "episode_count": len(found.episodes), "burden": found.burden},
            details={
                "episodes": [episode._asdict() for episode in found.episodes],
                "seconds": seconds,
                "threshold": self.threshold,
            },
            text=_list_episodes(found.episodes),
            files={
                "episodes.csv": format_csv(Episode._fields, found.episodes),
                "scores.csv": format_csv(("time", "rr", "surprise", "score", "positive"), beats),
                "rhythm": _format_changes(found, opened.fs),
            },
            warnings=warnings,
        )


def load_rhythm_model(path: Path) -> RhythmModel:
    header, arrays = FORMAT.load(path)
    try:
        return RhythmModel.restore(header, arrays)
    except UserError as error:
        raise UserError(f"{path}: {error}") from error


def _list_episodes(episodes: list[Episode]) -> str:
    lines = [
        f"{rhythm} from {start:,.1f} s to {stop:,.1f} s" for start, stop, rhythm in episodes[:_MOST_LISTED]
    ]
    if len(episodes) > _MOST_LISTED:
        lines.append(f"and {len(episodes) - _MOST_LISTED} more")
    return "\n".join(lines)


def _format_changes(found: Rhythm, fs: float) -> bytes:
    """WFDB has no mark for "any other rhythm", so "(N" stands for that."""
    changes = {round(found.times[0] * fs): "(N"}
    for start, stop, rhythm in found.episodes:
        changes[round(start * fs)] = f"({rhythm}"
        if stop < found.times[-1]:
            changes[round(stop * fs) + 1] = "(N"
    return format_marks(np.array(list(changes)), ["+"] * len(changes), fs, list(changes.values()))


@dataclass(frozen=True)
class Judged:
    """The beats whose scores have become certain, and what they did to episodes."""

    times: np.ndarray
    scores: np.ndarray
    events: list[EpisodeEvent]


class RhythmStream:
    """Gives the scores and episodes of `RhythmModel.find` as the beats arrive, LOOK_AHEAD beats late."""

    def __init__(self, model: RhythmModel) -> None:
        self._threshold = model.threshold
        self._scorer, self.episodes = Scorer(model.learned), EpisodeTracker()
        self._waiting = np.empty(0)  # The times of the beats that have no score yet.

    def push(self, times: np.ndarray, intervals: np.ndarray) -> Judged:
        """Take further beats: their times, and the seconds since the beat before or NaN after a gap."""
        self._waiting = np.concatenate([self._waiting, times])
        return self._judge(self._scorer.push(intervals)[0])

    def finish(self) -> Judged:
        """Score the waiting beats and end any episode. No beat may follow."""
        judged = self._judge(self._scorer.finish())
        return Judged(judged.times, judged.scores, judged.events + self.episodes.finish())

    def _judge(self, scores: np.ndarray) -> Judged:
        times, self._waiting = self._waiting[: len(scores)], self._waiting[len(scores) :].copy()
        return Judged(times, scores, self.episodes.push(times, scores >= self._threshold))

    def state(self) -> Arrays:
        parts = nest("scorer", self._scorer.state()) | nest("episodes", self.episodes.state())
        return parts | {"waiting": self._waiting}

    def restore(self, state: Arrays) -> None:
        self._scorer.restore(unnest("scorer", state))
        self.episodes.restore(unnest("episodes", state))
        self._waiting = take_array(state, "waiting", np.float64, (self._scorer.waiting,), -_LATEST, _LATEST)
