"""The report of a sweep: one HTML page that leads with the answer."""

import math
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from orchestrator.data.prepare import describe_data
from orchestrator.report.ablation_plot import plot_ablations
from orchestrator.report.cautions import list_cautions
from orchestrator.report.comparison import measure_search_gain
from orchestrator.report.drawing import encode_address
from orchestrator.report.folds_text import (
    name_saved_trial,
    state_pooled_gain,
    tabulate_pooled_cells,
    tabulate_winners,
)
from orchestrator.report.grid_plot import plot_grid
from orchestrator.report.methods import write_methods
from orchestrator.report.models import list_scores
from orchestrator.report.outcome_plots import plot_outcome
from orchestrator.report.page import format_score, write_page
from orchestrator.report.search_plots import plot_search
from orchestrator.report.study import Study, average
from orchestrator.report.tables import (
    tabulate_ablations,
    tabulate_causes,
    tabulate_cells,
    tabulate_codes,
    tabulate_trials,
    write_csv,
)
from orchestrator.report.typesetting import Table
from orchestrator.spec.plan import describe_dimension, describe_values
from orchestrator.tracking.reader import RecordedSweep
from workers.tasks.outcome import Headline, Outcome
from workers.tasks.wording import explain_verdict, list_other_scores, state_conclusion, state_subject_means


def write_report(results: RecordedSweep, path: Path, study: Study | None = None) -> list[str]:
    """Write the page, and return its warnings. Give `study` if one was made of these results already."""
    study, sweep = study or Study(results), results.sweep
    cautions = list_cautions(study)
    write_page(
        path,
        "report.html",
        plan=sweep.plan,
        started=f"{datetime.fromtimestamp(sweep.started, UTC):%Y-%m-%d %H:%M} UTC",
        cautions=cautions,
        winner=_describe_winner(study) if results.ranking else None,
        cells=_tabulate_cells(study),
        objective=sweep.objective,
        fold=study.fold,
        is_pooled=bool(results.pooled),
        trials=tabulate_trials(results),
        causes=tabulate_causes(results),
        statuses=Counter(trial.status for trial in results.trials),
        csv=encode_address("text/csv;charset=utf-8", write_csv(results)),
        data=study.data,
        data_line=describe_data(study.data),
        problems={kind: study.list_problems(kind) for kind in ("skipped", "duplicates", "warnings")},
        space={name: describe_dimension(dimension) for name, dimension in sweep.plan.space.items()},
        versions=", ".join(f"{name} {version}" for name, version in sweep.versions.items()),
    )
    return cautions


def _tabulate_cells(study: Study) -> Table | None:
    if pooled := study.results.pooled:
        return tabulate_pooled_cells(pooled)
    return tabulate_cells(study) if len(study.results.sweep.plan.cells) > 1 else None


def _describe_winner(study: Study) -> dict[str, Any]:
    results, headline = study.results, study.outcome.headline
    pooled = results.pooled
    facts = {"Protocol": headline.protocol, "Data": describe_data(study.data)}
    facts |= {} if pooled else _describe_choice(results)
    if headline.also:
        facts["Also held out"] = "; ".join(f"{name} {format_score(x)}" for name, x in headline.also.items())
    outcome = study.outcome
    if outcome.plugins:
        facts["Plug-ins"] = "; ".join(
            f"{name} (code {digest:.12})" for name, digest in outcome.plugins.items()
        )
    return {
        "trial": results.best,
        "folds": pooled and tabulate_winners(pooled),
        "saved": pooled and name_saved_trial(pooled),
        "answer": _describe_answer(outcome),
        "facts": facts,
        "gain": state_pooled_gain(pooled) if pooled else measure_search_gain(results),
        "test": outcome.test and _describe_answer(outcome.test),
        "ablations": outcome.ablations and tabulate_ablations(outcome.ablations),
        "ablation_plots": plot_ablations(outcome),
        "codes": tabulate_codes(study),
        "methods": write_methods(study),
        "plots": plot_outcome(outcome),
        "search_plots": [*plot_search(study), *plot_grid(study)],
    }


def _describe_choice(results: RecordedSweep) -> dict[str, str]:
    configuration, best = results.ranking[0], results.best
    defaults = " (the defaults)" if results.sweep.plan.space and best.configuration == 0 else ""
    facts = {
        "Winner": f"trial {best.number} of {len(results.trials)}{defaults}, "
        f"chosen by {results.sweep.objective} ({configuration.objective:.3f})",
    }
    if best.params:
        facts["Its settings"] = describe_values(best.params)
    if len(configuration.trials) > 1:
        each = ", ".join(format_score(trial.held_out) for trial in configuration.trials)
        facts["Seeds"] = (
            f"the objective is the mean over {len(configuration.trials)} seeds, and the scores shown are of "
            f"seed {best.settings['seed']}; held out, the seeds score {each} "
            f"(mean {format_score(average(configuration, 'held_out'))})"
        )
    return facts


def _describe_answer(outcome: Outcome) -> dict[str, Any]:
    headline, bars = outcome.headline, list_scores(outcome)
    drawn = [number for bar in bars for number in (bar.value, *(bar.interval or ()))]
    scores = [0, 1, *filter(math.isfinite, drawn)]
    low, high = min(scores), max(scores)
    return {
        "outcome": outcome,
        "conclusion": state_conclusion(outcome),
        "grounds": explain_verdict(outcome.verdict),
        "notes": list(filter(None, [state_subject_means(outcome), _compare_with_merge(headline)])),
        "also": list_other_scores(headline),
        "bars": bars,
        "percent": lambda score: 100 * (score - low) / (high - low) if math.isfinite(score) else 0,
    }


def _compare_with_merge(headline: Headline) -> str:
    if headline.plain_merge is None or not math.isfinite(gain := headline.value - headline.plain_merge):
        return ""
    if round(gain, 3) == 0:
        return "Level with the plain merge."
    return f"{abs(gain):.3f} {'above' if gain > 0 else 'below'} the plain merge."
