"""The figures that a task describes in its outcome."""

from functools import partial
from itertools import cycle, product
from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.report.drawing import (
    COLOURS,
    COLUMN_WIDTH,
    GREY,
    HALF,
    INK,
    Plot,
    add_legend,
    is_narrow,
    label,
    small_font,
    use_log_x,
)
from workers.numbers import divide_up
from workers.tasks.outcome import Confusion, Lines, Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKED_POINTS = 12  # a line of so few points shows each
_COUNTED_LABELS = 30  # a larger matrix has no room for numbers
_DIGITS_IN_COLUMN = 36  # so many fit across a matrix in one column of a journal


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
            (COLUMN_WIDTH, 2.6 if len(figure.labels) <= 8 else 4.2),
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
        axes.xaxis.set_major_locator(
            MaxNLocator(6 if is_narrow(figure) else 10, integer=True, steps=[1, 2, 5, 10])
        )
    axes.set_xlabel(fill(label(lines.x_label, 80), 44 if is_narrow(figure) else 80))
    axes.set_ylabel(fill(label(lines.y_label, 80), 30 if is_narrow(figure) else 36))
    add_legend(figure, entries)


def _paint_confusion(confusion: Confusion, figure: "Figure") -> None:
    axes = figure.subplots()
    counts = np.array(confusion.counts)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none")
    size = len(confusion.labels)
    places = range(0, size, divide_up(size, _COUNTED_LABELS))
    narrow = is_narrow(figure)
    names = [label(confusion.labels[place], 12 if narrow else 18) for place in places]
    font = small_font() + 1 if size <= 8 else max(small_font() - 1, 7)
    slant = (
        {"rotation": 90}
        if narrow and size > 8
        else {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    )
    is_crowded = len(names) * max(map(len, names)) > (34 if narrow else 44)
    axes.set_xticks(places, names, fontsize=font, **(slant if is_crowded else {}))
    axes.set_yticks(places, names, fontsize=font)
    axes.set(xlabel="Answer", ylabel="Truth")
    axes.grid(False)
    has_room = size * len(str(counts.max())) <= _DIGITS_IN_COLUMN if narrow else size <= _COUNTED_LABELS
    for row, column in np.argwhere((counts > 0) | (size <= 8)) if has_room else ():
        colour = "white" if shares[row, column] > 0.55 else INK
        text = str(counts[row, column])
        axes.text(
            column, row, text, ha="center", va="center_baseline", color=colour, fontsize=max(font - 1, 7)
        )
    if narrow and not has_room:
        figure.colorbar(image, location="top", aspect=40, label="Share of the row")
