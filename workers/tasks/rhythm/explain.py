"""Looking inside the HTM of `rhythm`: its memories, and the combiner's pooler."""

from functools import cached_property
from typing import Any

import numpy as np

from workers.errors import UserError
from workers.htm.sdr import unpack
from workers.tasks.core.codes import join_columns
from workers.tasks.core.explanation import (
    Code,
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
from workers.tasks.core.trial import Study
from workers.tasks.rhythm.combiner import Combiner
from workers.tasks.rhythm.lessons import Lessons
from workers.tasks.rhythm.metrics import ScoredBeats
from workers.tasks.rhythm.scorer import score_intervals
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.stretches import place_scored, read_stretches
from workers.tasks.rhythm.swarm import Swarm
from workers.tasks.rhythm.tracing import trace_intervals
from workers.tasks.rhythm.truth import NEGATIVE, POSITIVE, Truth
from workers.tasks.shards import LocalShards

_MOST_STRETCHES = 20  # The beats of a class that an example is compared with come from so many.


class RhythmExplainer(Explainer):
    def __init__(self, task: Any, study: Study[RhythmSettings]) -> None:
        self._settings, self._data = settings, data = study.settings, study.data
        if settings.shuffle:
            raise UserError("With shuffle=true the beats are out of order, so they cannot be followed.")
        self._lessons, self._truth = Lessons(study), Truth(settings, data.entries)
        swarm = Swarm(study, self._lessons, LocalShards())
        self._learned, self._threshold = swarm.learned, swarm.calibration.threshold
        places = place_scored(settings, data, study.split.held_out, quick=False)
        self._places = {place.position: place for place in places}
        self.labels = ("other", "+".join(settings.positive_rhythms))
        beats = ScoredBeats.read(data, self._truth, places)
        self.predictions = found = beats.attach(swarm.score(study, places), self._threshold)
        self.wrongness = np.where(found.truth, -1, 1) * (found.scores - self._threshold)

    def look(self, row: int) -> Insight:
        found, settings = self.predictions, self._settings
        (whole,) = read_stretches(self._data, self._truth, [self._places[int(found.recordings[row])]])
        step = int(np.searchsorted(whole.times, found.times[row]))
        shown = surround(step, len(whole.times))
        trace = trace_intervals(self._learned, whole.intervals[: shown.stop])
        memory = MemorySteps(
            whole.times[shown],
            trace.active[shown],
            trace.predicted[shown],
            settings.columns * len(settings.views),
            f"Column, upwards:\n{', '.join(settings.views)}",
            score_intervals(self._learned, whole.intervals)[0][shown],
            self._threshold,
            self.labels[1],
            whole.truth[shown] == POSITIVE,
        )
        encoding = code = None
        if combiner := self._learned.combiner:
            truth = int(found.truth[row])
            roles = name_roles(truth, int(found.answers[row]), 1 - truth)
            encoding, code = self._show_combiner(combiner, trace.packed[[step]], roles)
        return Insight(encoding, code, memory if settings.views else None)

    def _show_combiner(
        self, combiner: Combiner, packed: np.ndarray, roles: dict[int, str]
    ) -> tuple[Encoding, Code]:
        pooler, config = combiner.pooler, combiner.pooler.config
        references = {(self.labels[label], role): self._references[label] for label, role in roles.items()}

        def spread(inputs: np.ndarray) -> np.ndarray:
            return unpack(inputs, config.input_shape[0]).reshape(len(inputs), -1, 1, config.field_step)

        def pool(inputs: np.ndarray) -> Any:
            return join_columns([pooler.compute(inputs, learn=False)], [combiner.columns])

        (bits,) = spread(packed)
        encoding = Encoding(
            bits,
            "Input of the combiner: intervals, then surprises",
            share_responses(count_responses(config, pooler.state(), packed)).reshape(bits.shape),
            typical={name: find_typical_levels(spread(inputs)) for (name, _), inputs in references.items()},
        )
        codes = {key: pool(inputs) for key, inputs in references.items()}
        return encoding, compare_code(pool(packed), codes, "training beats")

    @cached_property
    def _references(self) -> list[np.ndarray]:
        """The combiner's inputs for some training beats of each of `labels`."""
        references = []
        for kind in (NEGATIVE, POSITIVE):
            having = [one for one in self._lessons.stretches if not one.altered and (one.truth == kind).any()]
            inputs = [
                trace_intervals(self._learned, one.intervals).packed[one.truth == kind]
                for one in having[:: len(having) // _MOST_STRETCHES + 1]
            ]
            references.append(np.ascontiguousarray(thin_references(np.concatenate(inputs))))
        return references


open_explainer = RhythmExplainer
