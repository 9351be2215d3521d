"""How a search went: its history, what mattered, and where the good configurations lie."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.common.console import format_value
from orchestrator.report.dead_trials import is_dead
from orchestrator.report.drawing import (
    BLUE,
    COLUMN_WIDTH,
    GREY,
    HALF,
    INK,
    ORANGE,
    RED,
    SKY,
    WIDE,
    Plot,
    add_legend,
    is_narrow,
    label,
    small_font,
)
from orchestrator.report.effect_plots import plot_effects
from orchestrator.report.factors import Factor
from orchestrator.report.study import Study
from orchestrator.spec.plan import Range
from workers.numbers import divide_up

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FACTORS = 12
_MOST_LINES = 300
_MOST_TICKS = 12
_PLATE = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}


def plot_search(study: Study) -> list[Plot]:
    """Those of the plots that have something to show."""
    results, factors = study.results, study.factors
    plots = []
    if len(study.trials) > 1:
        caption = (
            f"The objective is {results.sweep.objective}. It flatters the winner, which was picked by it."
        )
        plots.append(Plot("search_history", "Search history", partial(_paint_history, study), caption))
    if study.importance:
        count = study.dead.count(False)
        noisy = f" (noisy: only {count} configurations)" if study.is_importance_noisy else ""
        caption = f"Estimated by a random forest fitted to {count} configurations."
        caption += " The dead ones are left out." if any(study.dead) else ""
        caption += " With so few, another search may well give another order." if noisy else ""
        paint = partial(_paint_importance, study.importance)
        plots.append(Plot("parameter_importance", f"Parameter importance{noisy}", paint, caption))
    plots += plot_effects(study)
    if factors:
        kept = list(study.importance)[:_MOST_FACTORS] or [factor.name for factor in factors[:_MOST_FACTORS]]
        caption = "Each line is a configuration; the darker, the better."
        caption += f" Only {len(kept)} of {len(factors)} settings fit." if len(kept) < len(factors) else ""
        caption += f" Only {_MOST_LINES} are drawn." if len(study.objectives) > _MOST_LINES else ""
        paint = partial(_paint_parallel, [f for f in factors if f.name in kept], study.objectives)
        size = WIDE if len(kept) > 3 else HALF
        in_column = (COLUMN_WIDTH, 1.2 + 0.45 * len(kept))
        plots.append(Plot("parallel_coordinates", "Parallel coordinates", paint, caption, size, in_column))
    return study.name_fold(plots)


def _paint_history(study: Study, figure: "Figure") -> None:
    from matplotlib.ticker import MaxNLocator

    axes, results = figure.subplots(), study.results
    finished = [(t.number, t.objective) for t in study.trials if t.objective is not None]
    entries = [(axes.plot(*np.transpose(finished), "o", color=BLUE, markersize=4, zorder=3)[0], "trial")]

    seeds = len(results.ranking[0].trials)
    ends, means = np.transpose(
        sorted((c.trials[-1].number, c.objective) for c in results.ranking if len(c.trials) == seeds)
    )
    so_far = (np.minimum if study.outcome.minimise else np.maximum).accumulate(means)
    (line,) = axes.step([*ends, study.trials[-1].number], [*so_far, so_far[-1]], where="post", color=SKY)
    entries.append((line, "best mean so far" if seeds > 1 else "best so far"))
    winners = np.array([(trial.number, trial.objective) for trial in results.ranking[0].trials]).T
    (rings,) = axes.plot(*winners, "o", color=ORANGE, markersize=11, fillstyle="none", markeredgewidth=2)
    entries.append((rings, "winner"))

    if dead := [(t.number, t.objective) for t in study.trials if t.objective is not None and is_dead(t)]:
        entries.append((axes.plot(*np.transpose(dead), "X", color=RED, markersize=7, zorder=4)[0], "dead"))

    floor = axes.get_xaxis_transform()
    for status, marker, colour in (("stopped", "v", GREY), ("failed", "x", RED)):
        if numbers := [trial.number for trial in study.trials if trial.status == status]:
            (marks,) = axes.plot(numbers, [0.03] * len(numbers), marker, color=colour, transform=floor)
            entries.append((marks, status))
    axes.margins(y=0.12)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel="Trial", ylabel="Objective")
    add_legend(figure, entries)


def _paint_importance(importance: dict[str, float], figure: "Figure") -> None:
    axes = figure.subplots()
    names = list(importance)[:_MOST_FACTORS]
    bars = axes.barh(range(len(names)), [importance[name] for name in names], 0.65, color=BLUE)
    axes.bar_label(bars, fmt="{:.0%}", padding=3)
    axes.set_yticks(range(len(names)), [label(name, 20 if is_narrow(figure) else 28) for name in names])
    axes.xaxis.set_major_formatter("{x:.0%}")
    axes.set(xlabel="Share of the objective's variance", ylim=(max(len(names), 5) - 0.4, -0.6))
    axes.margins(x=0.18)
    axes.grid(False, axis="y")


def _paint_parallel(factors: list[Factor], objectives: list[float], figure: "Figure") -> None:
    from matplotlib import colormaps

    axes = figure.subplots()
    low, high = min(objectives), max(objectives)
    factors = (
        [*factors, Factor("objective", Range(low=low, high=high), objectives)] if low < high else factors
    )
    count = len(objectives)
    downwards = is_narrow(figure)  # A column has more room down than across.
    steps = range(len(factors))
    for row in np.linspace(count - 1, 0, min(count, _MOST_LINES)).round().astype(int):
        places = [factor.place(factor.values[row]) for factor in factors]
        shade = colormaps["Blues"](0.95 - 0.7 * row / count)
        points = (places, steps) if downwards else (steps, places)
        (line,) = axes.plot(*points, color=shade if row else ORANGE, linewidth=1 if row else 2.8, marker=".")
    (_label_rows if downwards else _label_columns)(axes, factors)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    axes.grid(False)
    add_legend(figure, [(line, "winner")])


def _label_rows(axes: "Axes", factors: list[Factor]) -> None:
    for y, factor in enumerate(factors):
        axes.plot([0, 1], [y, y], color=INK, linewidth=0.8)
        values = (
            factor.offered[:: divide_up(len(factor.offered), 4)]
            if isinstance(factor.offered, list)
            else factor.ends
        )
        for value in values:
            place = factor.place(value)
            side = "left" if place == 0 else "right" if place == 1 else "center"
            text = _name_value(value, 33 // len(values))
            axes.text(place, y - 0.12, text, ha=side, va="bottom", fontsize=small_font(), bbox=_PLATE)
    axes.set_yticks(range(len(factors)), [label(factor.name, 18) for factor in factors])
    axes.set(xticks=[], ylim=(len(factors) - 0.8, -0.6))


def _label_columns(axes: "Axes", factors: list[Factor]) -> None:
    for x, factor in enumerate(factors):
        axes.plot([x, x], [0, 1], color=INK, linewidth=0.8)
        for value in _choose_ticks(factor):
            axes.text(
                x + 0.04, factor.place(value), _name_value(value, 16), va="center", fontsize=8, bbox=_PLATE
            )
    names = [
        label(factor.name, 30).replace("_", "_\n") if len(factor.name) > 14 else factor.name
        for factor in factors
    ]
    axes.set_xticks(range(len(factors)), names, fontsize=9)
    axes.set(yticks=[], xlim=(-0.3, len(factors) - 0.55))


def _name_value(value: Any, letters: int) -> str:
    """A list that is too long, such as 'waveform,discriminant', becomes 'waveform +1'."""
    text = "not set" if value is None else format_value(value)
    first, *rest = text.split(",")
    return label(f"{first} +{len(rest)}" if rest and len(text) > letters else text, letters)


def _choose_ticks(factor: Factor) -> list[Any]:
    if isinstance(factor.offered, list):
        return factor.offered[:: divide_up(len(factor.offered), _MOST_TICKS)]
    outside = [value for value in factor.values if not 0 <= factor.place(value) <= 1]
    clear = [factor.values[0]] if 0.07 < factor.place(factor.values[0]) < 0.93 else []
    return [*factor.ends, *dict.fromkeys(outside), *clear]
