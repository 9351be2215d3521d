"""The PyTorch modules of the deep classifiers. Each takes (batch, channels, samples)."""

import torch
from torch import nn
from torch.nn import functional

from workers.numbers import divide_up

_SIDE = 28
_SHORTEST = 16  # steps along the input at which convolutions stop halving it
_FRAMES = 24
_SOLVER_STEPS = 2


def build_convolutions(channels: int, samples: int, width: int) -> tuple[nn.Sequential, int]:
    """Return 1-D convolutions that halve the input until it is short, and how many steps are left."""
    layers: list[nn.Module] = []
    while not layers or samples > _SHORTEST:
        filters = width if layers else width // 2
        layers += [nn.Conv1d(channels, filters, 5, stride=2, padding=2), nn.BatchNorm1d(filters), nn.ReLU()]
        channels, samples = filters, (samples + 1) // 2
    return nn.Sequential(*layers, nn.Conv1d(channels, width, 3, padding=1), nn.ReLU()), samples


def build_head(inputs: int, units: int, classes: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Flatten(), nn.Linear(inputs, units), nn.ReLU(), nn.Dropout(0.2), nn.Linear(units, classes)
    )


class Fold(nn.Module):
    """Fold each channel into a square of 28 by 28, stretching it first unless it has 784 samples."""

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        if inputs.shape[2] != _SIDE**2:
            inputs = functional.interpolate(inputs, _SIDE**2, mode="linear")
        return inputs.unflatten(2, (_SIDE, _SIDE))


class Attention(nn.Module):
    """A two-way LSTM over frames of the input, and the mean of its states by learned weights."""

    def __init__(self, channels: int, samples: int, width: int) -> None:
        super().__init__()
        self.frame = divide_up(samples, _FRAMES)
        self.lstm = nn.LSTM(channels * self.frame, width, batch_first=True, bidirectional=True)
        self.relevance = nn.Sequential(nn.Linear(2 * width, width), nn.Tanh(), nn.Linear(width, 1))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        padded = functional.pad(inputs, (0, -inputs.shape[2] % self.frame))
        states = self.lstm(padded.unflatten(2, (-1, self.frame)).transpose(1, 2).flatten(2))[0]
        return (self.relevance(states).softmax(dim=1) * states).sum(dim=1)


class Flow(nn.Module):
    """Solve dh/dt = f(h, t) from 0 to 1 by fourth-order Runge-Kutta steps. Gradients pass through them."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.inner, self.clock = nn.Linear(width, width), nn.Parameter(torch.zeros(width))
        self.outer = nn.Linear(width, width)

    def slope(self, state: torch.Tensor, time: float) -> torch.Tensor:
        return self.outer(torch.tanh(self.inner(state) + time * self.clock))

    def forward(self, state: torch.Tensor) -> torch.Tensor:
        step = 1 / _SOLVER_STEPS
        for index in range(_SOLVER_STEPS):
            first = self.slope(state, index * step)
            second = self.slope(state + step / 2 * first, (index + 0.5) * step)
            third = self.slope(state + step / 2 * second, (index + 0.5) * step)
            fourth = self.slope(state + step * third, (index + 1) * step)
            state = state + step / 6 * (first + 2 * second + 2 * third + fourth)
        return state
