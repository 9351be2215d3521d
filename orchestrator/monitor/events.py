"""All that a monitor can tell. A rhythm model adds to the beats and the losses of signal."""

from dataclasses import dataclass
from typing import Any

from workers.tasks.anomaly.monitor import Beat, NoisySignal, NoSignal


@dataclass(frozen=True)
class RhythmScore:
    """The rhythm model's score of an earlier beat."""

    beat: int
    time: float
    score: float
    positive: bool


@dataclass(frozen=True)
class EpisodeStart:
    time: float  # of its first beat
    rhythm: str


@dataclass(frozen=True)
class EpisodeEnd:
    time: float  # of its last beat
    rhythm: str
    start: float


Event = Beat | NoSignal | NoisySignal | RhythmScore | EpisodeStart | EpisodeEnd

_NAMES = {
    Beat: "beat",
    NoSignal: "no_signal",
    NoisySignal: "noisy",
    RhythmScore: "rhythm",
    EpisodeStart: "episode_start",
    EpisodeEnd: "episode_end",
}


def describe_event(event: Event) -> dict[str, Any]:
    return {"event": _NAMES[type(event)], **vars(event)}


def is_news(event: Event) -> bool:
    """Whether someone should hear of it: all but the routine of each beat."""
    return event.alert if isinstance(event, Beat) else not isinstance(event, RhythmScore)
