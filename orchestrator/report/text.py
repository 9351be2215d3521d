"""Plans and results in words and tables."""

import os
import shlex
import shutil
import sys
from collections import Counter
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from orchestrator.common.console import format_table
from orchestrator.common.defaults import DEFAULT_HOME
from orchestrator.common.redaction import redact
from orchestrator.data.prepare import describe_data
from orchestrator.report.cautions import list_sweep_cautions
from orchestrator.report.comparison import describe_spread, list_held_out, measure_search_gain
from orchestrator.report.dead_trials import foresee_dead_trials, is_dead
from orchestrator.report.folds_text import format_folds
from orchestrator.report.tables import tabulate_ablations
from orchestrator.spec.plan import describe_dimension, describe_values
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.reader import RecordedSweep, TrialResult
from orchestrator.tracking.records import Ranked, SweepRecord
from workers.tasks.outcome import Outcome
from workers.tasks.verdict import FEWEST_SUBJECTS, Interval
from workers.tasks.wording import (
    capitalise,
    explain_verdict,
    list_other_scores,
    state_conclusion,
    state_subject_means,
)

_ROWS = 50


def format_outcome(outcome: Outcome) -> str:
    """The verdict and the scores, and then those of the ablations and of the test data."""
    parts = [_format_scores(outcome)]
    if outcome.ablations:
        table = tabulate_ablations(outcome.ablations)
        parts.append(f"With one part taken away\n{format_table(table.rows, table.header)}")
    elif outcome.ablations is not None:
        parts.append("This configuration has no part to take away.")
    if outcome.test:
        parts.append(f"On the test data\n{_format_scores(outcome.test)}")
    return "\n\n".join(parts)


def _format_scores(outcome: Outcome) -> str:
    headline = outcome.headline
    bounds = {name: _format_interval(interval) for name, interval in headline.baseline_intervals.items()}
    subjects = len(outcome.per_subject.subjects) if outcome.per_subject else FEWEST_SUBJECTS
    merge = (
        []
        if headline.plain_merge is None
        else [(f"{headline.model}, plain merge", headline.plain_merge, "no combiner")]
    )
    rows = [
        (headline.model, headline.value, _format_interval(headline.interval)),
        *merge,
        *(
            (name, value, ", ".join(filter(None, [bounds.get(name), "baseline"])))
            for name, value in headline.baselines.items()
        ),
        ("chance", headline.chance, ""),
    ]
    lines = [
        state_conclusion(outcome),
        explain_verdict(outcome.verdict),
        f"{capitalise(headline.metric)} on {headline.held_out}",
        format_table((name, f"{value:.3f}", remark) for name, value, remark in rows),
        "There are too few subjects for these intervals to be trusted." * (subjects < FEWEST_SUBJECTS),
        state_subject_means(outcome),
        list_other_scores(headline),
        f"Protocol: {headline.protocol}",
        *(f"Warning: {warning}" for warning in outcome.warnings),
    ]
    return "\n".join(filter(None, lines))


def _format_interval(interval: Interval | None) -> str:
    return "95% interval {:.3f} to {:.3f}".format(*interval) if interval else ""


def format_plan(sweep: SweepRecord, done: int) -> str:
    plan, search = sweep.plan, sweep.plan.search
    limits = search.model_dump(
        exclude_none=True, exclude={"sampler", "trials", "seed", "early_stopping", "objective"}
    )
    cells = [
        (
            describe_values(cell) or "the defaults",
            f"skipped: {why}" if (why := sweep.skipped_cells.get(n)) else "",
        )
        for n, cell in enumerate(plan.cells)
    ]
    fixed = {k: v for k, v in sweep.settings.items() if k not in plan.varied_names}
    if "initial" in fixed and "connected" in plan.varied_names and plan.defaults.get("initial") is None:
        fixed["initial"] = "follows connected"
    lines = [
        f"Sweep '{plan.name}' of the task {plan.task}. {plan.description}".strip(),
        f"Data: {describe_data(sweep.data)}",
        f"Test data, for the winner alone: {plan.test_data}" if plan.test_data else "",
        f"Objective: {sweep.objective}",
        f"Trials: {sweep.planned} = {len(sweep.cells)} cell(s) x {plan.configurations} configuration(s) "
        f"x {len(plan.repeats)} seed(s)"
        + (f" x {plan.cross_validate} folds" if plan.cross_validate else "")
        + (f"; {done} have ended" if done else ""),
        f"Seeds: {', '.join(map(str, plan.seeds))}" if plan.seeds else "",
        f"Limits: {describe_values(limits)}" if limits else "",
        f"Grid:\n{format_table(cells)}" if plan.grid_names else "",
    ]
    if plan.space:
        rows = [(name, describe_dimension(found), sweep.settings[name]) for name, found in plan.space.items()]
        stopping = "on" if search.early_stopping else "off"
        lines.append(f"Space (sampler {search.sampler}, seed {search.seed}, early stopping {stopping}):")
        lines.append(format_table(rows, ("setting", "values", "first trial")))
    return "\n".join(filter(None, [*lines, f"Other settings:\n{format_table(fixed.items())}"]))


def format_results(results: RecordedSweep, outcome: Outcome) -> str:
    cautions = [f"Warning: {caution}" for caution in list_sweep_cautions(results)]
    return "\n".join([_format_winner(results, outcome), *cautions])


def _format_winner(results: RecordedSweep, outcome: Outcome) -> str:
    sweep, winner, best = results.sweep, results.ranking[0], results.best
    counts = Counter(trial.status for trial in results.trials)
    tally = f"{counts['finished']} finished, {counts['stopped']} stopped early, {counts['failed']} failed"
    if results.pooled:
        data = f"Data: {describe_data(sweep.datasets[best.data_key])}"
        return "\n".join([format_outcome(outcome), data, "", format_folds(sweep, outcome, tally)])
    defaults = ", the defaults" if sweep.plan.space and best.configuration == 0 else ""
    lines = [
        format_outcome(outcome),
        f"Data: {describe_data(sweep.datasets[best.data_key])}",
        "",
        f"Best: trial {best.number} of {len(results.trials)}{defaults} ({tally})",
        f"Chosen by {sweep.objective}: {winner.objective:.3f}",
    ]
    if best.fold:
        lines.insert(0, f"The folds are not joined yet. This is the best so far of fold {best.fold} alone.")
    if len(winner.trials) > 1:
        lines[-1] += f", the mean over {len(winner.trials)} seeds"
        lines.append(
            f"The figures above are of seed {best.settings['seed']}; over all seeds: {_held_out(winner)}"
        )
    if best.params:
        lines.append(format_table(best.params.items()))
    if gain := measure_search_gain(results):
        lines.append(f"Did the search help? {gain}")
    if len(sweep.plan.cells) > 1:
        lines += ["", "The best of each cell:", _format_cells(results)]
    return "\n".join(lines)


def summarise_plan(sweep: SweepRecord, ended: int) -> dict[str, Any]:
    """The JSON of `sweep --dry-run`."""
    return {
        "name": sweep.plan.name,
        "trials": sweep.planned,
        "ended": ended,
        "plan": sweep.plan.model_dump(mode="json"),
        "settings": sweep.settings,
        "data": sweep.data,
        "warnings": foresee_dead_trials(sweep),
        "skipped_cells": _skipped_cells(sweep),
    }


def summarise_results(results: RecordedSweep, outcome: Outcome) -> dict[str, Any]:
    """The JSON of `sweep`, given the best trial's outcome."""
    counts = Counter(trial.status for trial in results.trials)
    best, gain = results.best, measure_search_gain(results)
    return {
        "verdict": outcome.verdict.model_dump(),
        **{key: outcome.metrics[key] for key in ("cross_validation", "selection") if results.pooled},
        "search": outcome.metrics["selection"]["search"] if results.pooled else gain and gain.describe(),
        **({"test": outcome.test.metrics} if outcome.test else {}),
        "name": results.sweep.plan.name,
        "trials": len(results.trials),
        "planned": results.sweep.planned,
        "failed": counts["failed"],
        "stopped": counts["stopped"],
        "dead": [trial.number for trial in results.trials if is_dead(trial)],
        "warnings": list_sweep_cautions(results),
        "skipped_cells": _skipped_cells(results.sweep),
        "tracking_uri": results.tracking.shown_uri,
        "run_id": results.run_id,
        "best": {
            "run_id": best.run_id,
            "trial": best.number,
            "objective": results.ranking[0].objective,
            "params": best.settings,
            "metrics": outcome.metrics,
            "headline": outcome.headline.model_dump(),
            "warnings": outcome.warnings,
            "seeds": describe_spread(list(list_held_out(results.ranking[0].trials).values())),
        },
    }


def _skipped_cells(sweep: SweepRecord) -> list[dict[str, Any]]:
    return [{"cell": sweep.plan.cells[index], "reason": why} for index, why in sweep.skipped_cells.items()]


def _held_out(group: Ranked[TrialResult]) -> str:
    values = [trial.held_out for trial in group.trials if trial.held_out is not None]
    mean = fmean(values)
    return f"{mean:.3f}" + (f" (SD {stdev(values):.3f})" if len(values) > 1 and mean == mean else "")


def _format_cells(results: RecordedSweep) -> str:
    sweep = results.sweep
    best = {group.first.cell: group for group in reversed(results.ranking)}
    rows: list[list[object]] = []
    for index, cell in enumerate(sweep.plan.cells[:_ROWS]):
        row: list[object] = [describe_values(cell) or "the defaults"]
        if group := best.get(index):
            beside = [group.first.metrics.get(key) for key in ("best_baseline", "chance")]
            row += [group.first.number, f"{group.objective:.3f}", _held_out(group)]
            row += [None if value is None else f"{value:.3f}" for value in beside]
        else:
            row += ["skipped" if index in sweep.skipped_cells else "no result", "", "", "", ""]
        rows.append(row)
    table = format_table(rows, ("cell", "trial", "objective", "held out", "best baseline", "chance"))
    more = len(sweep.plan.cells) - _ROWS
    return table + (f"\n  and {more} more cells" if more > 0 else "")


def format_next(name: str, tracking: Tracking, store: str | None = None) -> str:
    """The commands to type next, spelt so that they work from where the user stands."""
    place = []
    if not tracking.is_default and tracking.uri != os.environ.get("MLFLOW_TRACKING_URI"):
        place += ["--tracking-uri", tracking.shown_uri]
    if tracking.home != Path(os.environ.get("ECGSWARM_HOME") or DEFAULT_HOME).expanduser().resolve():
        place += ["--home", _shorten(tracking.home)]
    stored = ["--store", redact(store)] if store and store != os.environ.get("ECGSWARM_STORE") else []
    commands = {
        ("ui",): "browse the trials in MLflow",
        ("rerun", name, *stored): "repeat the best trial in one process",
        ("report", name): "write one HTML page of the results",
    }
    rows = [(shlex.join([*_program(), *words, *place]), f"# {why}") for words, why in commands.items()]
    return f"Next:\n{format_table(rows)}"


def _program() -> list[str]:
    script = Path(sys.executable).with_name("ecgswarm")
    found = shutil.which("ecgswarm")
    if not script.exists() or (found and Path(found).resolve() == script.resolve()):
        return ["ecgswarm"]
    return [_shorten(script)]


def _shorten(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
