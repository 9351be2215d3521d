"""The shards and their combiner as one identifier."""

from collections.abc import Sequence

import numpy as np

from workers.files import Arrays, nest, unnest
from workers.htm.combiner import join_codes
from workers.htm.region import Codes, Region
from workers.htm.sdr import Usage
from workers.htm.state import refuse_state
from workers.numbers import divide_up
from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import BATCH_BEATS, Batch, group_by_size
from workers.tasks.identify.encoding import Encoded, encode_batch
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.ranking import Ranking, merge_rankings
from workers.tasks.identify.sampling import count_beats, sample_subjects, set_aside
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings, describe_combiner_region
from workers.tasks.identify.shard import IdentifyShard, deal_runs
from workers.tasks.shards import Shards

PLAIN, FINAL = "plain_merge", "final"


class IdentifySwarm:
    """Call `draw_sample`, `learn` for each pass, and `fit`. After that it ranks probes and enrols people."""

    def __init__(self, settings: IdentifySettings, shards: Shards) -> None:
        self.settings, self._shards = settings, shards
        self._combiner: Region | None = None
        shards.start(IdentifyShard, [(settings, index) for index in range(settings.shards)])

    def draw_sample(self, data: Dataset, enrolment: Sequence[Sequence[BeatRange]]) -> None:
        """Choose the enrolment beats that poolers and readouts learn from."""
        random = make_random(self.settings.seed, Draw.SAMPLE)
        usable = [set_aside(ranges, self.settings.calibration_beats)[0] for ranges in enrolment]
        chosen = sample_subjects(usable, self.settings.sample_beats, random, self.settings.shards)
        sample = self._load(data, chosen)
        self._labels, self._starts = sample.labels, sample.starts
        self._shards.call("keep_sample", sample)

    def learn(self) -> None:
        self._shards.call("learn")

    def fit(self, data: Dataset, enrolment: Sequence[Sequence[BeatRange]]) -> list[Usage]:
        """Fit readouts and a fresh combiner to the poolers as they are, and enrol everyone."""
        columns, usage = zip(*self._shards.call("fit"), strict=True)
        if self.settings.combiner:
            inputs = self._join(columns)
            self._combiner = Region(describe_combiner_region(self.settings))
            order = make_random(self.settings.seed, Draw.COMBINER).permutation(len(inputs))
            if self.settings.passes:
                self._combiner.learn(inputs[order[: divide_up(len(order), 1 + self.settings.copies)]])
            self._combiner.fit(self._combiner.pool(inputs), self._labels, self._starts)
        for part in group_by_size([count_beats(ranges) for ranges in enrolment], BATCH_BEATS):
            self.enrol(self._load(data, enrolment[part]))
        return list(usage)

    def enrol(self, beats: Encoded) -> None:
        """Add whole subjects, whose labels follow on from the last one enrolled."""
        columns = self._shards.call("enrol", beats)
        if self._combiner is not None:
            self._combiner.add(Codes(self._combiner.pool(self._join(columns)), None), beats.labels)

    def remove(self, label: int) -> None:
        self._shards.call("remove", label)
        if self._combiner is not None:
            self._combiner.remove(label)

    def rank(self, batch: Batch, claims: np.ndarray) -> dict[str, Ranking]:
        """Return the plain merge of the shards' shortlists, and the final ranking after the combiner."""
        beats = encode_batch(self.settings, batch)
        parts, columns = zip(*self._shards.call("match", beats.inputs, beats.starts, claims), strict=True)
        plain = merge_rankings(parts, self.settings.shortlist)
        if self._combiner is None:
            return {PLAIN: plain, FINAL: plain}
        codes = Codes(self._combiner.pool(self._join(columns)), None)
        weight, length = self.settings.combiner_weight, plain.labels.shape[1]
        scores = weight * self._combiner.score(codes, np.hstack([plain.labels, claims]))
        scores += (1 - weight) * np.hstack([plain.scores, plain.claimed])
        final = Ranking(plain.labels, scores[:, :length], scores[:, length:])
        return {PLAIN: plain, FINAL: merge_rankings([final], length)}

    def state(self) -> Arrays:
        state = {} if self._combiner is None else nest("combiner", self._combiner.state())
        for index, shard_state in enumerate(self._shards.call("state")):
            state |= nest(f"shard{index}", shard_state)
        return state

    def restore(self, state: Arrays, subjects: int) -> None:
        states = [(unnest(f"shard{index}", state), subjects) for index in range(self.settings.shards)]
        known = np.sort(np.concatenate(self._shards.scatter("restore", states)))
        if not np.array_equal(known, np.arange(subjects)):
            raise refuse_state("its shards do not know each subject once")
        if self.settings.combiner:
            self._combiner = Region(describe_combiner_region(self.settings))
            self._combiner.restore(unnest("combiner", state))
            if len(self._combiner) != subjects:
                raise refuse_state("its combiner does not know every subject")

    def _load(self, data: Dataset, subjects: Sequence[Sequence[BeatRange]]) -> Encoded:
        dealt = deal_runs(subjects, self.settings.shards)
        return Encoded.join(self._shards.scatter("load", [(data, ranges) for ranges in dealt]))

    def _join(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        settings = self.settings
        return join_codes(columns, settings.output_columns, 1 if settings.top_columns else settings.groups)
