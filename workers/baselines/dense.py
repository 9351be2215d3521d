"""Dense networks of equal ReLU layers, after Lopes and Lopes (2023)."""

import warnings
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier


class DenseNetwork(ClassifierMixin, BaseEstimator):
    def __init__(
        self,
        hidden_layers: int = 4,
        hidden_units: int = 128,
        epochs: int = 15,
        learning_rate: float = 1e-3,
        batch_size: int = 128,
        random_state: int = 0,
    ) -> None:
        self.hidden_layers, self.hidden_units = hidden_layers, hidden_units
        self.epochs, self.learning_rate, self.batch_size = epochs, learning_rate, batch_size
        self.random_state = random_state

    def fit(self, rows: np.ndarray, labels: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        self.classes_ = np.unique(labels)
        self.network_ = self._train(rows, labels, sample_weight)
        return self

    def predict_proba(self, rows: np.ndarray) -> np.ndarray:
        return self.network_.predict_proba(rows)

    def predict(self, rows: np.ndarray) -> np.ndarray:
        return self.classes_[self.predict_proba(rows).argmax(axis=1)]

    def _train(self, rows: np.ndarray, labels: np.ndarray, weights: np.ndarray | None) -> MLPClassifier:
        network = MLPClassifier(
            (self.hidden_units,) * self.hidden_layers,
            learning_rate_init=self.learning_rate,
            batch_size=min(self.batch_size, len(rows)),
            max_iter=self.epochs,
            random_state=self.random_state,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the epochs are a chosen budget
            return network.fit(rows, labels, sample_weight=weights)


class OneAgainstAll(DenseNetwork):
    """One such network for each class. The most confident one answers."""

    def fit(self, rows: np.ndarray, labels: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        self.classes_ = np.unique(labels)
        self.networks_ = [self._train(rows, labels == label, sample_weight) for label in self.classes_]
        return self

    def predict_proba(self, rows: np.ndarray) -> np.ndarray:
        votes = np.column_stack([network.predict_proba(rows)[:, 1] for network in self.networks_]) + 1e-30
        return votes / votes.sum(axis=1, keepdims=True)
