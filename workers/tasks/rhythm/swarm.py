"""Training the HTM on what its shards' memories felt, and letting the shards score held-out subjects."""

from collections.abc import Sequence

import numpy as np

from workers.numbers import divide_up
from workers.tasks.core.codes import measure_codes
from workers.tasks.core.pooler_settings import average_usage
from workers.tasks.core.split import Subjects
from workers.tasks.core.trial import Study
from workers.tasks.rhythm.combiner import Combiner, encode_beats
from workers.tasks.rhythm.intervals import PAST, Past
from workers.tasks.rhythm.lessons import Lessons
from workers.tasks.rhythm.scorer import Learned, merge_plainly
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.shard import RhythmShard, order_intervals
from workers.tasks.rhythm.stretches import Place
from workers.tasks.rhythm.windows import join_windows
from workers.tasks.shards import Shards

_POOLER_BEATS = 10_000  # The combiner's pooler learns from about so many.


class Swarm:
    """The trained HTM. `calibration` comes from folds in which no subject's own labels were learned."""

    def __init__(self, study: Study[RhythmSettings], lessons: Lessons, shards: Shards) -> None:
        self._shards, self._lessons = shards, lessons
        self._count = min(study.settings.shards, len(study.split.choosing))
        self.learned = Learned(study.settings)
        self.usage: dict[str, float] | None = None
        with study.timing("memories"):
            shards.start(RhythmShard, [(study.settings,)] * self._count)
            surprises = self._gather_surprises(study)
        with study.timing("combiner"):
            self._train(study.settings, surprises)

    def score(self, study: Study[RhythmSettings], places: Sequence[Place]) -> np.ndarray:
        """Return the scores of these held-out stretches, one after another."""
        shard_of = {
            position: shard
            for shard, subjects in enumerate(self._deal(study.split.held_out))
            for subject in subjects
            for position in subject.positions
        }
        dealt = [[one for one in places if shard_of[one.position] == shard] for shard in range(self._count)]
        state = self.learned.state()
        with study.timing("stream"):
            results = self._shards.scatter("score", [(state, study.data, own) for own in dealt])
        in_turn = [iter(scores) for scores in results]
        return np.concatenate([next(in_turn[shard_of[place.position]]) for place in places])

    def _deal(self, subjects: Subjects) -> list[Subjects]:
        return [subjects[shard :: self._count] for shard in range(self._count)]

    def _gather_surprises(self, study: Study[RhythmSettings]) -> list[list[np.ndarray]]:
        """Return for each lesson each memory's surprise, after its past."""
        if not study.settings.views:
            return [[] for _ in self._lessons.stretches]
        # A search's trials have memories of their own, which are not worth keeping.
        arguments = [(study.data, own, not study.quick) for own in self._deal(study.split.choosing)]
        results = self._shards.scatter("feel", arguments)
        surprises = []
        for place, stretches in enumerate(self._lessons.by_subject):
            turn, shard = divmod(place, self._count)
            ends = np.cumsum([len(stretch.times) for stretch in stretches])
            for felt in np.split(results[shard][turn], ends[:-1], axis=1):
                surprises.append([Past(PAST).extend(row) for row in felt])
        return surprises

    def _train(self, settings: RhythmSettings, surprises: list[list[np.ndarray]]) -> None:
        lessons, combiner, readout = self._lessons, self.learned.combiner, self.learned.readout
        intervals = (order_intervals(settings, stretch) for stretch in lessons.stretches)
        described = lessons.average([value[PAST:] for value in one.describe()] for one in intervals)
        if combiner:
            codes = self._pool(combiner, settings, surprises)
            sample = lessons.keep_usable(lessons.thin(codes))
            self.usage = average_usage([measure_codes(sample, combiner.columns, lessons.positive)])

        def fit(taught: np.ndarray) -> np.ndarray:
            """Learn from some rows, and return all as the readout now gets them."""
            if combiner:
                combiner.fit_columns(sample[taught], lessons.positive[taught])
                merged = lessons.average(map(combiner.weigh_codes, codes))
            else:
                merged = lessons.average(map(merge_plainly, surprises))
            rows = join_windows(described, merged)
            readout.fit(rows[taught], lessons.positive[taught])
            return rows

        self.calibration = lessons.calibrate(
            lambda taught, asked: readout.give_probability(fit(taught)[asked])
        )
        fit(lessons.mark_taught(None))

    def _pool(
        self, combiner: Combiner, settings: RhythmSettings, surprises: list[list[np.ndarray]]
    ) -> list[np.ndarray]:
        """Let the pooler learn, which takes no labels. Return the active columns of every lesson."""
        inputs = [
            encode_beats(order_intervals(settings, stretch), own, len(stretch.times))
            for stretch, own in zip(self._lessons.stretches, surprises, strict=True)
        ]
        every = divide_up(sum(map(len, inputs)), _POOLER_BEATS)
        sample = np.concatenate([packed[::every] for packed in inputs])
        combiner.pooler.compute(np.random.default_rng(settings.seed).permutation(sample), learn=True)
        smallest = np.min_scalar_type(-combiner.columns)
        return [combiner.pooler.compute(packed, learn=False).astype(smallest) for packed in inputs]
