"""The models that stand beside every score. Their choices and counts are kept in the store.

A fixed baseline always has the same sample, features and parameters. A tuned one, and one that a user
registered, has the inputs of the trial. None depends on `seed`, so trials with the same inputs share them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from workers.baselines.registry import make_model
from workers.errors import UserError
from workers.files import Arrays
from workers.tasks.common.kept import Kept, compute_once
from workers.tasks.common.supervised.learners import EstimatorLearner
from workers.tasks.common.supervised.pipeline import Classifier, Pipeline, TrainingSample
from workers.tasks.common.supervised.settings import FOLD_SETTINGS, SPLIT_SETTINGS
from workers.tasks.common.supervised.splits import TEST
from workers.tasks.common.supervised.tuning import TUNED, choose_parameters

VERSION = 1  # Raise it when a change of code changes what a baseline answers.


@dataclass(frozen=True)
class BaselineCounts:
    counts: Arrays  # as `Pipeline.tally` gives them
    chosen: dict[str, Any] | None = None  # the parameters of a tuned baseline


class Baselines:
    """A baseline is trained only if the store lacks its counts, and then once for both test sides."""

    def __init__(self, pipeline: Pipeline[Any], fixed: Sequence[str]) -> None:
        self._fixed = fixed
        self._registered = {
            part.name: part for part in pipeline.settings.find_own_baselines([*fixed, *TUNED])
        }
        self._plain = _inherit(pipeline, (*SPLIT_SETTINGS, *pipeline.scoring_settings))
        self._alike = _inherit(pipeline, (*_list_settings(pipeline), *pipeline.tally_settings))
        self._draw_sample: Callable[[Pipeline[Any]], TrainingSample] = cache(Pipeline.draw_sample)
        self._train = cache(self._train_anew)
        self._choose = cache(self._choose_once)

    def count(self, tested: Pipeline[Any]) -> dict[str, BaselineCounts]:
        """Return each baseline's counts on the test side of this pipeline's data."""
        results = {name: BaselineCounts(self._count(name, tested, None)) for name in self._fixed}
        for name in TUNED:
            chosen = self._choose(name)
            results[name] = BaselineCounts(self._count(name, tested, chosen), chosen)
        for name, part in self._registered.items():
            try:
                results[name] = BaselineCounts(self._count(name, tested, part.code))
            except UserError:
                raise
            except Exception as error:
                raise UserError(f"The baseline '{name}' failed: {type(error).__name__}: {error}") from error
        return results

    def _count(self, name: str, tested: Pipeline[Any], model: Any) -> Arrays:
        """`model` is whatever else the baseline's answers depend on: its parameters, or its code."""
        trained = self._find_pipeline(name)
        asked = type(tested)(trained.settings, tested.data, tested.split)
        recipe = _describe(trained, name) | {"model": model, "tested": tested.data.key}
        recipe |= trained.settings.model_dump(include=set(trained.tally_settings))

        def compute() -> Kept:
            classifier = self._train(name)
            if name in self._fixed:
                return Kept(arrays=asked.count_answers(classifier, TEST))
            return Kept(arrays=asked.tally(classifier))

        return compute_once(trained.data, recipe, compute).arrays

    def _choose_once(self, name: str) -> dict[str, Any]:
        pipeline = self._alike

        def choose() -> Kept:
            return Kept(choose_parameters(pipeline, self._draw_sample(pipeline), name))

        recipe = _describe(pipeline, name) | {"grid": TUNED[name].grid}
        return compute_once(pipeline.data, recipe, choose).values

    def _train_anew(self, name: str) -> Classifier:
        pipeline = self._find_pipeline(name)
        if name in self._fixed:
            estimator = make_model(name, pipeline.settings.model_parameters, {})
        elif name in TUNED:
            estimator = TUNED[name].build(self._choose(name))
        else:
            estimator = self._registered[name].build()
        learner = EstimatorLearner(name, estimator, pipeline.settings.problem.classes)
        steps, examples = pipeline.make_examples(self._draw_sample(pipeline), TEST)
        learner.fit(examples)
        return Classifier(steps, learner)

    def _find_pipeline(self, name: str) -> Pipeline[Any]:
        return self._plain if name in self._fixed else self._alike


def _inherit(pipeline: Pipeline[Any], names: Sequence[str]) -> Pipeline[Any]:
    """Return a pipeline with these of the trial's settings.

    The others have the defaults of version 1, so that a fixed baseline is the same in every release.
    """
    model = type(pipeline.settings)
    settings = model(**model.fill_version_1(pipeline.settings.model_dump(include=set(names))))
    return type(pipeline)(settings, pipeline.data, pipeline.split)


def _list_settings(pipeline: Pipeline[Any]) -> tuple[str, ...]:
    """Return the names of all settings that a baseline's training can depend on."""
    return (*SPLIT_SETTINGS, *FOLD_SETTINGS, *pipeline.scoring_settings, *pipeline.input_settings)


def _describe(pipeline: Pipeline[Any], name: str) -> dict[str, Any]:
    settings = pipeline.settings.model_dump(include=set(_list_settings(pipeline)))
    return {"baseline": name, "version": VERSION, "settings": settings}
