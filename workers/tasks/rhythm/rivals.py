"""The rivals. Each learns from the HTM's stretches, is tuned in its folds, and gets its windows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from workers.errors import UserError
from workers.numbers import divide_up
from workers.tasks.core.cache import CachedResult, compute_once, digest
from workers.tasks.core.rivals import (
    Choice,
    FittedRival,
    Parameters,
    Rival,
    choose_best,
    find_own_rivals,
    find_stand_in,
)
from workers.tasks.core.trial import Study
from workers.tasks.rhythm.detectors import COSEN, HISTORY, MATCHER, PETRENAS, Detector
from workers.tasks.rhythm.intervals import Intervals, Past
from workers.tasks.rhythm.lessons import Calibration, Lessons
from workers.tasks.rhythm.readout import Readout
from workers.tasks.rhythm.scorer import cut_blocks
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.stretches import Place, describe_stretches, read_stretches
from workers.tasks.rhythm.truth import Truth
from workers.tasks.rhythm.windows import Windows, score_rows

BASELINES = ("matcher", "boosted_trees", "cosen", "petrenas")

_VERSION = 1  # Raise it when a change to a rival, the windows or the lessons changes a score.
_MOST_OWN_ROWS = 10_000  # A user's classifier learns from so many, so that an SVM still ends in seconds.


def _make_trees() -> Any:
    from sklearn.ensemble import HistGradientBoostingClassifier

    return HistGradientBoostingClassifier(
        max_features=0.2, max_bins=63, l2_regularization=10, early_stopping=False, random_state=0
    )


class TunedRival:
    """A detector's values and a classifier on them. The detector's grid is searched first, then the other."""

    def __init__(
        self,
        rival: Rival,
        detector: Detector,
        study: Study[RhythmSettings],
        lessons: Lessons,
        most_rows: int | None = None,
    ) -> None:
        self._rival, self._detector, self._lessons, self._most_rows = rival, detector, lessons, most_rows
        self._data = study.data
        self._recipe = {
            "rhythm": [_VERSION, rival.recipe, detector.measure.__name__, detector.grid, most_rows],
            "split": study.split.recipe,
            "stretches": describe_stretches(study.settings),
        }
        self._fixed_threshold = study.settings.threshold
        self._calibrations: dict[str, Calibration] = {}
        self._last_rows: tuple[Parameters, np.ndarray] | None = None

    @cached_property
    def arguments(self) -> Parameters:
        """The best point of the detector's grid."""
        first = self._rival.list_candidates()[0]
        return self._choose("detector", self._detector.grid, lambda point: self._calibrate(point, first))

    @cached_property
    def parameters(self) -> Parameters:
        """The best point of the classifier's grid."""
        return self._choose(
            "classifier", self._rival.list_candidates(), partial(self._calibrate, self.arguments)
        )

    @cached_property
    def calibration(self) -> Calibration:
        def compute() -> CachedResult:
            return CachedResult(asdict(self._calibrate(self.arguments, self.parameters)))

        recipe = self._recipe | {"threshold": self._fixed_threshold}
        return Calibration(**compute_once(self._data, recipe, compute).values)

    def score(self, study: Study[RhythmSettings], places: Sequence[Place]) -> np.ndarray:
        """Return the scores of these held-out stretches, one after another."""

        def compute() -> CachedResult:
            stretches = read_stretches(study.data, Truth(study.settings, study.data.entries), places)
            blocks = (rows for stretch in stretches for rows in self._stream(stretch.intervals))
            ask = partial(self._ask, self._fitted)
            scores = [score_rows(lambda own: ask(self._detector.conclude(own)), rows) for rows in blocks]
            return CachedResult(arrays={"scores": np.concatenate(scores)})

        recipe = self._recipe | {"asked": [study.data.key, digest(places)]}
        return compute_once(self._data, recipe, compute).arrays["scores"]

    def _choose(
        self, step: str, points: Sequence[Parameters], calibrate: Callable[[Parameters], Calibration]
    ) -> Parameters:
        def try_each() -> Iterator[Choice]:
            return (Choice(step, point, calibrate(point).auroc or 0.0) for point in points)

        if len(points) == 1:
            return points[0]
        return choose_best(self._data, self._recipe | {"step": step}, try_each)[step].parameters

    def _calibrate(self, arguments: Parameters, parameters: Parameters) -> Calibration:
        def score_fold(taught: np.ndarray, asked: np.ndarray) -> np.ndarray:
            return self._ask(self._fit(arguments, parameters, taught), self._make_rows(arguments)[asked])

        key = digest([arguments, parameters])
        if key not in self._calibrations:
            self._calibrations[key] = self._lessons.calibrate(score_fold)
        return self._calibrations[key]

    @cached_property
    def _fitted(self) -> FittedRival:
        return self._fit(self.arguments, self.parameters, self._lessons.mark_taught(None))

    def _fit(self, arguments: Parameters, parameters: Parameters, taught: np.ndarray) -> FittedRival:
        chosen = np.flatnonzero(taught)
        chosen = chosen[:: divide_up(len(chosen), self._most_rows or len(chosen))]
        return self._rival.fit(parameters, self._make_rows(arguments)[chosen], self._lessons.positive[chosen])

    @staticmethod
    def _ask(fitted: FittedRival, rows: np.ndarray) -> np.ndarray:
        return fitted.give_scores(rows)[:, 1] if len(fitted.classes) > 1 else np.full(len(rows), 0.5)

    def _make_rows(self, arguments: Parameters) -> np.ndarray:
        if self._last_rows is None or self._last_rows[0] != arguments:
            values = (
                self._measure(Past(HISTORY), one.intervals, arguments) for one in self._lessons.stretches
            )
            self._last_rows = arguments, self._detector.conclude(self._lessons.average(values))
        return self._last_rows[1]

    def _measure(self, past: Past, seconds: np.ndarray, arguments: Parameters) -> list[np.ndarray]:
        return [
            value[HISTORY:] for value in self._detector.measure(Intervals(past.extend(seconds)), **arguments)
        ]

    def _stream(self, seconds: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the windows' means of one recording, a block at a time."""
        past, windows = Past(HISTORY), None
        for block in cut_blocks(seconds):
            values = self._measure(past, block, self.arguments)
            windows = windows or Windows(len(values))
            yield windows.push(values, ~np.isnan(block))
        if windows:
            yield windows.finish()


def check_classifiers(settings: RhythmSettings) -> tuple[list[Rival], Rival | None, list[str]]:
    """Return the users' baselines, any classifier that takes the HTM's place, and warnings."""
    own = find_own_rivals(settings, BASELINES)
    stand_in = find_stand_in(settings, {"random_state": settings.seed}, BASELINES)
    reason = "asks for the signal, and the models of rhythm get RR intervals alone"
    named = [*(own if settings.own_baselines else []), *([stand_in] if stand_in else [])]
    for rival in named:
        if rival.wants_signal:
            raise UserError(f"The {rival.noun} '{rival.name}' {reason}. Name another.")
    warnings = [
        f"The baseline '{rival.name}' {reason}, so it is left out." for rival in own if rival.wants_signal
    ]
    return [rival for rival in own if not rival.wants_signal], stand_in, warnings


def tune_rivals(
    study: Study[RhythmSettings], lessons: Lessons
) -> tuple[dict[str, TunedRival], TunedRival | None]:
    """Return the baselines by name, and any model that takes the HTM's place."""

    def on_readout(name: str, detector: Detector) -> TunedRival:
        return TunedRival(Rival(name, Readout, {"penalty": [0.02, 0.002, 0.2]}), detector, study, lessons)

    matcher = on_readout("matcher", MATCHER)

    def on_matches(rival: Rival, most_rows: int | None = _MOST_OWN_ROWS) -> TunedRival:
        return TunedRival(rival, replace(MATCHER, grid=(matcher.arguments,)), study, lessons, most_rows)

    trees = Rival("boosted_trees", _make_trees, {"max_leaf_nodes": [6, 16], "min_samples_leaf": [20, 200]})
    built_in = [
        matcher,
        on_matches(trees, None),
        on_readout("cosen", COSEN),
        on_readout("petrenas", PETRENAS),
    ]
    own, stand_in, _ = check_classifiers(study.settings)
    rivals = dict(zip(BASELINES, built_in, strict=True)) | {rival.name: on_matches(rival) for rival in own}
    if study.settings.model in BASELINES:
        return rivals, rivals[study.settings.model]
    return rivals, on_matches(stand_in) if stand_in else None
