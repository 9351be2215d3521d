"""Running totals of a stream."""

import numpy as np

from orchestrator.monitor.events import EpisodeEnd, EpisodeStart, Event
from orchestrator.monitor.outlets import Outlet, format_time
from workers.ecg.streaming.intervals import INTERVALS
from workers.tasks.anomaly.monitor import Beat, NoSignal


class Episodes:
    """The totals of a rhythm model. An episode that a state carried over counts from its start."""

    def __init__(self, rhythm: str, going_on: EpisodeStart | None) -> None:
        self.rhythm, self.going_on = rhythm, going_on
        self.ended, self.seconds = 0, 0.0

    def take(self, event: Event) -> None:
        if isinstance(event, EpisodeStart):
            self.going_on = event
        elif isinstance(event, EpisodeEnd):
            self.going_on = None
            self.ended += 1
            self.seconds += event.time - event.start

    def describe(self) -> str:
        parts = [f"{self.ended:,} episode(s), for {format_time(self.seconds)}"] if self.ended else []
        if self.going_on:
            parts.append(f"an episode since {format_time(self.going_on.time)} has not ended")
        return f"{self.rhythm}: {'; '.join(parts) or 'no episode'}."


class Summary(Outlet):
    """It covers this run only; `first` is the sample of the stream at which that began."""

    def __init__(self, fs: float, first: int, episodes: Episodes | None = None) -> None:
        self.episodes = episodes
        self.fs, self.first, self.received = fs, first, first
        self.beats = self.noisy = self.judged = self.alerts = self.losses = 0
        self.lost_since: float | None = None
        self.missing, self.outside = dict.fromkeys(INTERVALS, 0), dict.fromkeys(INTERVALS, 0)
        self._lost_before = 0.0

    @property
    def seconds(self) -> float:
        """The stream's time now."""
        return self.received / self.fs

    @property
    def lost_seconds(self) -> float:
        return self._lost_before + (0 if self.lost_since is None else self.seconds - self.lost_since)

    def take(self, samples: np.ndarray, events: list[Event]) -> None:
        self.received += len(samples)
        for event in events:
            if self.episodes:
                self.episodes.take(event)
            if isinstance(event, NoSignal):
                self.losses, self.lost_since = self.losses + 1, event.time
            if not isinstance(event, Beat):
                continue
            if self.lost_since is not None:
                self._lost_before, self.lost_since = self._lost_before + event.time - self.lost_since, None
            self.beats += 1
            if event.status == "noisy":
                self.noisy += 1
                continue
            self.judged += event.status == "ok"
            self.alerts += event.alert
            for name, value in event.intervals.items():
                self.missing[name] += value is None
            for name in event.out_of_range:
                self.outside[name] += 1

    def describe(self) -> str:
        return self.describe_beats() + (f" {self.episodes.describe()}" if self.episodes else "")

    def describe_beats(self) -> str:
        lost = f"; no signal {self.losses:,} time(s), for {self.lost_seconds:,.0f} s" if self.losses else ""
        noisy = f"; {self.noisy:,} beats too noisy to judge" if self.noisy else ""
        length = format_time((self.received - self.first) / self.fs)
        return f"{self.beats:,} beats in {length}; {self.alerts:,} alerts{noisy}{lost}."

    def list_warnings(self, warmup: int) -> list[str]:
        if not self.beats and self.received > self.first:
            return [
                "No beat was found. Check the lead, the sampling rate, and that the samples are in mV. "
                "A rate of about 300 a minute or more, or a converter that wraps round, reads as no signal."
            ]
        if self.noisy > self.beats / 2:
            return ["Most beats were too noisy to judge. Check the electrodes, or try another lead."]
        if self.beats and not self.judged:
            return [
                f"The stream ended within the warm-up of {warmup} beats, so it could raise no alert. "
                "For a short recording, use a lower --set warmup."
            ]
        return []
