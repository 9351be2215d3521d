"""Choosing the parameters of the tuned baselines, on the folds of the training side."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.model_selection import ParameterGrid

from workers.baselines.classical import make_forest
from workers.baselines.svm import RbfSvm, thin_out
from workers.tasks.common.supervised.learners import EstimatorLearner
from workers.tasks.common.supervised.metrics import count_confusions, measure_macro_f1
from workers.tasks.common.supervised.pipeline import Pipeline, TrainingSample
from workers.tasks.common.supervised.swarm import FINAL

# Choosing trains many times over, so it takes only some examples of a sample with more values than this.
_MOST_VALUES = 500_000
_FEWEST_EXAMPLES = 3000


@dataclass(frozen=True)
class Tuned:
    """A model and the values to choose among. On a tie, the earlier value wins."""

    make: Callable[[], Any]
    grid: dict[str, list[Any]]
    while_choosing: dict[str, Any] = field(default_factory=dict)  # These parameters make choosing quicker.

    def build(self, parameters: Mapping[str, Any]) -> Any:
        return self.make().set_params(**parameters)


TUNED = {
    "tuned_svm": Tuned(RbfSvm, {"C": [1, 0.3, 3, 10], "narrowness": [1, 0.3, 0.1]}),
    "tuned_forest": Tuned(
        lambda: make_forest().set_params(random_state=0),
        {"min_samples_leaf": [3, 1, 10], "class_weight": [None, "balanced"]},
        while_choosing={"n_estimators": 25},
    ),
}


def choose_parameters(pipeline: Pipeline[Any], sample: TrainingSample, name: str) -> dict[str, Any]:
    """Return the point of this baseline's grid with the best macro F1 on the sample's held-out folds."""
    tuned, candidates = TUNED[name], list(ParameterGrid(TUNED[name].grid))
    classes = pipeline.settings.problem.classes
    width = sum(block.shape[1] for block in sample.blocks.values())
    most = max(_FEWEST_EXAMPLES, _MOST_VALUES // width)
    if len(sample.labels) > most:
        sample = sample.take(thin_out(sample.labels, most))
    counts = np.zeros((len(candidates), classes, classes))
    for fold in pipeline.split.scored_folds:
        held_out = sample.take(sample.folds == fold)
        if not len(held_out.labels):
            continue
        steps, examples = pipeline.make_examples(sample, fold)
        rows = steps.apply(held_out.blocks)
        for place, parameters in enumerate(candidates):
            learner = EstimatorLearner(name, tuned.build(parameters | tuned.while_choosing), classes)
            learner.fit(examples)
            answers = learner.predict(rows)[FINAL].argmax(axis=1)
            counts[place] += count_confusions(held_out.labels, answers, classes)
    # The sample holds far fewer normal beats than life does, so each class is scaled back to its true size.
    weights = pipeline.count_examples()[:classes] / np.maximum(counts[0].sum(axis=1), 1)
    scores = [measure_macro_f1(confusions * weights[:, None], classes) for confusions in counts]
    return dict(candidates[int(np.argmax(scores))])
