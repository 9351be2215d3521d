"""What a cross-validated sweep chose in each fold, in words and tables."""

from typing import Any

from orchestrator.common.console import format_table
from orchestrator.report.typesetting import Table
from orchestrator.spec.plan import describe_values
from orchestrator.tracking.records import SweepRecord
from workers.tasks.outcome import Outcome
from workers.tasks.verdict import Verdict
from workers.tasks.wording import compare_in_words, explain_verdict, format_difference

_LONGEST_CELL = 60


def format_folds(sweep: SweepRecord, pooled: Outcome, tally: str) -> str:
    """`tally` counts the trials by how they ended."""
    winners, cells = tabulate_winners(pooled), tabulate_pooled_cells(pooled)
    lines = [
        f"The winner of each fold, by {sweep.objective} ({tally})",
        format_table(winners.rows, winners.header),
        name_saved_trial(pooled),
    ]
    if gain := state_pooled_gain(pooled):
        lines.append(f"Did the search help? {gain}")
    if cells:
        lines += ["", "Each cell, over all of its subjects:", format_table(cells.rows, cells.header)]
    return "\n".join(lines)


def tabulate_winners(pooled: Outcome) -> Table:
    rows = [
        [
            one["fold"],
            one["trial"],
            _format_score(one["objective"]),
            _format_score(one["held_out"]),
            describe_values(one["params"]),
        ]
        for one in pooled.metrics["selection"]["winners"]
    ]
    return Table(["fold", "trial", "objective", "held out", "values"], rows)


def name_saved_trial(pooled: Outcome) -> str:
    number = pooled.metrics["selection"]["saved_trial"]
    return f"rerun --save trains the values of trial {number}, which won the most folds, on all subjects."


def state_pooled_gain(pooled: Outcome) -> str:
    """Whether the search helped, or nothing if it had no choice."""
    if not (found := pooled.metrics["selection"]["search"]):
        return ""
    gain = Verdict.model_validate(found)
    return f"{compare_in_words(gain, 'the search', 'its first configuration')} {explain_verdict(gain)}"


def tabulate_pooled_cells(pooled: Outcome) -> Table | None:
    if (cells := pooled.metrics["selection"].get("cells")) is None:
        return None
    header = ["cell", "held out", "best baseline", "difference", "verdict"]
    return Table(header, [list(_format_cell(cell)) for cell in cells])


def _format_cell(cell: dict[str, Any]) -> tuple[str, ...]:
    verdict = Verdict.model_validate(cell["verdict"])
    rival = f"{_format_score(cell['baselines'][verdict.rival])} {verdict.rival}" if verdict.rival else ""
    difference = "" if verdict.difference is None else format_difference(verdict.difference, verdict.interval)
    values = describe_values(cell["cell"]) or "the defaults"
    shown = values if len(values) <= _LONGEST_CELL else f"{values[:_LONGEST_CELL]}..."
    return shown, _format_score(cell["value"]), rival, difference, verdict.conclusion


def _format_score(score: float | None) -> str:
    return "" if score is None else f"{score:.3f}"
