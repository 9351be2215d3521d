"""scikit-learn classifiers as detectors of abnormal beats. Unlike the HTM, they learn from labels.

They learn from the choosing side. A choosing subject is scored by a copy that has not seen them, so that
neither the grid nor a search rewards a model for remembering its training beats.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from workers.files import Arrays
from workers.numbers import divide_up
from workers.tasks.anomaly.encoding import cut_stream_signal, describe_inputs, measure_inputs
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tally import measure_pooled_auroc
from workers.tasks.core.cache import CachedResult, compute_once
from workers.tasks.core.rivals import Choice, FittedRival, Parameters, Rival, choose_best
from workers.tasks.core.split import list_positions
from workers.tasks.core.trial import Study
from workers.tasks.dataset import Dataset

_VERSION = 1  # Raise it when a change here changes a score.
_FOLDS = 4
_MOST_BEATS = 20_000  # Longer recordings are thinned evenly, so that an SVM still ends in seconds.


class BeatClassifierRival:
    def __init__(self, rival: Rival, study: Study[AnomalySettings]) -> None:
        self._rival, self._settings, self._data = rival, study.settings, study.data
        self._choosing = study.split.choosing
        self._positions = list_positions(self._choosing)
        self._recipe = {
            "detector": [_VERSION, rival.recipe],
            "split": study.split.recipe,
            "inputs": [describe_inputs(study.settings), study.settings.warmup],
        }

    @cached_property
    def chosen(self) -> Parameters:
        candidates = self._rival.list_candidates()
        if len(candidates) == 1:
            return candidates[0]
        return choose_best(self._data, self._recipe, self._try_each)[self._rival.name].parameters

    def score(self, data: Dataset, positions: Sequence[int]) -> dict[int, np.ndarray]:
        """Return the score of each detected beat, by recording. They are all of one side."""

        def compute() -> CachedResult:
            if data.key == self._data.key and list(positions) == self._positions:
                scores = self._score_in_folds(self.chosen)
            else:
                scores = self._apply(self._fit(self.chosen, self._positions), data, positions)
            return CachedResult(arrays={str(position): values for position, values in scores.items()})

        result = compute_once(self._data, self._recipe | {"asked": [data.key, positions]}, compute)
        return {position: result.arrays[str(position)] for position in positions}

    def _try_each(self) -> Iterator[Choice]:
        for parameters in self._rival.list_candidates():
            scores = self._score_in_folds(parameters)
            scored = ((at, arrays, scores[at]) for at, arrays in self._read(self._data, self._positions))
            yield Choice(self._rival.name, parameters, measure_pooled_auroc(scored, self._settings.warmup))

    def _score_in_folds(self, parameters: Parameters) -> dict[int, np.ndarray]:
        scores: dict[int, np.ndarray] = {}
        for fold in range(min(_FOLDS, len(self._choosing))):
            held_out = list_positions(self._choosing[fold::_FOLDS])
            # A lone subject has nobody else to be learned from.
            others = sorted(set(self._positions) - set(held_out)) or held_out
            scores |= self._apply(self._fit(parameters, others), self._data, held_out)
        return scores

    def _fit(self, parameters: Parameters, positions: Sequence[int]) -> FittedRival:
        step = divide_up(sum(self._data.entries[at].meta["labels"] for at in positions), _MOST_BEATS)
        rows, abnormal = [], []
        for _, arrays in self._read(self._data, positions):
            found, labelled = arrays["pairs"][~arrays["disturbed"][arrays["pairs"][:, 0]]][::step].T
            rows.append(self._measure(arrays)[found])
            abnormal.append(arrays["label_classes"][labelled] > 0)
        return self._rival.fit(parameters, np.concatenate(rows), np.concatenate(abnormal))

    def _apply(self, fitted: FittedRival, data: Dataset, positions: Sequence[int]) -> dict[int, np.ndarray]:
        scores = {}
        for position, arrays in self._read(data, positions):
            scores[position] = values = np.zeros(len(arrays["disturbed"]))
            if len(values) and len(fitted.classes) > 1:
                values[:] = fitted.give_scores(self._measure(arrays))[:, 1]
                values[arrays["disturbed"]] = min(values.min(), 0)  # As with the HTM, these raise no alert.
        return scores

    def _measure(self, arrays: Arrays) -> np.ndarray:
        if self._rival.wants_signal:
            return cut_stream_signal(arrays["windows"])
        return measure_inputs(self._settings, arrays)

    @staticmethod
    def _read(data: Dataset, positions: Sequence[int]) -> Iterator[tuple[int, Arrays]]:
        return zip(positions, data.read(positions), strict=True)
