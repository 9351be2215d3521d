"""The classifiers that stand beside every score. Their choices and predictions are kept in the store.

A fixed baseline always has the same sample, features and parameters. A rival, be it ours or a user's, has the
inputs of the trial. None depends on `seed`, so trials with the same inputs share them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from workers.baselines.registry import make_model
from workers.files import nest_all, unnest
from workers.tasks.core.cache import CachedResult, compute_once
from workers.tasks.core.classifier.folds import TEST
from workers.tasks.core.classifier.learners import FINAL, RivalLearner
from workers.tasks.core.classifier.pipeline import Classifier, Outputs, Pipeline, TrainingSample
from workers.tasks.core.classifier.settings import FOLD_SETTINGS, SCALAR, SPLIT_SETTINGS
from workers.tasks.core.encoders import describe_encoder, find_encoder
from workers.tasks.core.predictions import Predictions
from workers.tasks.core.rivals import Choice, Parameters, Rival, choose_best
from workers.tasks.core.trial import Study

VERSION = 2  # Raise it when a change of code changes what a baseline answers.


def _make_svm(portable: bool = False) -> Any:
    from workers.baselines.svm import RbfSvm  # scikit-learn is slow to import.

    return RbfSvm(portable=portable)


TUNED_SVM = Rival("tuned_svm", _make_svm, {"C": [1, 0.3, 3, 10], "narrowness": [1, 0.3, 0.1]})
TUNED_FOREST = Rival(
    "tuned_forest",
    partial(make_model, "random_forest", {"random_state": 0}, {}),
    {"min_samples_leaf": [3, 1, 10], "class_weight": [None, "balanced"]},
    while_choosing={"n_estimators": 25},
)
TUNED_BOOSTING = Rival(
    "tuned_boosted_trees",
    partial(make_model, "boosted_trees", {"random_state": 0}, {}),
    {"max_leaf_nodes": [12, 4], "min_samples_leaf": [20, 3]},
    while_choosing={"max_iter": 50, "learning_rate": 0.2},
)
TUNED_LOGISTIC = Rival(
    "tuned_logistic",
    partial(make_model, "logistic", {}, {}),
    {"C": [0.1, 0.01, 0.03, 0.3, 1, 10]},
)

# Choosing trains many times over, so it takes only some examples of a sample with more values than this.
_MOST_VALUES = 500_000
_FEWEST_EXAMPLES = 3000


class Baselines:
    """A baseline is trained only if the store lacks its predictions, and then once for both data sets."""

    def __init__(
        self,
        pipeline: Pipeline[Any],
        fixed: Sequence[str],
        fixed_inputs: Mapping[str, Any],
        rivals: Sequence[Rival],
    ) -> None:
        """`fixed` names models of the registry, and `fixed_inputs` the settings that they always have."""
        self._fixed = fixed
        self._stand_in = pipeline.stand_in and pipeline.stand_in.name  # It is no rival of itself.
        self._rivals = {
            name: Rival(name, partial(make_model, name, {"random_state": 0}, {})) for name in fixed
        }
        self._rivals |= {rival.name: rival for rival in rivals}
        if pipeline.settings.portable_rounding and TUNED_SVM in rivals:
            self._rivals[TUNED_SVM.name] = replace(TUNED_SVM, make=partial(_make_svm, True), code="portable")
        shared = (*SPLIT_SETTINGS, *pipeline.scoring_settings)
        plain = _inherit(pipeline, shared, fixed_inputs)
        inputs = (*FOLD_SETTINGS, *pipeline.input_settings, *pipeline.held_out_settings, "encoder")
        alike = _inherit(pipeline, (*shared, *inputs, *pipeline.settings.part_settings), {})
        on_signal = alike.vary(wants_signal=True)
        self._pipelines = dict.fromkeys(fixed, plain)
        self._pipelines |= {rival.name: on_signal if rival.wants_signal else alike for rival in rivals}
        self._draw_sample: Callable[[Pipeline[Any]], TrainingSample] = cache(Pipeline.draw_sample)
        self._train = cache(self._train_anew)
        self.choose = cache(self._choose)

    def predict(self, study: Study[Any]) -> dict[str, Outputs]:
        """Return each baseline's predictions for the held-out side of this study."""
        return {name: self._predict(name, study) for name in self._rivals if name != self._stand_in}

    def _predict(self, name: str, study: Study[Any]) -> Outputs:
        trained = self._pipelines[name]
        asked = trained.move_to(study)

        def compute() -> CachedResult:
            classifier = self._train(name)
            is_fixed = name in self._fixed
            outputs = asked.predict_fold(classifier, TEST) if is_fixed else asked.predict_held_out(classifier)
            return CachedResult(
                {"outputs": list(outputs)}, nest_all({key: vars(one) for key, one in outputs.items()})
            )

        recipe = self._describe(name) | {
            "chosen": self.choose(name),
            "asked": [study.data.key, study.split.recipe],
            "held_out": trained.settings.model_dump(include=set(trained.held_out_settings)),
        }
        result = compute_once(trained.data, recipe, compute)
        return {key: Predictions(**unnest(key, result.arrays)) for key in result.values["outputs"]}

    def _choose(self, name: str) -> Parameters:
        """Return the point of this baseline's grid that scores best on the folds."""
        candidates = self._rivals[name].list_candidates()
        if len(candidates) == 1:
            return candidates[0]
        data = self._pipelines[name].data
        return choose_best(data, self._describe(name), partial(self._try_each, name))[name].parameters

    def _try_each(self, name: str) -> Iterator[Choice]:
        rival, pipeline = self._rivals[name], self._pipelines[name]
        sample, candidates = _thin(self._draw_sample(pipeline)), rival.list_candidates()
        truth: list[np.ndarray] = []
        chances: list[list[np.ndarray]] = [[] for _ in candidates]
        for fold in pipeline.folds.scored:
            held_out = sample.take(sample.folds == fold)
            if not len(held_out.labels):
                continue
            scaling, examples = pipeline.make_rows(sample, fold)
            rows = scaling.apply(held_out.blocks)
            truth.append(held_out.labels)
            for parameters, answered in zip(candidates, chances, strict=True):
                learner = RivalLearner(rival, parameters, examples, len(pipeline.classes), choosing=True)
                answered.append(learner.predict(rows)[FINAL])
        for parameters, answered in zip(candidates, chances, strict=True):
            score = pipeline.rate(np.concatenate(truth), np.concatenate(answered)) if truth else 0.0
            yield Choice(name, parameters, score)

    def _train_anew(self, name: str) -> Classifier:
        pipeline = self._pipelines[name]
        scaling, examples = pipeline.make_rows(self._draw_sample(pipeline), TEST)
        return Classifier(
            scaling, RivalLearner(self._rivals[name], self.choose(name), examples, len(pipeline.classes))
        )

    def _describe(self, name: str) -> dict[str, Any]:
        """Return all that this baseline's training depends on, besides the data."""
        pipeline = self._pipelines[name]
        settings, plugin = pipeline.settings, find_encoder(pipeline.settings.encoder, [SCALAR])
        names = {*SPLIT_SETTINGS, *FOLD_SETTINGS, *pipeline.scoring_settings, *pipeline.input_settings}
        return {
            "baseline": [VERSION, self._rivals[name].recipe],
            "split": pipeline.split.recipe,
            "settings": settings.model_dump(include=names),
            "encoder": plugin and describe_encoder(settings, plugin),
        }


def _inherit(pipeline: Pipeline[Any], names: Sequence[str], others: Mapping[str, Any]) -> Pipeline[Any]:
    """Return a pipeline with these of the trial's settings. The rest are `others`, or else the defaults."""
    inherited = pipeline.settings.model_dump(include=set(names))
    plain = {"seed": 0, "rebalance": "none"}
    return pipeline.vary(
        settings=type(pipeline.settings)(**plain | dict(others) | inherited), wants_signal=False
    )


def _thin(sample: TrainingSample) -> TrainingSample:
    from workers.baselines.svm import thin_out

    width = sum(block[0].size for block in sample.blocks.values())
    most = max(_FEWEST_EXAMPLES, _MOST_VALUES // width)
    return sample.take(thin_out(sample.labels, most)) if len(sample.labels) > most else sample
