"""The settings that a sweep varied, and how much each of them mattered."""

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from orchestrator.spec.plan import Range
from orchestrator.tracking.reader import RecordedSweep

FEWEST_FOR_IMPORTANCE = 4  # configurations
_ENOUGH_PER_FACTOR = 10  # configurations, below which the importances are mostly noise


@dataclass(frozen=True)
class Factor:
    """A setting of the grid or the space that took several values in the finished configurations."""

    name: str
    offered: Range | list[Any]  # a list of numbers is in order
    values: list[Any]  # one for each of `RecordedSweep.ranking`, so the winner's is first

    @property
    def is_ordered(self) -> bool:
        return isinstance(self.offered, Range) or all(map(_is_number, self.offered))

    @property
    def ends(self) -> tuple[Any, Any]:
        offered = self.offered
        return (offered.low, offered.high) if isinstance(offered, Range) else (offered[0], offered[-1])

    def take(self, kept: list[bool]) -> "Factor":
        return replace(self, values=list(compress(self.values, kept)))

    def place(self, value: Any) -> float:
        """Where a value lies, from 0 at the first end to 1 at the last, on the scale of the search.

        The defaults are tried even if they lie outside the space. They then get a place just outside.
        """
        offered = self.offered
        if isinstance(offered, list):
            return offered.index(value) / (len(offered) - 1)
        if value is None or value < offered.low:
            return -0.08
        if value > offered.high:
            return 1.08
        scale = math.log if offered.log else float
        return (scale(value) - scale(offered.low)) / (scale(offered.high) - scale(offered.low))


def list_factors(results: RecordedSweep) -> list[Factor]:
    sweep = results.sweep
    factors = []
    for name in [*sweep.plan.grid_names, *sweep.plan.space]:
        values = [group.first.settings[name] for group in results.ranking]
        offered = sweep.plan.space.get(name) or [cell[name] for cell in sweep.plan.cells if name in cell]
        if isinstance(offered, list):
            offered = list(dict.fromkeys([*offered, *values]))
            offered = sorted(offered) if all(map(_is_number, offered)) else offered
        if len(set(values)) > 1:
            factors.append(Factor(name, offered, values))
    return factors


def measure_importance(factors: list[Factor], objectives: list[float]) -> dict[str, float]:
    """Each factor's share of the objective's variance in a forest of random trees, largest first.

    Empty if there is nothing to compare: one factor, hardly any configurations, or equal objectives.
    """
    if len(factors) < 2 or len(objectives) < FEWEST_FOR_IMPORTANCE or len(set(objectives)) < 2:
        return {}
    from sklearn.ensemble import ExtraTreesRegressor

    columns = [(factor.name, column) for factor in factors for column in _encode(factor)]
    forest = ExtraTreesRegressor(64, random_state=0)
    forest.fit(np.transpose([column for _, column in columns]), np.divide(objectives, np.ptp(objectives)))
    shares = dict.fromkeys((factor.name for factor in factors), 0.0)
    for (name, _), share in zip(columns, forest.feature_importances_, strict=True):
        shares[name] += float(share)
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def is_importance_noisy(configurations: int, factors: int) -> bool:
    return configurations < _ENOUGH_PER_FACTOR * factors


def _encode(factor: Factor) -> list[list[float]]:
    if factor.is_ordered:
        return [[factor.place(value) for value in factor.values]]
    return [[float(value == choice) for value in factor.values] for choice in dict.fromkeys(factor.values)]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
