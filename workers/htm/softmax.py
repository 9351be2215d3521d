"""A readout for a few classes with many examples each: multinomial logistic regression on active columns."""

import warnings

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from workers.files import Arrays
from workers.htm.state import take_array

NEVER = -1e4  # the score of a class that was not among the examples

_ITERATIONS = 60
_TOLERANCE = 3e-4


class Softmax:
    def __init__(self, width: int, classes: int, penalty: float, portable: bool = False) -> None:
        """`penalty` weighs the squared weights against the mean loss of an example.

        A `portable` one learns in double precision, so that another processor's rounding does not grow.
        """
        self._learning_type = np.float64 if portable else np.float32
        self._width, self._penalty = width, penalty
        self._weights = np.zeros((width, classes), np.float32)
        self._biases = np.zeros(classes, np.float32)

    def fit(self, codes: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> None:
        """Learn from sparse codes, their classes (from 0), and how much each counts."""
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import LogisticRegression

        present = np.unique(labels)
        self._weights[:], self._biases[:] = 0, NEVER
        self._biases[present] = 0
        if len(present) < 2:
            return
        strength = 1 / (self._penalty * weights.sum())
        model = LogisticRegression(C=strength, max_iter=_ITERATIONS, tol=_TOLERANCE)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # stopping early only regularises further
            model.fit(
                self._spread(codes).astype(self._learning_type, copy=False), labels, sample_weight=weights
            )
        learned = present[-len(model.coef_) :]  # of two classes, the first keeps its zeros
        self._weights[:, learned], self._biases[learned] = model.coef_.T, model.intercept_

    def score(self, codes: np.ndarray) -> np.ndarray:
        """Return each class's probability."""
        return softmax(self._spread(codes) @ self._weights + self._biases, axis=1)

    def _spread(self, codes: np.ndarray) -> csr_array:
        on = codes >= 0
        ends = np.concatenate([[0], np.cumsum(on.sum(axis=1))]).astype(np.int32)
        return csr_array((np.ones(ends[-1], np.float32), codes[on], ends), (len(codes), self._width))

    def state(self) -> Arrays:
        return {"weights": self._weights, "biases": self._biases}

    def restore(self, state: Arrays) -> None:
        self._weights = take_array(state, "weights", np.float32, self._weights.shape, NEVER, -NEVER)
        self._biases = take_array(state, "biases", np.float32, self._biases.shape, NEVER, -NEVER)
