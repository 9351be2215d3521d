"""A stream's HTM that keeps what it saw: each beat's active columns, and which of them it had predicted."""

import numpy as np

from workers.ecg.streaming.intervals import measure_intervals
from workers.ecg.streaming.stream import measure_signal
from workers.tasks.anomaly.column_usage import ColumnUsage
from workers.tasks.anomaly.scorer import Scorer
from workers.tasks.anomaly.settings import AnomalySettings, describe_pooler
from workers.tasks.core.codes import RecordingCodes, join_columns


class TracingScorer(Scorer):
    """Its traces have a row for each beat that is not disturbed."""

    def __init__(self, settings: AnomalySettings) -> None:
        super().__init__(settings)
        width = describe_pooler(settings).active
        self._columns, self._predicted = [np.empty((0, width), np.int32)], [np.empty((0, width), bool)]

    @property
    def columns(self) -> np.ndarray:
        return np.concatenate(self._columns)

    @property
    def predicted(self) -> np.ndarray:
        """It has no rows if there is no temporal memory."""
        return np.concatenate(self._predicted)

    def _measure_surprise(self, columns: np.ndarray, learn: bool) -> np.ndarray:
        self._columns.append(columns)
        if isinstance(self._memory, ColumnUsage):
            return self._memory.score(columns, learn)
        output = self._memory.compute(columns, learn)
        self._predicted.append(output.predicted_cells >= 0)
        return output.anomaly


def trace_codes(settings: AnomalySettings, signal: np.ndarray, fs: float) -> RecordingCodes:
    scorer, times = TracingScorer(settings), []
    for measured in measure_signal(signal, fs, settings.signal_checks):
        beats = measured.beats
        disturbed = beats.disturbed | measured.noisy
        scorer.score(measured.deviations, measure_intervals(measured.marks), disturbed, beats.windows)
        times.append(beats.seconds[~disturbed])
    return RecordingCodes(np.concatenate(times), join_columns([scorer.columns], [settings.columns]))
