"""How often a cross-validated study says "better" when there is no true difference. The data is synthetic.

Each example has two blocks of values, which tell its class equally well. The model sees one block and its
rival sees the other. Both are the same kind of learner, and both choose from the same grid inside each fold.
Subjects differ in their number of examples, their share of each class and their offset in every value.
"""

import argparse
import json
import tempfile
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier

import ecgswarm
from ecgswarm.tasks import Examples, ExampleTask
from orchestrator.common.process import use_one_thread
from workers.store.local import LocalStore
from workers.tasks.core.pooling import pool_outcomes
from workers.tasks.evaluation import evaluate_trial
from workers.tasks.interface import Fold, Trial

BLOCK = 4  # The values in a block.
CLASS_GAP = 0.8  # The distance between the classes in each value, where the noise has a deviation of 1.
SUBJECT_SPREAD = 0.7  # The deviation of a subject's offsets.
# A tree changes much with its training data, which is the hard case for folds that share that data.
LEARNERS: dict[str, tuple[Any, str, list[Any]]] = {
    "tree": (partial(DecisionTreeClassifier, random_state=0), "max_depth", [2, 8]),
    "bayes": (GaussianNB, "var_smoothing", [1e-9, 1.0]),
}


class OneBlock(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    def __init__(self, learner: str, block: int, choice: int = 0) -> None:
        self.learner, self.block, self.choice = learner, block, choice

    def fit(self, rows: np.ndarray, labels: np.ndarray) -> "OneBlock":
        make, parameter, grid = LEARNERS[self.learner]
        self.fitted_ = make(**{parameter: grid[self.choice]}).fit(self._cut(rows), labels)
        return self

    def predict(self, rows: np.ndarray) -> Any:
        return self.fitted_.predict(self._cut(rows))

    def _cut(self, rows: np.ndarray) -> np.ndarray:
        return np.split(rows, 2, axis=1)[self.block]


@dataclass(frozen=True)
class Cohort:
    """A recording's first samples are its examples' classes, and the rest are their values."""

    seed: int
    subjects: int
    name = "null"
    synthetic = True

    def fingerprint(self) -> str:
        return repr(self)

    def names(self) -> list[str]:
        return [f"s{index}" for index in range(self.subjects)]

    def load(self, index: int) -> ecgswarm.Recording:
        random = np.random.default_rng([self.seed, index])
        classes = random.random(random.integers(20, 80)) < random.beta(2, 3)
        offsets = random.normal(0, SUBJECT_SPREAD, (2 * BLOCK, 1))
        values = random.normal(size=(2 * BLOCK, len(classes))) + offsets + CLASS_GAP * classes
        signal = np.concatenate([classes, values.ravel()])[None].astype(np.float32)
        return ecgswarm.Recording(name=f"s{index}", subject=f"s{index}", fs=250, leads=("II",), signal=signal)


class TwoBlocks(ExampleTask[Any]):
    name = "two_blocks"
    rivals = ()

    def measure(self, settings: Any, recording: ecgswarm.Recording) -> Examples:
        return Examples(recording.signal.reshape(2 * BLOCK + 1, -1)[1:].T)

    def label(self, settings: Any, recording: ecgswarm.Recording, times: np.ndarray) -> Any:
        return recording.signal.reshape(2 * BLOCK + 1, -1)[0].astype(int)


def run_study(cohort: Cohort, folds: int, folder: Path) -> str:
    """In each fold the best configuration by its objective wins, as in a sweep."""
    task = TwoBlocks()
    common = {"model": "left", "own_baselines": "right", "folds": 3, "scored_folds": 3, "rebalance": "none"}
    candidates = [task.settings.model_validate(common | {"model_params": f"choice={one}"}) for one in (0, 1)]
    data = task.prepare(candidates[0], cohort, LocalStore(folder))
    winners = []
    for number in range(1, folds + 1):
        outcomes = [evaluate_trial(task, one, data, Trial(fold=Fold(number, folds))) for one in candidates]
        winners.append(max(outcomes, key=lambda outcome: outcome.objective))
    return pool_outcomes(winners, [data] * folds).verdict.conclusion


def count_verdicts(learner: str, subjects: int, folds: int, studies: int) -> Counter[str]:
    ecgswarm.register_baseline("left", OneBlock(learner, 0))
    ecgswarm.register_baseline("right", OneBlock(learner, 1), grid={"choice": [0, 1]})
    verdicts = Counter[str]()
    try:
        for seed in range(studies):
            with tempfile.TemporaryDirectory() as folder, use_one_thread():
                verdicts[run_study(Cohort(seed, subjects), folds, Path(folder))] += 1
    finally:
        ecgswarm.unregister()
    return verdicts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--learners", nargs="+", choices=list(LEARNERS), default=list(LEARNERS))
    parser.add_argument("--subjects", nargs="+", type=int, default=[12, 44])
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--studies", type=int, default=200)
    options = parser.parse_args()
    for learner in options.learners:
        for subjects in options.subjects:
            verdicts = count_verdicts(learner, subjects, options.folds, options.studies)
            print(json.dumps({"learner": learner, "subjects": subjects, **verdicts}), flush=True)


if __name__ == "__main__":
    main()
