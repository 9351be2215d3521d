"""A grid as a heat map."""

from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.common.console import format_value
from orchestrator.report.drawing import (
    COLUMN_WIDTH,
    GREY,
    HALF,
    INK,
    WIDE,
    Plot,
    is_narrow,
    label,
    small_font,
)
from orchestrator.report.study import Study, average
from orchestrator.spec.plan import describe_values
from orchestrator.tracking.records import SweepRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_COLUMNS = 40, 8
_PANELS = {"objective": "Objective", "held_out": "Held out"}

_Layout = dict[tuple[str, str], int]  # the names of a row and a column -> index in the plan's cells


def plot_grid(study: Study) -> list[Plot]:
    """One plot, or none for a sweep without a grid."""
    sweep = study.results.sweep
    if len(sweep.plan.cells) < 2:
        return []
    across, whole = _lay_out(sweep)
    rows = list(dict.fromkeys(row for row, _ in whole))[:_MOST_ROWS]
    layout = {place: index for place, index in whole.items() if place[0] in rows}
    caption = "Each cell shows its best configuration by the objective." if sweep.plan.space else ""
    caption += " Scores are means over seeds." if len(sweep.plan.seeds) > 1 else ""
    caption += f" Only {len(layout)} of {len(whole)} cells fit." if len(layout) < len(whole) else ""
    size = (WIDE[0] if across or max(map(len, rows)) > 40 else HALF[0], max(2.4, 1.1 + 0.3 * len(rows)))
    # In a column, the panels of a table stand above each other, and a long name of a row takes several lines.
    lines = max(_fold(row, bool(across)).count("\n") + 1 for row in rows)
    in_column = (COLUMN_WIDTH, (2 if across else 1) * (0.8 + (0.08 + 0.12 * lines) * len(rows)))
    paint = partial(_paint_grid, study, across, layout)
    return study.name_fold([Plot("grid_heat_map", "The grid", paint, caption, size, in_column)])


def _fold(row: str, is_table: bool) -> str:
    return fill(label(row, 110), 16 if is_table else 32)


def _lay_out(sweep: SweepRecord) -> tuple[str, _Layout]:
    """The columns are the setting with the most values that fills a table. Failing that, a cell is a row."""
    varied = [
        name for name in sweep.plan.grid_names if len({cell.get(name) for cell in sweep.plan.cells}) > 1
    ]
    cells = [{name: cell[name] for name in varied if name in cell} for cell in sweep.plan.cells]
    everywhere = [name for name in varied if all(name in cell for cell in cells)]
    for across in sorted(everywhere, key=lambda name: len({cell[name] for cell in cells}))[::-1]:
        layout = {
            (
                describe_values({k: v for k, v in cell.items() if k != across}),
                format_value(cell[across]),
            ): index
            for index, cell in enumerate(cells)
        }
        rows, columns = (len(set(names)) for names in zip(*layout, strict=True))
        if rows > 1 and columns <= _MOST_COLUMNS and len(cells) == len(layout) > rows * columns / 2:
            return across, layout
    return "", {(describe_values(cell) or "the defaults", ""): index for index, cell in enumerate(cells)}


def _paint_grid(study: Study, across: str, layout: _Layout, figure: "Figure") -> None:
    rows, columns = (list(dict.fromkeys(names)) for names in zip(*layout, strict=True))
    places = {index: (rows.index(row), columns.index(column)) for (row, column), index in layout.items()}
    scores = np.full((len(_PANELS), len(rows), len(columns)), np.nan)
    for index, configuration in study.cell_winners.items():
        if index in places:
            scores[:, *places[index]] = [average(configuration, metric) for metric in _PANELS]
    known = scores[np.isfinite(scores)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    shades = 0.08 + 0.82 * (scores - low) / (high - low or 1)
    narrow = is_narrow(figure)
    panels = figure.subplots(2, 1) if narrow and across else figure.subplots(1, 2, sharey=True)
    row_names = [_fold(row, bool(across)) if narrow else label(row, 50 if across else 110) for row in rows]
    letters = max((36 if narrow else 80) // max(len(columns), 2), 4)
    digits = 2 if narrow and len(columns) > 6 else 3
    for panel, (axes, title) in enumerate(zip(panels, _PANELS.values(), strict=True)):
        axes.imshow(shades[panel], cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none")
        for index, place in places.items():
            if np.isfinite(score := scores[panel][place]):
                text, colour = f"{score:.{digits}f}", "white" if shades[panel][place] > 0.55 else INK
            else:
                text, colour = "skipped" if index in study.results.sweep.skipped_cells else "none", GREY
            axes.text(*reversed(place), text, ha="center", va="center", color=colour, fontsize=small_font())
        axes.set_xticks(range(len(columns)), [label(name, letters) for name in columns])
        axes.set_yticks(range(len(rows)), row_names, fontsize=small_font())
        axes.set_title(title, fontsize="medium")
        axes.set_xlabel(across)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        axes.grid(False)
