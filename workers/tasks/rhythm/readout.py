"""The last step of the HTM and of most of its rivals: logistic regression on the windows' means."""

import warnings
from typing import Self

import numpy as np
from scipy.special import expit

from workers.files import Arrays
from workers.htm.state import take_array

_LARGEST = 1e12
_LEAST_SPREAD = 1e-3  # A value that hardly varies in training must not decide everything later.


class Readout:
    """`penalty` weighs the squared weights of the standardised values against the mean loss of a beat."""

    def __init__(self, penalty: float = 0.02) -> None:
        self.penalty = penalty

    def set_params(self, penalty: float) -> Self:
        """With this and `predict_proba`, a rival can use it like a classifier of scikit-learn."""
        self.penalty = penalty
        return self

    def fit(self, rows: np.ndarray, labels: np.ndarray) -> Self:
        from sklearn.linear_model import LogisticRegression

        if labels.min() == labels.max():  # A fold of few subjects can lack a class.
            self.weights_, self.bias_ = np.zeros(rows.shape[1]), 0.0
            return self
        centre = rows.mean(axis=0, dtype=np.float64)
        spread = np.maximum(rows.std(axis=0, dtype=np.float64), _LEAST_SPREAD)
        model = LogisticRegression(C=1 / (self.penalty * len(rows)), solver="newton-cholesky")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # On awkward data, it warns that it changes to another solver.
            model.fit((rows - centre) / spread, labels)
        self.weights_ = model.coef_[0] / spread
        self.bias_ = float(model.intercept_[0] - centre @ self.weights_)
        return self

    def give_probability(self, rows: np.ndarray) -> np.ndarray:
        # A matrix product would round a row differently according to how many rows come with it.
        probability: np.ndarray = expit((rows * self.weights_).sum(axis=1) + self.bias_)
        return probability

    def predict_proba(self, rows: np.ndarray) -> np.ndarray:
        probability = self.give_probability(rows)
        return np.column_stack([1 - probability, probability])

    def state(self) -> Arrays:
        return {"weights": self.weights_, "bias": np.array(self.bias_)}

    def restore(self, state: Arrays, width: int) -> None:
        self.weights_ = take_array(state, "weights", np.float64, (width,), -_LARGEST, _LARGEST)
        self.bias_ = float(take_array(state, "bias", np.float64, (), -_LARGEST, _LARGEST))
