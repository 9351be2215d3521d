"""A rhythm model that listens to a monitor's beats."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from orchestrator.monitor.events import EpisodeEnd, EpisodeStart, Event, RhythmScore
from workers.errors import UserError
from workers.files import Arrays, nest_all, unnest
from workers.tasks.anomaly.monitor import STATE_FORMAT, Attachment, Beat
from workers.tasks.rhythm.episodes import LONGEST_BREAK, SHORTEST_EPISODE, EpisodeEnded, EpisodeEvent
from workers.tasks.rhythm.model import Judged, RhythmHeader, RhythmModel, RhythmStream
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.upgrades import upgrade_record


class RhythmWatch:
    """Its scores and episodes are those of `predict`. Their order does not depend on the blocks."""

    def __init__(self, model: RhythmModel, beats: int) -> None:
        """`beats` is how many the monitor has had already."""
        self.model, self.name = model, model.settings.positive_rhythms[0]
        self._stream = RhythmStream(model)
        self._scored = beats  # The number of the last beat that has a score, or needs none.

    @property
    def open_episode(self) -> EpisodeStart | None:
        start = self._stream.episodes.open_since
        return None if start is None else EpisodeStart(start, self.name)

    def add_to(self, events: Sequence[Event]) -> list[Event]:
        """Return these events, and after each beat what that beat has settled."""
        places = [place for place, event in enumerate(events) if isinstance(event, Beat)]
        if not places:
            return list(events)
        rows = [(event.time, event.rr) for event in events if isinstance(event, Beat)]
        times, milliseconds = np.array(rows, np.float64).T
        settled = self._tell(self._stream.push(times, milliseconds / 1000))
        # The first beats of a stream settle nothing, and each later one settles one score.
        after = dict(zip(reversed(places), reversed(settled), strict=False))
        return [one for place, event in enumerate(events) for one in (event, *after.get(place, ()))]

    def finish(self) -> list[Event]:
        """End the stream, and any episode."""
        return [event for group in self._tell(self._stream.finish()) for event in group]

    def _tell(self, judged: Judged) -> list[list[Event]]:
        """Return each score, followed by the start or end of an episode that it makes certain."""
        positive = judged.scores >= self.model.threshold
        groups = defaultdict[int, list[Event]](list)
        rows = zip(judged.times.tolist(), judged.scores.tolist(), positive.tolist(), strict=True)
        for place, row in enumerate(rows):
            self._scored += 1
            groups[place].append(RhythmScore(self._scored, *row))
        for event in judged.events:
            groups[_find_settling_score(event, judged.times, positive)].append(self._convert(event))
        return list(groups.values())

    def _convert(self, event: EpisodeEvent) -> Event:
        if isinstance(event, EpisodeEnded):
            return EpisodeEnd(event.stop, self.name, event.start)
        return EpisodeStart(event.start, self.name)

    def has_model(self, model: RhythmModel) -> bool:
        own, other = self.model.learned.state(), model.learned.state()
        return self.model.header == model.header and all(np.array_equal(own[key], other[key]) for key in own)

    def pack(self) -> Attachment:
        """The state holds the model too, so it goes on without the model's file."""
        header = {"model": self.model.header.model_dump(mode="json"), "scored": self._scored}
        arrays: dict[str, Arrays] = {"model": self.model.learned.state(), "stream": self._stream.state()}
        return Attachment(header, nest_all(arrays))

    @classmethod
    def unpack(cls, packed: Attachment, path: Path) -> "RhythmWatch":
        try:
            stored = dict(packed.header["model"])
            stored["settings"] = upgrade_record(RhythmSettings, stored["settings"])
            model = RhythmModel.restore(RhythmHeader.model_validate(stored), unnest("model", packed.arrays))
            watch = cls(model, int(packed.header["scored"]))
            watch._stream.restore(unnest("stream", packed.arrays))
        except (KeyError, TypeError, ValueError, ValidationError, UserError) as error:
            raise STATE_FORMAT.refuse(path, "its rhythm model cannot be read") from error
        return watch


def _find_settling_score(event: EpisodeEvent, times: np.ndarray, positive: np.ndarray) -> int:
    """At the end of a stream, that is the last one."""
    if isinstance(event, EpisodeEnded):
        settles = times - event.stop > LONGEST_BREAK
    else:
        settles = positive & (times - event.start >= SHORTEST_EPISODE)
    return int(settles.argmax()) if settles.any() else len(times) - 1
