"""A sweep that varies who is held out picks its winner on subjects whom that winner holds out."""

import re
from collections.abc import Mapping

from orchestrator.spec.plan import Plan, describe_dimension

NOT_WHOLLY_HELD_OUT = "not wholly held out"

_SPLIT_SETTINGS = ("split_seed", "leave_out", "fixed_halves", "test_share", "subset", "fold_column")
_SEVERAL_VALUES = re.compile(r"one of .+, .+|\S+ to \S+(, .+)?")  # As `describe_dimension` spells them.


def find_varied_splits(params: Mapping[str, str]) -> list[str]:
    """The settings that vary the split, given the parameters of a sweep's run in MLflow."""
    if "cross_validate" in params and "search.sampler" not in params:
        return []  # In a cross-validated grid, cells with different splits do not compete.
    return [name for name in _SPLIT_SETTINGS if _SEVERAL_VALUES.fullmatch(params.get(name, ""))]


def warn_of_varied_splits(plan: Plan) -> list[str]:
    """One caution, or none."""
    grid = {name: list(dict.fromkeys(cell.get(name) for cell in plan.cells)) for name in plan.grid_names}
    params = {
        name: describe_dimension(values)
        for name, values in (plan.space if plan.cross_validate else grid | plan.space).items()
    }
    if not (varied := find_varied_splits(params)):
        return []
    return [
        f"Trials with another {' or '.join(varied)} were judged on subjects whom the winner holds out, so "
        f"its score is {NOT_WHOLLY_HELD_OUT}. Read each split's result on its own."
    ]
