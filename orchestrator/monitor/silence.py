"""Noticing by the clock that a sensor has gone silent, and how much was lost meanwhile."""

import math
from collections.abc import Callable

from orchestrator.monitor.blocks import Block, Gap, drop_first
from orchestrator.monitor.timing import Timing

# Told of so long a gap, the detector gives up its last beats and reports the loss. The rest of the gap waits,
# because the samples may only be late.
_ALARM_SECONDS = 1.2
_CATCH_UP_SECONDS = 0.5  # What had waited in a buffer arrives within this time.
_ON_TIME_SECONDS, _ON_TIME_SHARE = 0.5, 0.1  # A backlog this near to the length of a silence fills it.
_PATIENCE_GROWTH = 1.5
_LONGEST_LEARNED_PATIENCE = 60.0  # seconds
_PACE_SECONDS, _SLOW = 10.0, 0.85  # The pace is measured over this time, and is slow below this share.


class SilenceWatch:
    """Turns a silence of `patience` seconds into a gap. Every `now` is in seconds on one clock."""

    def __init__(self, fs: float, patience: float, timing: Timing, tell: Callable[[str], None]) -> None:
        self._fs, self._patience, self._timing, self._tell = fs, patience, timing, tell
        self._heard = math.inf  # when the last sample came
        self._silent_since: float | None = None
        self._back_since = math.inf
        self._restarts = 0  # of the time column, before the silence
        self._held: list[Block] = []
        self._ahead = 0  # samples that were given out as missing, and that later ones must make up for
        self._pace_since, self._pace_samples = math.inf, 0

    def hear(self, now: float, blocks: list[Block]) -> list[Block]:
        """Samples came. `blocks` are those that the time column has released, which may be none."""
        self._heard = now
        if self._silent_since is None:
            self._check_pace(now, sum(map(len, blocks)))
            return self._make_up(blocks)
        self._back_since = min(self._back_since, now)
        self._held += blocks
        return self.wait(now)

    def wait(self, now: float) -> list[Block]:
        """Time has passed."""
        if now - self._back_since >= _CATCH_UP_SECONDS:
            return self._end_silence()
        if self._silent_since is not None or now - self._heard < self._patience:
            return []
        blocks = self._make_up(self._timing.flush())
        self._silent_since, self._restarts = self._heard, self._timing.restarts
        self._pace_since = math.inf
        self._ahead += (alarm := round(_ALARM_SECONDS * self._fs))
        return [*blocks, Gap(alarm)]

    def finish(self, now: float) -> list[Block]:
        """The stream ends. Return all that is held back."""
        if self._silent_since is None:
            return self._make_up(self._timing.flush())
        if self._back_since <= now:
            return self._end_silence()
        silence, self._silent_since = now - self._silent_since, None
        return self._make_up([Gap(round(silence * self._fs))])

    def _end_silence(self) -> list[Block]:
        assert self._silent_since is not None
        held, self._held = [*self._held, *self._timing.flush()], []
        silence, away = self._back_since - self._silent_since, self._heard - self._silent_since
        self._silent_since, self._back_since = None, math.inf
        lost = away - sum(len(block) for block in held if not isinstance(block, Gap)) / self._fs
        tolerance = _ON_TIME_SECONDS + _ON_TIME_SHARE * silence
        if abs(lost) <= tolerance:
            self._expect_bursts(silence)
        elif not self._timing.is_followed or self._timing.restarts > self._restarts:
            # More samples than the time allows are no backlog: the sender is faster than real time.
            gap = lost if lost > 0 else silence
            held.insert(0, Gap(round(gap * self._fs)))
            self._tell(
                "A silence of the sender counts as a gap. If it only pauses, give a longer --patience."
            )
        return self._make_up(held)

    def _expect_bursts(self, silence: float) -> None:
        self._patience = max(self._patience, min(_PATIENCE_GROWTH * silence, _LONGEST_LEARNED_PATIENCE))
        self._tell(
            "After a silence the samples came late, in a burst, so the monitor now waits longer. "
            "Have the sender flush its output more often."
        )

    def _make_up(self, blocks: list[Block]) -> list[Block]:
        """Leave out what falls into the time that was given out already, so that later times stay right."""
        rest = []
        for block in blocks:
            rest.append(drop_first(block, self._ahead))
            self._ahead = max(self._ahead - len(block), 0)
        return rest

    def _check_pace(self, now: float, samples: int) -> None:
        """Only a slow sender shows by the clock. A quick one may be replaying a recording."""
        self._pace_samples += samples
        seconds = now - self._pace_since
        if 0 <= seconds < _PACE_SECONDS:
            return
        if seconds > 0 and not self._timing.is_followed and self._pace_samples < _SLOW * seconds * self._fs:
            self._tell(f"The samples arrive more slowly than {self._fs:g} a second. Check --fs.")
        self._pace_since, self._pace_samples = now, 0
