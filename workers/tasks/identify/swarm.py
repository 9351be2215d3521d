"""The shards and their combiner as one identifier."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from workers.files import Arrays, nest, unnest
from workers.htm.region import Codes
from workers.htm.sdr import Usage
from workers.htm.state import refuse_state
from workers.numbers import divide_up
from workers.tasks.core.codes import join_columns
from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import BATCH_BEATS, Batch, group_by_size
from workers.tasks.identify.combiner import Combiner
from workers.tasks.identify.discriminants import ViewProjection
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.ranking import Ranking, merge_rankings
from workers.tasks.identify.regions import describe_shard_regions
from workers.tasks.identify.sampling import count_beats, sample_subjects, set_aside
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.shard import IdentifyShard, deal_runs
from workers.tasks.identify.tally import ProbeTally, tally_batches
from workers.tasks.identify.views import Encoded, encode_batch, invent_beat, list_views
from workers.tasks.shards import Shards

PLAIN, FINAL = "plain_merge", "final"

Enrolment = Sequence[Sequence[BeatRange]]  # the beats of each subject


class IdentifySwarm:
    """Call `draw_sample`, `learn` for each pass, `fit` and `enrol_cohort`. After that it ranks probes."""

    def __init__(self, settings: IdentifySettings, shards: Shards, remember: bool = False) -> None:
        """With `remember`, the shards' processes keep the encoded beats for later trials."""
        self.settings, self._shards = settings, shards
        self._projections: dict[str, ViewProjection] = {}
        self._combiner: Combiner | None = None
        self._shards_combine = False  # whether each shard has a copy of the combiner's pooler
        shards.start(IdentifyShard, [(settings, index, remember) for index in range(settings.shards)])

    def draw_sample(self, data: Dataset, enrolment: Enrolment) -> None:
        """Learn the views' projections, and choose the beats that poolers and readouts learn from."""
        settings = self.settings
        usable = [set_aside(ranges, settings.calibration_beats)[0] for ranges in enrolment]
        if any(view.discriminant for view in list_views(settings)):
            self._learn_projections(data, usable)
        random = make_random(settings.seed, Draw.SAMPLE)
        chosen = sample_subjects(usable, settings.sample_beats, random, settings.shards)
        sample = self._load(data, chosen, copies=True)
        self._labels, self._starts = sample.labels, sample.starts
        self._shards.call("keep_sample", sample)

    def learn(self) -> None:
        self._shards.call("learn")

    def fit(self) -> list[Usage]:
        """Fit readouts and a fresh combiner to the poolers as they are. Nobody is enrolled afterwards."""
        columns, usage = zip(*self._shards.call("fit"), strict=True)
        if self.settings.combiner:
            self._combiner = Combiner(self.settings)
            self._combiner.fit(_chain(columns), self._labels, self._starts)
            self._shards.call("keep_combiner", self._combiner.region.state())
            self._shards_combine = True
        return [of_view for of_shard in usage for of_view in of_shard]

    def enrol_cohort(self, data: Dataset, enrolment: Enrolment) -> None:
        """Replace the gallery by these subjects. Nothing is learned from them but their templates."""
        self._shards.call("clear")
        if self._combiner:
            self._combiner.region.clear()
        for part in group_by_size([count_beats(ranges) for ranges in enrolment], BATCH_BEATS):
            self.enrol(self._load(data, enrolment[part], self.settings.enrol_copies))

    def enrol(self, beats: Encoded) -> None:
        """Add whole subjects, whose labels follow on from the last one enrolled."""
        columns = self._shards.call("enrol", beats)
        if self._combiner:
            self._combiner.region.add(self._combine(self._combiner, _chain(columns)), beats.labels)

    def remove(self, label: int) -> None:
        self._shards.call("remove", label)
        if self._combiner:
            self._combiner.region.remove(label)

    def encode(self, batch: Batch) -> Encoded:
        """Encode beats that are not in the store."""
        return encode_batch(self.settings, self._projections, batch)

    def load_probes(self, data: Dataset, ranges: Sequence[BeatRange]) -> Encoded:
        """Let each shard read and encode a part of these beats. Their order is kept."""
        parts = [(data, ranges[part], False) for part in self._share_out(len(ranges))]
        return Encoded.join(self._shards.scatter("encode", parts))

    def tally(self, data: Dataset, ranges: Sequence[BeatRange], gallery: int) -> dict[str, ProbeTally]:
        """Rank these probes a batch at a time, and keep what the metrics need."""
        parts = group_by_size([span.stop - span.start for span in ranges], BATCH_BEATS)
        batches = (self.load_probes(data, ranges[part]) for part in parts)
        return tally_batches(self.settings, batches, gallery, self.rank)

    def rank(self, beats: Encoded, claims: np.ndarray) -> dict[str, Ranking]:
        """Return the plain merge of the shards' shortlists, and the final ranking after the combiner."""
        parts, columns = zip(*self._shards.call("match", beats, claims), strict=True)
        plain = merge_rankings(parts, self.settings.shortlist)
        if self._combiner is None:
            return {PLAIN: plain, FINAL: plain}
        codes = self._combine(self._combiner, _chain(columns))
        weight, length = self.settings.combiner_weight, plain.labels.shape[1]
        scores = weight * self._combiner.region.score(codes, np.hstack([plain.labels, claims]))
        scores += (1 - weight) * np.hstack([plain.scores, plain.claimed])
        final = Ranking(plain.labels, scores[:, :length], scores[:, length:])
        return {PLAIN: plain, FINAL: merge_rankings([final], length)}

    def recall(self, beats: Encoded) -> list[Codes]:
        """Return the codes of each view of the first shard, then those of the second, and so on."""
        return [of_view for of_shard in self._shards.call("recall", beats) for of_view in of_shard]

    def find_codes(self, beats: Encoded) -> Any:
        """Return the active columns of `recall` side by side, as `join_columns` does."""
        widths = [region.columns for region in describe_shard_regions(self.settings, 0)]
        return join_columns([codes.columns for codes in self.recall(beats)], widths * self.settings.shards)

    def state(self) -> Arrays:
        state = nest("combiner", self._combiner.region.state()) if self._combiner else {}
        for place, projection in enumerate(self._projections.values()):
            state |= nest(f"projection{place}", projection.state())
        for index, shard_state in enumerate(self._shards.call("state")):
            state |= nest(f"shard{index}", shard_state)
        return state

    def restore(self, state: Arrays, subjects: int) -> None:
        """Continue from `state()`, to `encode`, `enrol`, `remove` and `rank` in this process."""
        settings = self.settings
        for place, view in enumerate(view for view in list_views(settings) if view.discriminant):
            inputs = view.flatten(invent_beat(settings)).shape[1]
            arrays = unnest(f"projection{place}", state)
            self._projections[view.name] = ViewProjection.restore(settings, arrays, inputs)
        states = [(unnest(f"shard{index}", state), subjects) for index in range(settings.shards)]
        known = np.sort(np.concatenate(self._shards.scatter("restore", states)))
        if not np.array_equal(known, np.arange(subjects)):
            raise refuse_state("its shards do not know each subject once")
        if settings.combiner:
            self._combiner = Combiner(settings)
            self._combiner.region.restore(unnest("combiner", state))
            if len(self._combiner.region) != subjects:
                raise refuse_state("its combiner does not know every subject")

    def _learn_projections(self, data: Dataset, enrolment: Enrolment) -> None:
        settings, count = self.settings, self.settings.shards
        chosen = sample_subjects(
            enrolment, settings.view_beats, make_random(settings.seed, Draw.DISCRIMINANT)
        )
        # A few subjects differ in only a few directions, which would not tell apart people enrolled later.
        # Single beats then supply the other directions.
        singles = divide_up(max(settings.view_rank + 1 - len(chosen), 0), count)
        dealt = [[ranges for ranges in chosen if ranges[0].label % count == index] for index in range(count)]
        results = self._shards.scatter("measure_spreads", [(data, subjects, singles) for subjects in dealt])
        spreads, beats = zip(*filter(None, results), strict=True)
        self._projections = {
            name: ViewProjection.fit(settings, [of_shard[name] for of_shard in spreads], sum(beats))
            for name in spreads[0]
        }
        self._shards.call("use_projections", self._projections)

    def _load(self, data: Dataset, subjects: Enrolment, copies: bool) -> Encoded:
        """Let each shard read and encode its own subjects among these, and perhaps their distorted copies."""
        dealt = deal_runs(subjects, self.settings.shards)
        return Encoded.join(self._shards.scatter("encode", [(data, ranges, copies) for ranges in dealt]))

    def _combine(self, combiner: Combiner, columns: Sequence[np.ndarray]) -> Codes:
        if not self._shards_combine:
            return combiner.encode(columns)
        parts = [([active[rows] for active in columns],) for rows in self._share_out(len(columns[0]))]
        return Codes.join(self._shards.scatter("combine", parts))

    def _share_out(self, count: int) -> Iterator[slice]:
        """Cut so many things into a slice for each shard."""
        shards = self.settings.shards
        return (slice(*edges) for edges in pairwise(count * index // shards for index in range(shards + 1)))


def _chain(columns: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    return [of_view for of_shard in columns for of_view in of_shard]
