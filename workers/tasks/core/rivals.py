"""Rivals: the models that stand beside the HTM. Each is tuned on the choosing side, once for each input."""

import json
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from workers.baselines.registry import make_model
from workers.errors import UserError
from workers.plugins.parts import SIGNAL, Baseline
from workers.plugins.registry import find_part, list_parts
from workers.tasks.core.cache import CachedResult, compute_once
from workers.tasks.dataset import Dataset
from workers.tasks.part_settings import HTM, PartSettings, split_names

Parameters = dict[str, Any]  # JSON values


@dataclass(frozen=True)
class Choice:
    """One candidate of a rival's grid, and its score on the choosing side."""

    rival: str
    parameters: Parameters
    score: float


def choose_best(
    data: Dataset, recipe: Mapping[str, Any], try_each: Callable[[], Iterable[Choice]]
) -> dict[str, Choice]:
    """Return the best candidate of each rival that `try_each` scores. On a tie, the earlier one wins.

    The result is kept in the store, under a recipe that must hold all that the scores depend on.
    """

    def choose() -> CachedResult:
        best: dict[str, Choice] = {}
        for choice in try_each():
            if choice.rival not in best or choice.score > best[choice.rival].score:
                best[choice.rival] = choice
        return CachedResult({name: asdict(choice) for name, choice in best.items()})

    stored = compute_once(data, {"choices": recipe}, choose).values
    return {name: Choice(**choice) for name, choice in stored.items()}


@dataclass(frozen=True)
class Rival:
    """A scikit-learn classifier, and the values to choose among for its parameters."""

    name: str
    make: Callable[[], Any]  # It returns the estimator, unfitted.
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    while_choosing: Mapping[str, Any] = field(default_factory=dict)  # These make choosing quicker.
    wants_signal: bool = False  # Whether it gets (examples, leads, samples) in place of the HTM's values.
    code: Any = None  # Any JSON value that changes when `make` does.
    noun: str = "baseline"  # What messages call it.

    @property
    def recipe(self) -> list[Any]:
        """What tells this rival from any other, for the results that are kept in the store."""
        return [self.name, self.code, self.list_candidates(), self.wants_signal]

    def list_candidates(self) -> list[Parameters]:
        """The points of the grid. Without a grid there is one, which sets nothing."""
        return [_describe(point) for point in self._list_points()]

    def fit(
        self,
        parameters: Parameters,
        rows: np.ndarray,
        labels: np.ndarray,
        weights: np.ndarray | None = None,
        choosing: bool = False,
    ) -> "FittedRival":
        """Train one of the candidates."""
        point = self._list_points()[self.list_candidates().index(parameters)]
        estimator = self.make().set_params(**point, **(self.while_choosing if choosing else {}))
        return FittedRival(f"The {self.noun} '{self.name}'", estimator, rows, labels, weights)

    def settle(self, parameters: Parameters) -> "Rival":
        """Return one of the candidates, as a rival without a grid."""
        point = self._list_points()[self.list_candidates().index(parameters)]
        return replace(
            self, make=lambda: self.make().set_params(**point), grid={}, code=[self.code, parameters]
        )

    def _list_points(self) -> list[dict[str, Any]]:
        from sklearn.model_selection import ParameterGrid

        return list(ParameterGrid(dict(self.grid)))


def _describe(point: Mapping[str, Any]) -> Parameters:
    """A user's grid may hold anything, such as a function or another estimator."""

    def spell(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else getattr(value, "__name__", None) or repr(value)

    described: Parameters = json.loads(json.dumps(point, default=spell), parse_constant=str)
    return described


def find_own_rivals(settings: PartSettings, taken: Collection[str] = ()) -> list[Rival]:
    """The users' baselines that the settings name. `taken` are the names of the task's own."""
    rivals = []
    for name in split_names(settings.own_baselines):
        if name in taken:
            raise UserError(f"'{name}' is a built-in baseline. Register yours under another name.")
        if name != "none":
            part = find_part(Baseline, name)
            rivals.append(Rival(name, part.build, part.grid, {}, part.inputs == SIGNAL, part.code))
    return rivals


def find_stand_in(
    settings: PartSettings, offered: Mapping[str, Any], built_in: Collection[str] = ()
) -> Rival | None:
    """Return the classifier that `model` puts in the HTM's place. It has no grid, since a search does that.

    It gets those of the `offered` parameters that it has. The HTM, or a `built_in` baseline, gives None.
    """
    if settings.model in (HTM, *built_in):
        if settings.model_params:
            raise UserError(f"The model '{settings.model}' takes no model_params.")
        return None
    part = list_parts(Baseline).get(settings.model)
    demanded = settings.further_parameters
    if part is not None:
        demanded = part.read_changes(settings.part_settings) | demanded
    make = partial(make_model, settings.model, offered, demanded)
    make()  # This refuses an unknown model or parameter before any work is done.
    code = [part and part.code, _describe(offered), _describe(demanded)]
    wants_signal = part is not None and part.inputs == SIGNAL
    return Rival(settings.model, make, wants_signal=wants_signal, code=code, noun="model")


class FittedRival:
    """A trained estimator whose answers are checked. Its scores have a column for each of `classes`.

    Some estimators need their classes numbered from 0 without holes, and most refuse a single class. So this
    class renumbers them, and answers by itself where there is only one.
    """

    def __init__(
        self, title: str, estimator: Any, rows: np.ndarray, labels: np.ndarray, weights: np.ndarray | None
    ) -> None:
        self._title, self.estimator = title, estimator
        self.classes, renumbered = np.unique(labels, return_inverse=True)
        if len(self.classes) == 1:
            return
        options = {} if weights is None else {"sample_weight": weights}
        with (
            self._blame(f" It cannot be trained on these {len(labels)} examples."),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Only one sample available")  # LDA, of a class of one example
            estimator.fit(rows, renumbered, **options)

    def give_probabilities(self, rows: np.ndarray) -> np.ndarray:
        """An estimator that has no probabilities gives 1 to its answer."""
        if len(self.classes) == 1:
            return np.ones((len(rows), 1), np.float32)
        if hasattr(self.estimator, "predict_proba"):
            return self._check_scores(self._ask("predict_proba", rows), len(rows))
        answers = self._ask("predict", rows)
        if answers.size != len(rows):
            raise UserError(f"{self._title} gave answers of the shape {answers.shape} for {len(rows)} rows.")
        is_answer = answers.reshape(-1, 1) == np.arange(len(self.classes))
        if not is_answer.any(axis=1).all():
            raise UserError(f"{self._title} answered NaN, or a class that it was not taught.")
        return is_answer.astype(np.float32)

    def give_scores(self, rows: np.ndarray) -> np.ndarray:
        """Return the finest ranking of the classes that the estimator offers."""
        estimator = self.estimator
        scores_pairs = getattr(estimator, "decision_function_shape", None) == "ovo"
        has_decisions = hasattr(estimator, "decision_function") and not scores_pairs
        if len(self.classes) == 1 or hasattr(estimator, "predict_proba") or not has_decisions:
            return self.give_probabilities(rows)
        scores = self._ask("decision_function", rows)
        if scores.ndim == 1:  # With two classes, it is the second one's score.
            scores = np.column_stack([-scores, scores])
        return self._check_scores(scores, len(rows))

    def _ask(self, method: str, rows: np.ndarray) -> np.ndarray:
        with self._blame():
            return np.asarray(getattr(self.estimator, method)(rows), np.float32)

    def _check_scores(self, scores: np.ndarray, rows: int) -> np.ndarray:
        expected = (rows, len(self.classes))
        if scores.shape != expected:
            raise UserError(
                f"{self._title} gave scores of the shape {scores.shape}. "
                f"They should have {expected}: a row for each example, and a column for each class."
            )
        if np.isnan(scores).any():
            raise UserError(f"{self._title} gave scores that are NaN. Check its parameters and its inputs.")
        return np.nan_to_num(scores)  # This makes infinite scores finite.

    @contextmanager
    def _blame(self, remark: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".rstrip(".")
            raise UserError(f"{self._title} failed: {cause}.{remark}") from error
