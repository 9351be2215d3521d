"""What a cross-validated sweep chose in each fold, in words and tables."""

from typing import Any

from orchestrator.common.console import format_table
from orchestrator.spec.plan import describe_values
from orchestrator.tracking.records import SweepRecord
from workers.tasks.outcome import Outcome
from workers.tasks.verdict import Verdict
from workers.tasks.wording import compare_in_words, explain_verdict, format_difference

_LONGEST_CELL = 60


def format_folds(sweep: SweepRecord, pooled: Outcome, tally: str) -> str:
    """`tally` counts the trials by how they ended."""
    selection = pooled.metrics["selection"]
    rows = [
        (
            one["fold"],
            one["trial"],
            _format_score(one["objective"]),
            _format_score(one["held_out"]),
            describe_values(one["params"]),
        )
        for one in selection["winners"]
    ]
    lines = [
        f"The winner of each fold, by {sweep.objective} ({tally})",
        format_table(rows, ("fold", "trial", "objective", "held out", "values")),
        f"rerun --save trains the values of trial {selection['saved_trial']}, "
        "which won the most folds, on all subjects.",
    ]
    if selection["search"]:
        gain = Verdict.model_validate(selection["search"])
        conclusion = compare_in_words(gain, "the search", "its first configuration")
        lines.append(f"Did the search help? {conclusion} {explain_verdict(gain)}")
    if "cells" in selection:
        header = ("cell", "held out", "best baseline", "difference", "verdict")
        lines += [
            "",
            "Each cell, over all of its subjects:",
            format_table(map(_format_cell, selection["cells"]), header),
        ]
    return "\n".join(lines)


def _format_cell(cell: dict[str, Any]) -> tuple[str, ...]:
    verdict = Verdict.model_validate(cell["verdict"])
    rival = f"{_format_score(cell['baselines'][verdict.rival])} {verdict.rival}" if verdict.rival else ""
    difference = "" if verdict.difference is None else format_difference(verdict.difference, verdict.interval)
    values = describe_values(cell["cell"]) or "the defaults"
    shown = values if len(values) <= _LONGEST_CELL else f"{values[:_LONGEST_CELL]}..."
    return shown, _format_score(cell["value"]), rival, difference, verdict.conclusion


def _format_score(score: float | None) -> str:
    return "" if score is None else f"{score:.3f}"
