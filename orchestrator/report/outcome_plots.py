"""The figures that a task describes in its outcome."""

from functools import partial
from itertools import cycle, product
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.report.drawing import COLOURS, GREY, HALF, INK, Plot, add_legend, label, use_log_x
from workers.numbers import divide_up
from workers.tasks.outcome import Confusion, Lines, Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKED_POINTS = 12  # a line of so few points shows each
_COUNTED_LABELS = 30  # a larger matrix has no room for numbers


def plot_outcome(outcome: Outcome) -> list[Plot]:
    """The matrices come last, so that curves which belong together stand side by side."""
    return [
        Plot(figure.name, figure.title, partial(_paint_lines, figure))
        if isinstance(figure, Lines)
        else Plot(
            figure.name,
            figure.title,
            partial(_paint_confusion, figure),
            "The shade is the share of its row.",
            HALF if len(figure.labels) <= 8 else (HALF[0], 5.2),
        )
        for figure in sorted(outcome.figures, key=lambda figure: isinstance(figure, Confusion))
        if (figure.lines if isinstance(figure, Lines) else figure.labels)
    ]


def _paint_lines(lines: Lines, figure: "Figure") -> None:
    from matplotlib.ticker import MaxNLocator

    axes = figure.subplots()
    looks = cycle(product(("-", "-.", ":"), COLOURS))
    entries = []
    for order, (name, (x, y)) in enumerate(lines.lines.items()):
        dashes, colour = ("--", GREY) if name == "chance" else next(looks)
        (line,) = axes.plot(
            x,
            y,
            color=colour,
            linestyle=dashes,
            linewidth=1.3 if order else 2,
            zorder=2 if order else 3,
            marker="o" if len(x) <= _MARKED_POINTS and name != "chance" else "",
            markersize=3,
            drawstyle="steps-mid" if lines.steps else "default",
        )
        entries.append((line, name))
    every_x = [value for x, _ in lines.lines.values() for value in x]
    if lines.log_x and any(value > 0 for value in every_x):
        use_log_x(axes)
    elif all(float(value).is_integer() for value in every_x):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel(label(lines.x_label, 80))
    axes.set_ylabel(fill(label(lines.y_label, 80), 36))
    add_legend(figure, entries)


def _paint_confusion(confusion: Confusion, figure: "Figure") -> None:
    axes = figure.subplots()
    counts = np.array(confusion.counts)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none")
    size = len(confusion.labels)
    places = range(0, size, divide_up(size, _COUNTED_LABELS))
    names = [label(confusion.labels[place], 18) for place in places]
    font = 9.5 if size <= 8 else 7.5
    slant = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(places, names, fontsize=font, **(slant if len(names) * max(map(len, names)) > 44 else {}))
    axes.set_yticks(places, names, fontsize=font)
    axes.set(xlabel="Answer", ylabel="Truth")
    axes.grid(False)
    for row, column in np.argwhere((counts > 0) | (size <= 8)) if size <= _COUNTED_LABELS else ():
        colour = "white" if shares[row, column] > 0.55 else INK
        text = str(counts[row, column])
        axes.text(column, row, text, ha="center", va="center_baseline", color=colour, fontsize=font - 1)
