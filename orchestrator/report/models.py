"""The model beside its baselines, each with an interval: as rows, a plot, and a table for a paper."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from orchestrator.report.drawing import (
    BLUE,
    COLUMN_WIDTH,
    GREY,
    HALF,
    INK,
    Plot,
    add_legend,
    is_narrow,
    label,
)
from orchestrator.report.page import format_score
from orchestrator.report.typesetting import Table
from workers.tasks.outcome import Outcome
from workers.tasks.verdict import Interval, bound_scores, judge_baselines
from workers.tasks.wording import capitalise, format_signed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Score:
    name: str
    kind: str  # "winner", "merge", "baseline" or "chance". These are classes of the style sheet too.
    value: float
    interval: Interval | None = None


def list_scores(outcome: Outcome) -> list[Score]:
    headline = outcome.headline
    merge, intervals = headline.plain_merge, _bound_baselines(outcome)
    name = headline.model + ("" if merge is None else ", with the combiner")
    return [
        Score(name, "winner", headline.value, headline.interval),
        *([] if merge is None else [Score(f"{headline.model}, plain merge", "merge", merge)]),
        *(Score(name, "baseline", value, intervals.get(name)) for name, value in headline.baselines.items()),
        Score("chance", "chance", headline.chance),
    ]


def _bound_baselines(outcome: Outcome) -> dict[str, Interval | None]:
    """Earlier releases recorded none, but they follow from the results by subject."""
    recorded = outcome.headline.baseline_intervals
    return bound_scores(outcome.per_subject)[1] if outcome.per_subject and not recorded else recorded


def tabulate_models(outcome: Outcome) -> Table:
    """Each baseline also has the model's lead over it, paired by subject."""
    headline, rows = outcome.headline, []
    for score in list_scores(outcome):
        lead = ""
        if score.kind == "baseline":
            verdict = judge_baselines(headline.value, {score.name: score.value}, outcome.per_subject)
            if verdict.difference is not None:
                bounds = (
                    " ({} to {})".format(*map(format_signed, verdict.interval)) if verdict.interval else ""
                )
                lead = format_signed(verdict.difference) + bounds
        interval = "{:.3f} to {:.3f}".format(*score.interval) if score.interval else ""
        rows.append([score.name, format_score(score.value), interval, lead])
    return Table(["Model", capitalise(headline.metric), "95% interval", f"Lead of {headline.model}"], rows)


def plot_models(outcome: Outcome, name: str = "models") -> Plot:
    scores = [score for score in list_scores(outcome) if math.isfinite(score.value)]
    caption = f"On {outcome.headline.held_out}, with 95% intervals over subjects."
    height = 0.9 + 0.22 * len(scores)
    paint = partial(_paint, scores, outcome.headline.metric)
    return Plot(
        name, "The model and its baselines", paint, caption, (HALF[0], height), (COLUMN_WIDTH, height)
    )


def _paint(scores: list[Score], metric: str, figure: "Figure") -> None:
    axes = figure.subplots()
    models = [score for score in scores if score.kind != "chance"]
    for row, score in enumerate(models):
        colour = INK if score.kind == "baseline" else BLUE
        axes.plot([score.value], [row], "o", color=colour, markersize=4)
        if score.interval:
            axes.plot(score.interval, [row, row], color=colour, linewidth=1.4)
    for chance in scores[len(models) :]:
        line = axes.axvline(chance.value, color=GREY, linestyle="--", linewidth=1)
        add_legend(figure, [(line, "chance")])
    axes.set_yticks(range(len(models)), [label(score.name, 24) for score in models])
    axes.set_xlabel(label(capitalise(metric), 36 if is_narrow(figure) else 60))
    axes.set_ylim(len(models) - 0.5, -0.6)
    axes.grid(False, axis="y")
