"""Looking inside the HTM of `identify`."""

import math
from typing import Any, cast

import numpy as np

from workers.ecg.beats.cut import BEFORE, RATE, WIDTH
from workers.files import unnest
from workers.htm.sdr import unpack
from workers.tasks.core.explanation import (
    Encoding,
    Explainer,
    Insight,
    MemorySteps,
    compare_code,
    count_responses,
    find_typical_levels,
    name_roles,
    share_responses,
    surround,
    thin_references,
)
from workers.tasks.core.predictions import Predictions
from workers.tasks.core.trial import Study
from workers.tasks.identify.beats import list_times
from workers.tasks.identify.protocols import BeatRange, IdentifySplit
from workers.tasks.identify.regions import describe_shard_regions
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.swarm import FINAL, IdentifySwarm
from workers.tasks.identify.views import PROJECTED_BITS, WAVEFORM, Encoded, list_views
from workers.tasks.interface import Trial

_BEAT_MS = (-1000 * BEFORE / RATE, 1000 * (WIDTH - BEFORE) / RATE)


class IdentifyExplainer(Explainer):
    def __init__(self, task: Any, study: Study[IdentifySettings]) -> None:
        self._settings, self._data = settings, data = study.settings, study.data
        self._split = split = cast(IdentifySplit, study.split)
        self._swarm: IdentifySwarm = task.train(study, [], Trial()).htm.swarm
        self._views = list_views(settings)
        # The bits that are shown are those of a view that runs along the beat, if there is one.
        self._view = next((at for at, view in enumerate(self._views) if not view.discriminant), 0)

        is_held_out = split.is_held_out
        self._probes = [span for span in split.probes if is_held_out[span.label]]
        tally = self._swarm.tally(data, self._probes, len(split.names))[FINAL]
        times = list_times(settings, data, self._probes)
        self._firsts = np.cumsum([0, *map(len, times)])
        recordings = np.repeat([span.position for span in self._probes], np.diff(self._firsts))
        self.labels = split.names
        self.predictions = Predictions(
            recordings, np.concatenate(times), tally.labels, tally.answers, tally.answer_scores
        )
        lead = tally.answer_scores - tally.claimed[:, 0]  # The first claim is the true one.
        self.wrongness = np.where(tally.answers == tally.labels, -tally.answer_scores, lead)

    def look(self, row: int) -> Insight:
        found, number = self.predictions, int(np.searchsorted(self._firsts, row, "right")) - 1
        rows, place = slice(*self._firsts[number : number + 2]), row - self._firsts[number]
        probes = self._load([self._probes[number]])
        no_claims = np.empty((len(probes.labels), 0), np.int32)
        runner_up = self._swarm.rank(probes, no_claims)[FINAL].labels[place, :2][-1]
        references = {
            (self.labels[label], role): self._load(self._split.enrolment[label], thinned=True)
            for label, role in name_roles(
                int(found.truth[row]), int(found.answers[row]), int(runner_up)
            ).items()
        }
        codes = {key: self._swarm.find_codes(beats) for key, beats in references.items()}
        return Insight(
            self._show_bits(probes, place, {name: beats for (name, _), beats in references.items()}),
            compare_code(self._swarm.find_codes(probes)[[place]], codes, "enrolled beats"),
            self._show_memory(probes, place, found.times[rows]),
        )

    def _load(self, ranges: list[BeatRange], thinned: bool = False) -> Encoded:
        beats = self._swarm.load_probes(self._data, ranges)
        rows = thin_references(np.arange(len(beats.labels))) if thinned else slice(None)
        return Encoded(tuple(inputs[rows] for inputs in beats.inputs), beats.labels[rows], beats.starts[rows])

    def _show_bits(self, probes: Encoded, place: int, references: dict[str, Encoded]) -> Encoding:
        settings, view = self._settings, self._views[self._view]
        configs = [
            describe_shard_regions(settings, index)[self._view].poolers[0] for index in range(settings.shards)
        ]
        size = math.prod(configs[0].input_shape)
        step, levels = (
            (PROJECTED_BITS,) * 2 if view.discriminant else (configs[0].field_step, settings.encoder_bits)
        )
        shape = (size // step, step // levels, levels)

        def spread(beats: Encoded) -> np.ndarray:
            return unpack(beats.inputs[self._view], size).reshape(-1, *shape)

        responses = None
        if settings.pooler:
            state, packed = self._swarm.state(), probes.inputs[self._view][[place]]
            region = f"view{self._view}/" if self._view else ""
            counts = [
                count_responses(config, unnest(f"shard{index}/{region}pooler0", state), packed)
                for index, config in enumerate(configs)
            ]
            responses = share_responses(np.sum(counts, axis=0)).reshape(shape)
        is_wave = view is WAVEFORM and settings.encoder in ("scalar", "image")
        return Encoding(
            spread(probes)[place],
            "Time from the R peak (ms)" if is_wave else f"Value of the view {view.name}",
            responses,
            ends=_BEAT_MS if is_wave else None,
            typical={name: find_typical_levels(spread(beats)) for name, beats in references.items()},
        )

    def _show_memory(self, probes: Encoded, place: int, times: np.ndarray) -> MemorySteps | None:
        """The first shard's memory stands for all."""
        cells, shown = self._swarm.recall(probes)[self._view].cells, surround(place, len(times))
        if cells is None:
            return None
        # A column's last number means that it burst.
        columns, cell = np.divmod(cells[shown], self._settings.cells + 1)
        width = describe_shard_regions(self._settings, 0)[self._view].columns
        return MemorySteps(
            times[shown], columns, cell < self._settings.cells, width, "Column of the first shard"
        )


open_explainer = IdentifyExplainer
