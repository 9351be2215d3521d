"""Trials whose pooler began without a connected synapse. Their scores are an artefact, and no finding."""

from typing import Any

from orchestrator.common.console import format_value
from orchestrator.spec.plan import Range
from orchestrator.tracking.reader import RecordedSweep, TrialResult
from orchestrator.tracking.records import SweepRecord
from workers.htm.interface import PERMANENCE_TOLERANCE
from workers.tasks.core.pooler_settings import starts_unconnected

_MOSTLY_DEAD = 0.5  # Of the columns. A pooler that uses more has come to life in spite of its start.
_MOST_NAMED = 12
_CAUSE = "`initial` lies 0.1 or more below `connected`"
_CURE = "Leave `initial` out, or set it to null, and it follows `connected`."


def is_dead(trial: TrialResult) -> bool:
    is_idle = trial.metrics.get("columns.dead", 1) > _MOSTLY_DEAD
    return (
        trial.status != "failed"
        and _has_htm(trial.settings)
        and starts_unconnected(trial.settings)
        and is_idle
    )


def name_dead_trials(results: RecordedSweep) -> list[str]:
    """One caution, or none."""
    numbers = [str(trial.number) for trial in results.trials if is_dead(trial)]
    if not numbers:
        return []
    named = ", ".join(numbers[:_MOST_NAMED] + ["..."] * (len(numbers) > _MOST_NAMED))
    return [
        f"{len(numbers)} of {len(results.trials)} trials were dead ({named}): their poolers began with no "
        f"connected synapse, since {_CAUSE}. Their scores say nothing about any setting. {_CURE}"
    ]


def foresee_dead_trials(sweep: SweepRecord) -> list[str]:
    """One warning if the plan allows such trials, or none."""
    plan = sweep.plan
    for cell in plan.cells:
        stated = plan.defaults | cell
        values = sweep.settings | stated | {"initial": stated.get("initial")}
        if "initial" in plan.space:
            values["initial"] = _find_ends(plan.space["initial"])[0]
        if "connected" in plan.space:
            values["connected"] = _find_ends(plan.space["connected"])[1]
        if _has_htm(values) and starts_unconnected(values):
            worst = f"initial={format_value(values['initial'])} and connected={values['connected']:.3g}"
            return [
                f"Trials of this sweep can be dead: with {worst}, a pooler begins with no connected synapse, "
                f"and scores at chance. That is so wherever {_CAUSE}. {_CURE}"
            ]
    return []


def _has_htm(values: dict[str, Any]) -> bool:
    return values.get("model", "htm") == "htm"


def _find_ends(dimension: Range | list[Any]) -> tuple[float | None, float | None]:
    """The least and the most that a search draws. Without steps, it never quite reaches a range's ends."""
    if isinstance(dimension, Range):
        short = 0 if dimension.step else 2 * PERMANENCE_TOLERANCE
        return dimension.low + short, dimension.high - short
    numbers = [value for value in dimension if value is not None]
    return min(numbers, default=None), max(numbers, default=None)
