"""The HTM and the other classifiers behind one interface."""

from typing import Protocol

import numpy as np

from workers.tasks.core.classifier.examples import TrainingRows
from workers.tasks.core.rivals import Parameters, Rival

PLAIN, FINAL = "plain_merge", "final"  # The HTM's output before its combiner, and every learner's last.


class Learner(Protocol):
    """A trained classifier."""

    @property
    def usage(self) -> dict[str, float] | None:
        """How evenly an HTM uses its columns."""

    def predict(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Return (rows, classes) of probabilities under FINAL, and under any other name worth scoring."""


class RivalLearner:
    usage = None

    def __init__(
        self,
        rival: Rival,
        parameters: Parameters,
        examples: TrainingRows,
        classes: int,
        choosing: bool = False,
    ) -> None:
        self.fitted = rival.fit(parameters, examples.rows, examples.labels, examples.weights, choosing)
        self._classes = classes

    def predict(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        chances = np.zeros((len(rows), self._classes), np.float32)
        chances[:, self.fitted.classes] = self.fitted.give_probabilities(rows)
        return {FINAL: chances}
