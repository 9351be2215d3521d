"""The HTM of one stream."""

from itertools import pairwise

import numpy as np

from workers.files import Arrays, nest_all, unnest
from workers.htm.anomaly import AnomalyLikelihood
from workers.htm.encoders import encode_scalars
from workers.htm.engines import make_memory, make_pooler
from workers.htm.interface import Memory, Stateful
from workers.tasks.anomaly.column_usage import ColumnUsage
from workers.tasks.anomaly.encoding import encode_beats, measure_own_values, scale_deviations
from workers.tasks.anomaly.settings import AnomalySettings, describe_memory, describe_pooler


class Scorer:
    """A pooler and a temporal memory that start fresh, and learn as they score."""

    def __init__(self, settings: AnomalySettings) -> None:
        self._settings = settings
        self._pooler = make_pooler(describe_pooler(settings), settings.engine)
        self._memory: Memory | ColumnUsage
        if settings.cells:
            self._memory = make_memory(describe_memory(settings), settings.engine)
        else:
            self._memory = ColumnUsage(settings.columns)
        self._likelihood = AnomalyLikelihood(
            settings.likelihood_window, settings.likelihood_recent, settings.warmup // 2
        )

    def score(
        self,
        deviations: np.ndarray,
        intervals: np.ndarray,
        disturbed: np.ndarray,
        windows: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the share of each beat's columns that the memory did not predict, or its likelihood.

        A disturbed beat scores 0, and the HTM does not see it. Only a user's encoder needs `windows`.
        """
        settings, scores = self._settings, np.zeros(len(disturbed))
        if disturbed.all():
            return scores
        scaled = scale_deviations(settings, deviations[~disturbed])
        seen_windows = windows[~disturbed] if settings.plugin and windows is not None else None
        inputs = self.encode(deviations[~disturbed], intervals[~disturbed], seen_windows)
        # A memory that learned from every beat would soon expect those that recur, as in bigeminy.
        learns = scaled.mean(axis=1) <= settings.learn_limit
        bursts = np.empty(len(inputs))
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(learns)) + 1), len(learns)]):
            columns = self._pooler.compute(inputs[start:stop], learns[start])
            bursts[start:stop] = self._measure_surprise(columns, learns[start])
        scores[~disturbed] = self._likelihood.compute(bursts) if settings.likelihood else bursts.round(6)
        return scores

    def encode(self, deviations: np.ndarray, intervals: np.ndarray, windows: np.ndarray | None) -> np.ndarray:
        """Return the packed bits of some beats."""
        settings = self._settings
        if settings.plugin and windows is not None:
            values = measure_own_values(settings, settings.plugin, windows)
            return encode_scalars(values, -1, 1, settings.encoder_bits, settings.encoder_active)
        return encode_beats(settings, scale_deviations(settings, deviations), intervals)

    def _measure_surprise(self, columns: np.ndarray, learn: bool) -> np.ndarray:
        if isinstance(self._memory, ColumnUsage):
            return self._memory.score(columns, learn)
        return self._memory.compute(columns, learn).anomaly

    def _parts(self) -> dict[str, Stateful]:
        return {"pooler": self._pooler, "memory": self._memory, "likelihood": self._likelihood}

    def state(self) -> Arrays:
        return nest_all({name: part.state() for name, part in self._parts().items()})

    def restore(self, state: Arrays) -> None:
        for name, part in self._parts().items():
            part.restore(unnest(name, state))
