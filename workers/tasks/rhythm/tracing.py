"""What the memories and the combiner make of each beat of a recording."""

from dataclasses import dataclass

import numpy as np

from workers.errors import UserError
from workers.tasks.core.codes import RecordingCodes, join_columns
from workers.tasks.rhythm.combiner import encode_beats
from workers.tasks.rhythm.intervals import PAST, Intervals, Past
from workers.tasks.rhythm.memories import Memories, see
from workers.tasks.rhythm.scorer import Learned


@dataclass(frozen=True)
class Trace:
    """Each array has a row for each beat."""

    active: np.ndarray  # The memories' active columns, numbered on from one memory to the next. -1 pads.
    predicted: np.ndarray  # Whether each of those was predicted.
    packed: np.ndarray  # The combiner's input.


def trace_intervals(learned: Learned, seconds: np.ndarray) -> Trace:
    settings, known = learned.settings, ~np.isnan(seconds)
    intervals = Intervals(Past(PAST).extend(seconds))
    active, predicted = [np.empty((len(known), 0), np.int32)], [np.empty((len(known), 0), bool)]
    surprises = []
    for place, (view, memory) in enumerate(Memories(settings).by_view.items()):
        columns, output = memory.step(see(view, intervals, known))
        active.append(np.where(columns < 0, -1, columns + place * settings.columns))
        predicted.append(output.predicted_cells >= 0)
        surprises.append(Past(PAST).extend(np.where(known, output.anomaly, np.nan)))
    return Trace(np.hstack(active), np.hstack(predicted), encode_beats(intervals, surprises, len(known)))


def trace_codes(learned: Learned, times: np.ndarray, seconds: np.ndarray) -> RecordingCodes:
    """The codes are those of the combiner's pooler."""
    if learned.combiner is None:
        raise UserError("This model has no combiner, and so no pooler that gives codes.")
    codes = learned.combiner.pooler.compute(trace_intervals(learned, seconds).packed, learn=False)
    return RecordingCodes(times, join_columns([codes], [learned.combiner.columns]))
