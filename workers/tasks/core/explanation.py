"""Looking inside a trained HTM, one held-out example at a time.

A task's folder offers this through a module `explain` with a function `open_explainer(task, study)`.
"""

import importlib
import importlib.util
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workers.errors import UserError
from workers.files import Arrays
from workers.htm.engines import make_pooler
from workers.htm.interface import PERMANENCE_TOLERANCE, PoolerConfig
from workers.htm.topology import lay_out_fields
from workers.tasks.core.predictions import Predictions
from workers.tasks.core.trial import Study
from workers.tasks.part_settings import HTM

MOST_REFERENCES = 400  # An example is compared with so many of each class at most.
BEATS_BEFORE, BEATS_AFTER = 20, 8  # So many of a memory's steps are shown around an example.


@dataclass(frozen=True)
class Encoding:
    """An example's bits. Each value has one band or more, and in each band a run of bits is on."""

    bits: np.ndarray  # Booleans of the shape (values, bands, levels).
    axis: str  # What the values are, for people.
    # For each bit, the share of the active columns within its reach that are connected to it.
    responses: np.ndarray | None = None
    names: Sequence[str] = ()  # Of the values.
    ends: tuple[float, float] | None = None  # Where the first value begins and the last ends, as in a wave.
    typical: Mapping[str, np.ndarray] = field(default_factory=dict)  # By class: `find_typical_levels`.


@dataclass(frozen=True)
class ClassOverlap:
    """An example's code beside those of some examples of one class."""

    name: str
    role: str  # "true", "answered" or "other".
    usage: np.ndarray  # For each column, the share of those examples that activate it.
    overlaps: np.ndarray  # For each of them, the share of this example's active columns that it has too.


@dataclass(frozen=True)
class Code:
    active: np.ndarray  # The numbers of the example's active columns.
    columns: int
    classes: Sequence[ClassOverlap]
    references: str  # What it is compared with, such as "training examples".


@dataclass(frozen=True)
class MemorySteps:
    """What a temporal memory saw around an example, with a row for each beat."""

    times: np.ndarray
    active: np.ndarray  # The active columns, padded with -1.
    predicted: np.ndarray  # Booleans of the same shape. An active column that was not predicted burst.
    columns: int
    axis: str = "Column"
    scores: np.ndarray | None = None  # The model's score at each beat, if it has one.
    threshold: float | None = None
    positive: str = "abnormal"  # What the score looks for.
    is_positive: np.ndarray | None = None  # Whether each beat truly is that.


@dataclass(frozen=True)
class Insight:
    encoding: Encoding | None = None
    code: Code | None = None
    memory: MemorySteps | None = None
    start: float | None = None  # Where an answer is for a whole recording: the second from which it is shown.


class Explainer(ABC):
    """A model that is trained on one study, and its answers for those held-out examples that have a code."""

    labels: Sequence[str]
    predictions: Predictions
    wrongness: np.ndarray  # For each example: how firmly it was got wrong, or how narrowly right.

    @abstractmethod
    def look(self, row: int) -> Insight:
        """Look at one of `predictions`."""


def open_explainer(task: Any, study: Study[Any]) -> Explainer:
    """Train the task's HTM. A task that is derived from another is explained as that one is."""
    if study.settings.model != HTM:
        raise UserError(f"explain looks inside an HTM, and this trial's model is '{study.settings.model}'.")
    for ancestor in type(task).__mro__:
        package = ancestor.__module__.rpartition(".")[0]
        if package.startswith("workers.tasks.") and importlib.util.find_spec(f"{package}.explain"):
            explainer: Explainer = importlib.import_module(f"{package}.explain").open_explainer(task, study)
            return explainer
    raise refuse_task(task.name)


def refuse_task(name: str) -> UserError:
    return UserError(
        f"explain cannot look inside the task {name}. It knows the built-in ones and ExampleTask."
    )


def compare_code(code: Any, references: Mapping[tuple[str, str], Any], what: str) -> Code:
    """`code` is one row of `join_columns`. `references` holds such rows by each class's name and role."""
    active = code.indices
    classes = [
        ClassOverlap(name, role, rows.mean(axis=0), rows[:, active].sum(axis=1) / max(len(active), 1))
        for (name, role), rows in references.items()
        if rows.shape[0]
    ]
    return Code(active, code.shape[1], classes, what)


def name_roles(truth: int, answer: int, runner_up: int) -> dict[int, str]:
    """The two classes to compare with. A right answer is compared with the next best."""
    return {truth: "true", answer: "answered"} if answer != truth else {runner_up: "other", truth: "true"}


def count_responses(config: PoolerConfig, state: Arrays, packed: np.ndarray) -> np.ndarray:
    """For each bit of one input, count the winners that are connected to it, and those that reach it."""
    pooler = make_pooler(config)
    pooler.restore(state)
    (winners,) = pooler.compute(packed, learn=False)
    winners = winners[winners >= 0]
    permanences, bits = state["permanences"][winners], math.prod(config.input_shape)
    places = (lay_out_fields(config).start[winners, None] + np.arange(permanences.shape[1])) % bits
    is_connected = permanences >= config.connected - PERMANENCE_TOLERANCE
    return np.array(
        [np.bincount(places[kept], minlength=bits) for kept in (is_connected, ~np.isnan(permanences))]
    )


def share_responses(counts: np.ndarray) -> np.ndarray:
    """Turn a sum of `count_responses` into shares. A bit that no winner reaches gets NaN."""
    connected, reached = counts
    return np.where(reached > 0, connected / np.maximum(reached, 1), np.nan)


def find_typical_levels(bits: np.ndarray) -> np.ndarray:
    """Given the `Encoding.bits` of some examples, return the median middle of each run."""
    middles = (bits * np.arange(bits.shape[-1])).sum(axis=-1) / np.maximum(bits.sum(axis=-1), 1)
    return np.median(middles, axis=0)


def thin_references(rows: np.ndarray) -> np.ndarray:
    return rows[:: math.ceil(len(rows) / MOST_REFERENCES) or 1]


def surround(step: int, steps: int) -> slice:
    return slice(max(step - BEATS_BEFORE, 0), min(step + BEATS_AFTER + 1, steps))
