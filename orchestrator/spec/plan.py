"""A sweep's plan: its file after validation, with the command line's changes and the grid written out."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from orchestrator.common.console import format_value

Values = dict[str, Any]  # setting -> a JSON scalar

NAME_PATTERN = r"\w[\w.-]{0,79}"
MAX_CELLS = 10_000
MAX_TRIALS = 1_000_000
MAX_FOLDS = 1000
DEFAULT_TRIALS = 20
DEFAULT_LAG = 4


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Range(_Strict):
    """Numbers from `low` to `high`, both included."""

    low: int | float
    high: int | float
    log: bool = Field(default=False, description="Draw evenly on a logarithmic scale.")
    step: int | float | None = Field(default=None, description="Draw only low, low + step, and so on.")


class Search(_Strict):
    """How the space is searched, and what a sweep may cost."""

    sampler: Literal["tpe", "random", "cmaes"] = Field(default="tpe", description="Optuna's sampler.")
    trials: int = Field(
        default=DEFAULT_TRIALS, ge=1, description="Configurations to try in each cell of the grid."
    )
    seed: int = Field(default=0, ge=0, lt=2**31, description="Seed of the sampler.")
    objective: str | None = Field(
        default=None, description="The metric to choose by, among those that `ecgswarm settings` lists."
    )
    early_stopping: bool = Field(
        default=True, description="Stop a trial that is below the median after a pass."
    )
    max_minutes: float | None = Field(default=None, gt=0, description="Start no trial after this long.")
    trial_max_minutes: float | None = Field(
        default=None, gt=0, description="A trial that takes longer fails."
    )
    trial_max_gib: float | None = Field(
        default=None, gt=0, description="A trial that takes more memory fails."
    )
    max_wait_minutes: float | None = Field(
        default=None,
        gt=0,
        description="Give up if Ray has no room for a trial this long. Default: 3, or 10 with an autoscaler.",
    )
    concurrency: Annotated[int, Field(ge=1)] | Literal["auto"] | None = Field(
        default="auto",
        description=(
            "Trials at once. With auto, a trial starts whenever there is room. "
            "With a number, the search proposes the same trials on any cluster."
        ),
    )

    @property
    def fixed_concurrency(self) -> int | None:
        return self.concurrency if isinstance(self.concurrency, int) else None

    @property
    def lag(self) -> int | None:
        """Configuration n is chosen from the results up to n - lag. With None, from all that have ended.

        A concurrency of None is what version 1 of the sweep file means if it states none.
        """
        return None if self.concurrency == "auto" else self.concurrency or DEFAULT_LAG


class ShippedChanges(_Strict):
    """What the user changed in a shipped sweep. The rest of its plan may change from release to release."""

    pins: Values = {}
    trials: int | None = None
    data: str | None = None


class Plan(_Strict):
    name: str
    task: str
    description: str = ""
    data: str | None = None  # An absolute path, an ingested name or a synthetic cohort.
    defaults: Values = {}
    cells: list[Values] = [{}]
    space: dict[str, Range | list[Any]] = {}
    seeds: list[int] = []
    search: Search = Search()
    test_data: str | None = None  # A second data set, spelt as `data` is. Only the winner is scored on it.
    ablations: bool = False  # Whether the winner is also scored with each of its parts taken away.
    cross_validate: int | None = Field(
        default=None, ge=2, le=MAX_FOLDS
    )  # So many folds each hold a part out.
    shipped: ShippedChanges | None = None  # None for the user's own sweep.

    @property
    def configurations(self) -> int:
        """How many are tried in each cell."""
        return self.search.trials if self.space else 1

    @property
    def folds(self) -> Sequence[int | None]:
        """The folds' numbers. Without cross-validation there is one, which has none."""
        return range(1, self.cross_validate + 1) if self.cross_validate else [None]

    @property
    def repeats(self) -> list[Values]:
        """What is added to a configuration for each of its trials."""
        return [{"seed": seed} for seed in self.seeds] or [{}]

    @property
    def grid_names(self) -> list[str]:
        return list(dict.fromkeys(name for cell in self.cells for name in cell))

    @property
    def varied_names(self) -> list[str]:
        return [*self.grid_names, *self.space, *(["seed"] if self.seeds else [])]


def describe_values(values: Values) -> str:
    """Such as 'columns=2048 boost=0.1234'."""
    return " ".join(f"{name}={format_value(value)}" for name, value in values.items())


def describe_dimension(dimension: Range | list[Any]) -> str:
    if isinstance(dimension, list):
        choices = [f"'{value}'" if "," in str(value) else str(value) for value in dimension]
        return f"one of {', '.join(choices)}"
    scale = ", logarithmic" if dimension.log else f", in steps of {dimension.step}" if dimension.step else ""
    return f"{dimension.low} to {dimension.high}{scale}"
