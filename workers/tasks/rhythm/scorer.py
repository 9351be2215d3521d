"""The whole HTM as a stream: intervals -> memories -> combiner -> windows -> readout -> scores."""

from collections.abc import Iterator, Sequence

import numpy as np

from workers.files import Arrays, nest, nest_all, unnest
from workers.tasks.rhythm.combiner import EVIDENCE, Combiner, encode_beats
from workers.tasks.rhythm.intervals import DESCRIBED, LONGEST, PAST, SHORTEST, Intervals, Past, tidy_intervals
from workers.tasks.rhythm.memories import Memories, shuffle_intervals
from workers.tasks.rhythm.readout import Readout
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.windows import WINDOWS, Windows, score_rows

_BLOCK_BEATS = 4096  # Long recordings are worked through in such parts, which bounds the memory taken.
_PLAIN_VALUES = 3  # How many values `merge_plainly` gives for each memory.


class Learned:
    """All that the HTM learns from labels. The memories are no part of it: each recording gets fresh ones."""

    def __init__(self, settings: RhythmSettings) -> None:
        self.settings = settings
        self.combiner = Combiner(settings) if settings.combiner else None
        self.readout = Readout(settings.penalty)
        self.values = DESCRIBED + (EVIDENCE if settings.combiner else _PLAIN_VALUES * len(settings.views))

    def state(self) -> Arrays:
        combiner = nest("combiner", self.combiner.state()) if self.combiner else {}
        return combiner | nest("readout", self.readout.state())

    def restore(self, state: Arrays) -> None:
        if self.combiner:
            self.combiner.restore(unnest("combiner", state))
        self.readout.restore(unnest("readout", state), WINDOWS * self.values)


def merge_plainly(surprises: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Without a combiner, the readout gets each surprise, and whether it lasts or stays away."""
    values = []
    for surprise in surprises:
        now, before = surprise[PAST:], surprise[PAST - 1 : -1]
        values += [now, now * before, (1 - now) * (1 - before)]
    return values


class Scorer:
    """Scores one recording, LOOK_AHEAD beats late. The scores are the same however the beats are cut up."""

    def __init__(self, learned: Learned) -> None:
        self._learned = learned
        self._past = Past(PAST)
        self._memories = Memories(learned.settings)
        self._past_surprises = [Past(PAST) for _ in learned.settings.views]
        self._windows = Windows(learned.values)

    @property
    def waiting(self) -> int:
        """How many beats have no score yet."""
        return self._windows.waiting

    def push(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take each further beat's interval since the beat before, or NaN if that is not known.

        Return the scores that have become certain, and the first memory's surprise at each new beat.
        """
        parts = [self._push_block(tidy_intervals(block)) for block in cut_blocks(seconds)]
        none = np.empty(0, np.float32)
        scores, surprise = zip((none, none), *parts, strict=True)
        return np.concatenate(scores), np.concatenate(surprise)

    def finish(self) -> np.ndarray:
        """End the stream, and return the scores of the beats that were waiting."""
        return score_rows(self._learned.readout.give_probability, self._windows.finish())

    def _push_block(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        known, intervals = ~np.isnan(seconds), Intervals(self._past.extend(seconds))
        felt = self._memories.push(intervals, known)
        surprises = [past.extend(new) for past, new in zip(self._past_surprises, felt, strict=True)]
        if combiner := self._learned.combiner:
            codes = combiner.pooler.compute(encode_beats(intervals, surprises, len(known)), learn=False)
            merged = combiner.weigh_codes(codes)
        else:
            merged = merge_plainly(surprises)
        rows = self._windows.push([*(value[PAST:] for value in intervals.describe()), *merged], known)
        first_surprise = felt[0] if len(felt) else np.full(len(known), np.nan, np.float32)
        return score_rows(self._learned.readout.give_probability, rows), first_surprise

    def state(self) -> Arrays:
        parts = {f"surprise{place}": past.state() for place, past in enumerate(self._past_surprises)}
        parts |= {"past": self._past.state(), "memories": self._memories.state()}
        return nest_all(parts | {"windows": self._windows.state()})

    def restore(self, state: Arrays) -> None:
        self._past.restore(unnest("past", state), SHORTEST, LONGEST)
        self._memories.restore(unnest("memories", state))
        self._windows.restore(unnest("windows", state))
        for place, past in enumerate(self._past_surprises):
            past.restore(unnest(f"surprise{place}", state), 0, 1)


def cut_blocks(values: np.ndarray) -> Iterator[np.ndarray]:
    return (values[start : start + _BLOCK_BEATS] for start in range(0, len(values), _BLOCK_BEATS))


def score_intervals(learned: Learned, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the score of every beat of one recording, and the first memory's surprise at it."""
    if learned.settings.shuffle:
        seconds = shuffle_intervals(seconds, learned.settings.seed)
    scorer = Scorer(learned)
    scores, surprise = scorer.push(seconds)
    return np.concatenate([scores, scorer.finish()]), surprise
