"""Reading and encoding a shard's beats. A warm actor remembers the results for the trials that follow."""

import hashlib
import json
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from workers.tasks.core.encoders import describe_encoder
from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import BATCH_BEATS, Batch, add_copies, group_by_size, load_batch
from workers.tasks.identify.discriminants import SubjectSums, ViewProjection
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.sampling import count_beats
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.views import BeatValues, Encoded, encode_batch, list_plugins, list_views

_MOST_BYTES = 192 * 2**20  # that one process remembers
# A larger data set would push its own beats out before the next trial asks for them.
_MOST_BEATS_PER_SHARD = 20_000

T = TypeVar("T")

# The least recently used entry comes first. Each holds a result and its size in bytes.
_remembered: OrderedDict[tuple[Any, ...], tuple[Any, int]] = OrderedDict()


def is_worth_remembering(settings: IdentifySettings, data: Dataset) -> bool:
    return sum(entry.meta["beats"] for entry in data.entries) <= _MOST_BEATS_PER_SHARD * settings.shards


class BeatReader:
    def __init__(self, settings: IdentifySettings, remember: bool) -> None:
        self._settings, self._remembers = settings, remember
        self._projections: Mapping[str, ViewProjection] = {}
        names = {
            *settings.headings["Beats"],
            *settings.headings["Encoder"],
            "views",
            "seed",
            "portable_rounding",
        }
        plugins = [describe_encoder(settings, plugin) for plugin in list_plugins(settings)]
        # This holds all that a result depends on, besides the beats that were asked for.
        self._recipe = json.dumps([settings.model_dump(include=names), plugins])

    def use_projections(self, projections: Mapping[str, ViewProjection]) -> None:
        self._projections = projections
        digest = hashlib.sha256(self._recipe.encode())
        for projection in projections.values():
            for array in projection.state().values():
                digest.update(array.tobytes())
        self._recipe = digest.hexdigest()

    def encode(self, data: Dataset, ranges: Sequence[BeatRange], copies: bool) -> Encoded:
        """Encode these beats in every view, followed by their distorted copies if asked for."""

        def compute() -> tuple[Encoded, int]:
            encoded = encode_batch(self._settings, self._projections, self._load(data, ranges, copies))
            return encoded, sum(inputs.nbytes for inputs in encoded.inputs)

        return self._recall(("encoded", data.key, tuple(ranges), copies), compute)

    def measure_spreads(
        self, data: Dataset, subjects: Sequence[Sequence[BeatRange]], singles: int
    ) -> tuple[dict[str, SubjectSums], int]:
        """Sum these subjects up for each discriminant view. Also count their beats, less one per subject.

        So many `singles` among the beats count as further subjects, with one beat each.
        """
        views = [view for view in list_views(self._settings) if view.discriminant]

        def compute() -> tuple[tuple[dict[str, SubjectSums], int], int]:
            parts: dict[str, list[SubjectSums]] = {view.name: [] for view in views}
            rows = 0
            for part in group_by_size([count_beats(ranges) for ranges in subjects], BATCH_BEATS):
                batch = self._load(data, [span for ranges in subjects[part] for span in ranges], copies=True)
                values, order = BeatValues(self._settings, batch), np.argsort(batch.labels, kind="stable")
                starts = np.unique(batch.labels[order], return_index=True)[1]
                rows += len(order) // (1 + self._settings.copies)
                for view in views:
                    examples = view.flatten(values)[order]
                    parts[view.name].append(SubjectSums.measure(examples, starts))
                    if singles and part.start == 0:
                        chosen = np.linspace(0, len(order) - 1, singles).astype(int)
                        parts[view.name].append(SubjectSums.measure(examples[chosen], np.arange(singles)))
            spreads = {name: SubjectSums.add_up(of_view) for name, of_view in parts.items()}
            return (spreads, rows - len(subjects)), sum(
                one.root.nbytes + one.means.nbytes for one in spreads.values()
            )

        return self._recall(("spreads", data.key, tuple(map(tuple, subjects)), singles), compute)

    def _load(self, data: Dataset, ranges: Sequence[BeatRange], copies: bool) -> Batch:
        settings, batch = self._settings, load_batch(self._settings, data, ranges)
        if settings.shuffle:
            # Each range has its own random order, so that it is the same whichever shard reads it.
            parts = np.split(batch.waves, np.flatnonzero(batch.starts)[1:])
            shuffled = [
                make_random(settings.seed, Draw.SHUFFLE, span.position).permutation(part)
                for span, part in zip(ranges, parts, strict=True)
            ]
            batch = replace(batch, waves=np.concatenate(shuffled))
        if not copies:
            return batch
        return add_copies(settings, batch, make_random(settings.seed, Draw.COPIES, ranges[0].position))

    def _recall(self, request: tuple[Any, ...], compute: Callable[[], tuple[T, int]]) -> T:
        if not self._remembers:
            return compute()[0]
        key = (self._recipe, *request)
        entry: tuple[T, int] = _remembered.pop(key) if key in _remembered else compute()
        _remembered[key] = entry
        total = sum(size for _, size in _remembered.values())
        while total > _MOST_BYTES:
            total -= _remembered.popitem(last=False)[1][1]
        return entry[0]
