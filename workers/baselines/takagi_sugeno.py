"""First-order Takagi-Sugeno fuzzy models whose rules come from fuzzy c-means, one against all."""

from typing import Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.cluster import kmeans_plusplus
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import euclidean_distances

_ITERATIONS = 100
_SETTLED = 1e-4


class TakagiSugeno(ClassifierMixin, BaseEstimator):
    """For each class, the inputs are clustered together with the target. Each cluster is one rule: if the
    input lies near its centre, then the target is a linear function of the input."""

    def __init__(self, clusters: int = 5, fuzziness: float = 1.5, random_state: int = 0) -> None:
        self.clusters, self.fuzziness, self.random_state = clusters, fuzziness, random_state

    def fit(self, rows: np.ndarray, labels: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        self.classes_ = np.unique(labels)
        self.rules_ = []
        for label in self.classes_:
            target = (labels == label).astype(np.float64)
            centres = self._find_centres(np.column_stack([rows, target]))[:, :-1]
            consequents = Ridge(fit_intercept=False).fit(self._expand(rows, centres), target, sample_weight)
            self.rules_.append((centres, consequents))
        return self

    def decision_function(self, rows: np.ndarray) -> np.ndarray:
        outputs = [consequents.predict(self._expand(rows, centres)) for centres, consequents in self.rules_]
        return np.column_stack(outputs)

    def predict(self, rows: np.ndarray) -> np.ndarray:
        return self.classes_[self.decision_function(rows).argmax(axis=1)]

    def _find_centres(self, points: np.ndarray) -> np.ndarray:
        centres = kmeans_plusplus(points, min(self.clusters, len(points)), random_state=self.random_state)[0]
        for _ in range(_ITERATIONS):
            pull = self._measure_membership(points, centres) ** self.fuzziness + 1e-30
            before, centres = centres, pull.T @ points / pull.sum(axis=0)[:, None]
            if np.abs(centres - before).max() < _SETTLED:
                break
        return centres

    def _measure_membership(self, points: np.ndarray, centres: np.ndarray) -> np.ndarray:
        squares = euclidean_distances(points, centres, squared=True) + 1e-12
        return softmax(np.log(squares) / (1 - self.fuzziness), axis=1)

    def _expand(self, rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Each rule's firing strength times the inputs and a constant."""
        terms = np.column_stack([rows, np.ones(len(rows))])
        return (self._measure_membership(rows, centres)[:, :, None] * terms[:, None]).reshape(len(rows), -1)
