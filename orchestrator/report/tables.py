"""A sweep's trials and cells as tables: short ones for the page, and a whole one as CSV."""

import csv
import io
import math
from collections import defaultdict
from statistics import fmean
from typing import Any

from orchestrator.common.console import clean
from orchestrator.report.cautions import check_chance
from orchestrator.report.dead_trials import is_dead
from orchestrator.report.page import format_score
from orchestrator.report.study import Study, average
from orchestrator.report.typesetting import Table
from orchestrator.spec.plan import describe_values
from orchestrator.tracking.reader import RecordedSweep, TrialResult
from orchestrator.tracking.records import rank
from orchestrator.tracking.writer import flatten
from workers.tasks.outcome import Ablation
from workers.tasks.wording import format_difference

MOST_ROWS = 500
CSV_START = '"trial","status",'

_SCORES = ("objective", "held_out", "best_baseline", "chance", "plain_merge")
_EFFECTS = {"worse": "helps", "better": "does harm", "unclear": "unclear"}  # By the verdict on its absence.
_FORMULA_STARTS = ("=", "+", "-", "@")
_CODE_STATISTICS = {
    "sparsity": ("sparsity", "The share of the columns that are active for one example."),
    "dead": ("dead columns", "The share of the columns that no example activates."),
    "entropy": ("evenness of use", "The entropy of the columns' wins: 100% if all win equally often."),
    "overlap_within": (
        "overlap within a class",
        "The share of active columns that two examples have in common.",
    ),
    "overlap_between": (
        "overlap between classes",
        "The same for two classes. Random codes give the sparsity.",
    ),
}


def tabulate_trials(results: RecordedSweep) -> Table:
    """The best first. A column that no trial fills is left out."""
    rows = [
        {
            "trial": trial.number,
            "fold": trial.fold or "",
            "status": f"{trial.status}, dead" if is_dead(trial) else trial.status,
            **{key.replace("_", " "): _show(trial.metrics.get(key)) for key in _SCORES[:3]},
            **{name: trial.settings[name] for name in results.sweep.plan.varied_names},
            "seconds": f"{trial.ended - trial.started:.1f}",
        }
        for trial in _order(results)[:MOST_ROWS]
    ]
    return _tabulate(rows)


def tabulate_causes(results: RecordedSweep) -> Table:
    """Why trials failed or were stopped. Trials that share a cause share a row."""
    numbers = defaultdict(list)
    for trial in results.trials:
        if trial.status != "finished":
            numbers[trial.status, trial.cause].append(str(trial.number))
    rows = [[", ".join(trials), status, cause] for (status, cause), trials in sorted(numbers.items())]
    return Table(["trials", "status", "cause"], rows[:MOST_ROWS])


def tabulate_cells(study: Study) -> Table:
    """The best configuration of each cell in the grid's order, then the cells that have none."""
    results = study.results
    rows = []
    for index, cell in enumerate(results.sweep.plan.cells[:MOST_ROWS]):
        row: dict[str, Any] = {"cell": describe_values(cell) or "the defaults"}
        if winner := study.cell_winners.get(index):
            outcome = results.outcome(winner.first)
            headline = outcome.headline
            single = len(winner.trials) == 1 and headline.interval
            row |= {
                "trial": winner.first.number,
                "objective": format_score(winner.objective),
                "held out": format_score(average(winner, "held_out")),
                "95% interval": "{:.3f} to {:.3f}".format(*single) if single else "",
                **{key.replace("_", " "): _show(average(winner, key)) for key in _SCORES[2:]},
                "verdict": outcome.verdict.conclusion,
                "protocol": headline.protocol,
                "note": check_chance(headline),
            }
        else:
            reason = results.sweep.skipped_cells.get(index)
            row["note"] = f"Skipped: {reason}" if reason else "No trial finished."
        rows.append(row)
    if len({row["protocol"] for row in rows if "protocol" in row}) == 1:
        rows = [row | {"protocol": ""} for row in rows]
    return _tabulate(sorted(rows, key=lambda row: "trial" not in row))


def tabulate_ablations(ablations: dict[str, Ablation]) -> Table:
    rows = [
        [
            name,
            format_score(ablation.value),
            "-" if ablation.difference is None else format_difference(ablation.difference, ablation.interval),
            _EFFECTS[ablation.conclusion],
            describe_values(ablation.changes),
        ]
        for name, ablation in ablations.items()
    ]
    return Table(["ablation", "held out", "difference from the whole model", "the part", "settings"], rows)


def tabulate_codes(study: Study) -> Table:
    """The means over the folds' winners. It has no rows for a model without a pooler."""
    found = [metrics["columns"] for metrics in study.fold_metrics if isinstance(metrics.get("columns"), dict)]
    rows = [
        [name, f"{fmean(values):.1%}", meaning]
        for key, (name, meaning) in _CODE_STATISTICS.items()
        if (values := [columns[key] for columns in found if isinstance(columns.get(key), float)])
    ]
    return Table(["statistic", "value", "meaning"], rows)


def write_csv(results: RecordedSweep) -> bytes:
    """Every trial by number, with all its settings and metrics at full precision. UTF-8."""
    sweep = results.sweep
    winners = {trial.number for trial in results.winners}
    found = {trial.number: trial.metrics | _name_rivals(results, trial) for trial in results.trials}
    metrics = sorted({key for of_trial in found.values() for key in of_trial} - set(_SCORES))
    settings = list(dict.fromkeys([*results.sweep.plan.varied_names, *sweep.settings]))
    file = io.StringIO()
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    leading = ["trial", "status", "best", *_SCORES, "data", "synthetic", "cause", "run_id", "dead", "fold"]
    writer.writerow(
        [*leading, *(f"params.{name}" for name in settings), *(f"metrics.{key}" for key in metrics)]
    )
    for trial in results.trials:
        data = sweep.datasets.get(trial.data_key, sweep.data)
        cells = [
            *(trial.number, trial.status, trial.number in winners),
            *map(trial.metrics.get, _SCORES),
            *(data["name"], data["synthetic"], trial.cause, trial.run_id, is_dead(trial), trial.fold),
            *map(trial.settings.get, settings),
            *map(found[trial.number].get, metrics),
        ]
        writer.writerow(map(defuse, cells))
    return file.getvalue().encode()


def _name_rivals(results: RecordedSweep, trial: TrialResult) -> dict[str, str]:
    """Say beside each difference what it is measured against, since that is not one baseline for all.

    The verdict's is against the strongest baseline, on the held-out subjects. A task may have its own.
    """
    names = {
        f"{key}.against": trial.rival for key in ("difference", "verdict.difference") if key in trial.metrics
    }
    own = [key for key in trial.metrics if key.endswith("difference.top1")]
    metrics = results.outcome(trial).metrics if own else {}
    for path, value in flatten(metrics):
        if path[-2:] == ("difference", "baseline"):
            side = " ".join(path[:-2]) or "all"
            names[".".join([*path[:-1], "top1.against"])] = (
                f"{value} (best untuned baseline, {side} subjects)"
            )
    return names


def defuse(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Numbers stay numbers."""
    if isinstance(cell, bool):
        return str(cell).lower()
    if not isinstance(cell, str):
        return cell
    text = clean(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _order(results: RecordedSweep) -> list[TrialResult]:
    """Each fold's trials stay together."""
    ranking = sorted(rank(results.trials), key=lambda configuration: configuration.first.fold or 0)
    ranked = [trial for configuration in ranking for trial in configuration.trials]
    return ranked + [trial for trial in results.trials if trial.status != "finished"]


def _show(score: float | None) -> str:
    return "" if score is None or math.isnan(score) else format_score(score)


def _tabulate(rows: list[dict[str, Any]]) -> Table:
    names = dict.fromkeys(name for row in rows for name in row)
    header = [name for name in names if any(row.get(name, "") != "" for row in rows)]
    return Table(header, [[row.get(name, "") for name in header] for row in rows])
