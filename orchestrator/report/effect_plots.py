"""Which way each varied setting acts: the objective against it, beside its importance."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.common.console import format_value
from orchestrator.report.drawing import (
    BLUE,
    COLUMN_WIDTH,
    HALF,
    INK,
    ORANGE,
    RED,
    WIDE,
    Plot,
    add_legend,
    is_narrow,
    label,
    small_font,
)
from orchestrator.report.factors import Factor
from orchestrator.report.study import Study
from orchestrator.spec.plan import Range
from workers.numbers import divide_up

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 16
_ACROSS, _ACROSS_IN_COLUMN = 4, 2
_ROW_INCHES, _ROW_INCHES_IN_COLUMN, _LEGEND_INCHES = 2.1, 1.3, 0.4
_SPREAD = 0.3  # The points of one choice spread over this share of the way to the next choice.
_MOST_TICKS = 5
_MOST_BINS, _FEWEST_IN_BIN = 5, 3
_LETTERS_AN_INCH = 13


def plot_effects(study: Study) -> list[Plot]:
    """One plot with a panel for each varied setting, the most important first. None if nothing was varied."""
    by_importance = sorted(study.factors, key=lambda factor: -study.importance.get(factor.name, 0))
    factors = by_importance[:_MOST_PANELS]
    if not factors:
        return []
    caption = "Each point is a configuration, and the line joins medians."
    caption += " A percentage is the setting's importance." if study.importance else ""
    if len(study.factors) > 1:
        caption += " The other settings vary too, and a search draws more often where it has done well."
    if len(factors) < len(by_importance):
        caption += f" Only {len(factors)} of {len(by_importance)} settings fit."
    width = WIDE[0] if len(factors) > _ACROSS_IN_COLUMN else HALF[0]
    height = max(_ROW_INCHES * divide_up(len(factors), _ACROSS) + _LEGEND_INCHES, HALF[1] * (width < WIDE[0]))
    rows_in_column = max(divide_up(len(factors), _ACROSS_IN_COLUMN), 1.5)
    in_column = (COLUMN_WIDTH, min(_ROW_INCHES_IN_COLUMN * rows_in_column + _LEGEND_INCHES, 9))
    paint = partial(_paint, study, factors)
    return [Plot("parameter_effects", "What each setting does", paint, caption, (width, height), in_column)]


def _paint(study: Study, factors: list[Factor], figure: "Figure") -> None:
    across = min(len(factors), _ACROSS_IN_COLUMN if is_narrow(figure) else _ACROSS)
    grid = figure.subplots(divide_up(len(factors), across), across, sharey=True, squeeze=False)
    letters = int(_LETTERS_AN_INCH * figure.get_figwidth() / across)
    entries: dict[str, Any] = {}
    for axes, factor in zip(grid.flat, factors, strict=False):
        entries |= _paint_panel(axes, factor, np.array(study.objectives), np.array(study.dead))
        share = f" {study.importance[factor.name]:.0%}" if study.importance else ""
        axes.set_title(label(factor.name, letters - len(share)) + share, fontsize="medium", pad=3)
        _mark_values(axes, factor, letters)
    for axes in grid.flat[len(factors) :]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel("Objective")
    add_legend(figure, [(artist, name) for name, artist in entries.items()])


def _paint_panel(axes: "Axes", factor: Factor, objectives: np.ndarray, dead: np.ndarray) -> dict[str, Any]:
    """Return what was drawn, by its name in the legend."""
    places = np.array([factor.place(value) for value in factor.values])
    shown = places
    if isinstance(factor.offered, list):
        offsets = np.random.default_rng(0).uniform(-0.5, 0.5, len(places))
        shown = places + offsets * _SPREAD / max(len(factor.offered) - 1, 2)
    drawn = {}
    if (~dead).any():
        drawn["configuration"] = axes.plot(shown[~dead], objectives[~dead], "o", color=BLUE, ms=3, alpha=0.7)
        # A line between choices that have no order would suggest a trend.
        look = (
            {"linewidth": 1.2}
            if factor.is_ordered
            else {"linestyle": "", "marker": "_", "ms": 16, "mew": 1.5}
        )
        drawn["median"] = axes.plot(
            *_find_medians(factor, places[~dead], objectives[~dead]), color=INK, **look
        )
    drawn["winner"] = axes.plot(shown[:1], objectives[:1], "o", color=ORANGE, ms=8, fillstyle="none", mew=1.6)
    if dead.any():
        drawn["dead"] = axes.plot(shown[dead], objectives[dead], "x", color=RED, ms=5)
    axes.margins(y=0.1)
    return {name: lines[0] for name, lines in drawn.items()}


def _find_medians(
    factor: Factor, places: np.ndarray, objectives: np.ndarray
) -> tuple[list[float], list[float]]:
    """The medians of each value, or of a few equally full bins where a range took many values."""
    distinct = np.unique(places)
    if isinstance(factor.offered, list) or len(distinct) <= _MOST_BINS:
        bins = [np.flatnonzero(places == place) for place in distinct]
    else:
        count = min(max(len(places) // _FEWEST_IN_BIN, 2), _MOST_BINS)
        bins = np.array_split(np.argsort(places, kind="stable"), count)
    return [float(np.median(places[rows])) for rows in bins], [
        float(np.median(objectives[rows])) for rows in bins
    ]


def _mark_values(axes: "Axes", factor: Factor, letters: int) -> None:
    offered = factor.offered
    if isinstance(offered, Range):
        middle = (offered.low * offered.high) ** 0.5 if offered.log else (offered.low + offered.high) / 2
        values: list[Any] = [offered.low, float(f"{middle:.2g}"), offered.high]
        if not offered.low < values[1] < offered.high:
            values[1] = middle
        margin = 0.14
    else:
        values = offered[:: divide_up(len(offered), _MOST_TICKS)]
        margin = 0.5 / (len(offered) - 1)
    room = max((letters - 4) // len(values), 5)
    names = [_fold("not set" if value is None else format_value(value), room) for value in values]
    axes.set_xticks([factor.place(value) for value in values], names, fontsize=small_font())
    axes.set_xlim(-margin, 1 + margin)
    axes.grid(False, axis="x")


def _fold(text: str, room: int) -> str:
    """A list such as 'waveform,discriminant' gets a line for each of its first items."""
    items = text.split(",", 2) if len(text) > room else [text]
    return "\n".join(label(item, room) for item in items)
