"""The classifiers that need PyTorch, and the one training loop that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassifierMixin
from torch import nn
from torch.nn import functional

from workers.baselines.networks import Attention, Flow, Fold, build_convolutions, build_head

_PREDICTED_ROWS = 256


class DeepClassifier(ClassifierMixin, BaseEstimator, ABC):
    """A row holds `channels` signals of one length, end to end."""

    def __init__(
        self,
        hidden_units: int = 64,
        epochs: int = 10,
        learning_rate: float = 3e-3,
        batch_size: int = 128,
        channels: int = 1,
        random_state: int = 0,
    ) -> None:
        self.hidden_units, self.channels, self.random_state = hidden_units, channels, random_state
        self.epochs, self.learning_rate, self.batch_size = epochs, learning_rate, batch_size

    @abstractmethod
    def _build(self, inputs: torch.Tensor, classes: int) -> nn.Module:
        """Return a network for these training inputs that gives one logit for each class."""

    @property
    def _filters(self) -> int:
        return max(2, self.hidden_units // 2)

    def fit(self, rows: np.ndarray, labels: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        self.classes_, places = np.unique(labels, return_inverse=True)
        self.centre_, self.scale_ = float(rows.mean()), float(rows.std()) or 1.0
        inputs, targets = self._shape(rows), torch.tensor(places)
        weights = torch.tensor(np.ones(len(rows)) if sample_weight is None else sample_weight).float()

        def measure_loss(batch: torch.Tensor) -> torch.Tensor:
            losses = functional.cross_entropy(self.network_(inputs[batch]), targets[batch], reduction="none")
            return (losses * weights[batch]).mean() / weights.mean()

        with _use_one_thread(), torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.random_state)
            self.network_ = self._build(inputs, len(self.classes_))
            self._train(self.network_, len(inputs), measure_loss)
        return self

    def predict_proba(self, rows: np.ndarray) -> np.ndarray:
        with _use_one_thread(), torch.inference_mode():
            logits = [self.network_(batch) for batch in self._shape(rows).split(_PREDICTED_ROWS)]
            return torch.cat(logits).softmax(dim=1).numpy()

    def predict(self, rows: np.ndarray) -> np.ndarray:
        return self.classes_[self.predict_proba(rows).argmax(axis=1)]

    def _shape(self, rows: np.ndarray) -> torch.Tensor:
        scaled = np.subtract(rows, self.centre_, dtype=np.float32) / np.float32(self.scale_)
        return torch.from_numpy(scaled).reshape(len(rows), self.channels, -1)

    def _train(
        self, network: nn.Module, rows: int, measure_loss: Callable[[torch.Tensor], torch.Tensor]
    ) -> None:
        """Adam on shuffled batches of row numbers, with a learning rate that rises and falls once."""
        batches = max(1, rows // self.batch_size)
        learned = [weights for weights in network.parameters() if weights.requires_grad]
        optimiser = torch.optim.Adam(learned, self.learning_rate)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, self.learning_rate, self.epochs * batches)
        network.train()
        for _ in range(self.epochs):
            for batch in torch.randperm(rows).tensor_split(batches):
                optimiser.zero_grad()
                measure_loss(batch).backward()
                optimiser.step()
                schedule.step()
        network.eval()


class Cnn(DeepClassifier):
    """1-D convolutions, then a dense layer."""

    def _build(self, inputs: torch.Tensor, classes: int) -> nn.Module:
        convolutions, steps = build_convolutions(self.channels, inputs.shape[2], self._filters)
        return nn.Sequential(convolutions, build_head(steps * self._filters, self.hidden_units, classes))


class FoldedCnn(DeepClassifier):
    """2-D convolutions on the input folded to 28 by 28 (Bazan 2017)."""

    def _build(self, inputs: torch.Tensor, classes: int) -> nn.Module:
        return nn.Sequential(
            Fold(),
            nn.Conv2d(self.channels, self._filters // 2, 5, stride=2, padding=2),
            nn.ReLU(),
            nn.Conv2d(self._filters // 2, self._filters, 3, stride=2, padding=1),
            nn.ReLU(),
            build_head(7 * 7 * self._filters, self.hidden_units, classes),
        )


class FrozenAutoencoder(DeepClassifier):
    """An autoencoder learns without labels. Its encoder is then frozen, and feeds dense layers."""

    def _build(self, inputs: torch.Tensor, classes: int) -> nn.Module:
        flat, code, wide = inputs.flatten(1), self.hidden_units, 2 * self.hidden_units
        encoder = nn.Sequential(
            nn.Flatten(), nn.Linear(flat.shape[1], wide), nn.ReLU(), nn.Linear(wide, code)
        )
        whole = nn.Sequential(encoder, nn.Linear(code, wide), nn.ReLU(), nn.Linear(wide, flat.shape[1]))
        self._train(whole, len(flat), lambda batch: functional.mse_loss(whole(flat[batch]), flat[batch]))
        encoder.requires_grad_(False)
        return nn.Sequential(encoder, nn.Linear(code, wide), nn.ReLU(), build_head(wide, code, classes))


class AttentionLstm(DeepClassifier):
    """A two-way LSTM whose states are weighed by attention."""

    def _build(self, inputs: torch.Tensor, classes: int) -> nn.Module:
        attention = Attention(self.channels, inputs.shape[2], self._filters)
        return nn.Sequential(attention, build_head(2 * self._filters, self.hidden_units, classes))


class NeuralOde(DeepClassifier):
    """1-D convolutions give the first state of a learned differential equation; its last is classified."""

    def _build(self, inputs: torch.Tensor, classes: int) -> nn.Module:
        convolutions, steps = build_convolutions(self.channels, inputs.shape[2], self._filters)
        state = self.hidden_units
        start = nn.Sequential(convolutions, nn.Flatten(), nn.Linear(steps * self._filters, state))
        return nn.Sequential(start, Flow(state), nn.Linear(state, classes))


@contextmanager
def _use_one_thread() -> Iterator[None]:
    """Sums over several threads differ from run to run in their last digits."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
