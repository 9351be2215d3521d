"""One held-out example on its way through the HTM, as one picture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from orchestrator.report.drawing import BLUE, GREY, INK, ORANGE, PALE, RED, WIDE, Plot, label
from workers.tasks.core.explanation import (
    ClassOverlap,
    Code,
    Encoding,
    Insight,
    MemorySteps,
    find_typical_levels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROLE_COLOURS = {"true": BLUE, "answered": RED, "other": RED}
_ROLE_NAMES = {"true": "the truth", "answered": "the answer", "other": "the other"}
_LONGEST_IN_LEGEND = 10
_ROW_INCHES = {"signal": 1.6, "memory": 2.3, "scores": 1.1, "bits": 2.5, "columns": 2.2}
_LEANING = 0.2  # A column leans to a class whose examples activate it more often by this share.
_GRID_ASPECT = 3.2  # The grid of columns is so much wider than high.
_MOST_NAMED_VALUES = 40
_BELOW = {
    "loc": "upper left",
    "bbox_to_anchor": (0, 0),
    "fontsize": 8.5,
    "columnspacing": 1,
    "handlelength": 1,
}
_ABOVE = _BELOW | {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "ncols": 3}


@dataclass(frozen=True)
class Case:
    """A held-out example, what the model answered, and what went on inside it."""

    subject: str
    recording: str
    time: float | None  # Seconds. None if the example is the whole recording.
    fold: int | None
    truth: str
    answer: str
    wrongness: float
    insight: Insight
    signal: tuple[np.ndarray, np.ndarray] | None = None  # Seconds and mV. None if there is none to be had.

    @property
    def title(self) -> str:
        when = "" if self.time is None else f" at {self.time:.2f} s"
        verdict = "rightly" if self.answer == self.truth else f"and the truth is {label(self.truth, 30)}"
        return f"{label(self.recording, 40)}{when}: the HTM answers {label(self.answer, 30)}, {verdict}"

    def describe(self) -> dict[str, Any]:
        """Its part of the JSON of `explain`."""
        keys = ("subject", "recording", "time", "fold", "truth", "answer")
        described = {key: getattr(self, key) for key in keys}
        if code := self.insight.code:
            described |= {"columns": code.columns, "active_columns": code.active}
            described["overlap"] = {one.name: one.overlaps.mean() for one in code.classes}
        if memory := self.insight.memory:
            is_active = memory.active >= 0
            predicted, burst = (
                (is_active & kind).sum(axis=1) for kind in (memory.predicted, ~memory.predicted)
            )
            described["memory"] = {"times": memory.times, "predicted": predicted, "burst": burst}
        return described


def plot_case(case: Case, number: int) -> Plot:
    height = (
        sum(_ROW_INCHES[row[0]] for row in _lay_out(case)) + 0.5 + 0.7 * _has_names(case.insight.encoding)
    )
    return Plot(f"example_{number}", case.title, partial(_paint, case), size=(WIDE[0], height + 1))


def _has_names(encoding: Encoding | None) -> bool:
    return encoding is not None and 0 < len(encoding.names) <= _MOST_NAMED_VALUES


def _lay_out(case: Case) -> list[list[str]]:
    insight, rows = case.insight, [["signal"] * 2]
    if memory := insight.memory:
        rows += [["memory"] * 2, *([["scores"] * 2] if memory.scores is not None else [])]
    if encoding := insight.encoding:
        rows.append(["bits", "bits" if encoding.responses is None else "responses"])
    if code := insight.code:
        rows.append(["columns", "overlap" if code.classes else "columns"])
    return rows


def _paint(case: Case, figure: "Figure") -> None:
    rows, insight = _lay_out(case), case.insight
    panels = figure.subplot_mosaic(rows, height_ratios=[_ROW_INCHES[row[0]] for row in rows])
    _paint_signal(panels["signal"], case)
    if memory := insight.memory:
        _paint_memory(panels["memory"], memory)
        if "scores" in panels:
            _paint_scores(panels["scores"], memory)
    in_time = [panels[name] for name in ("signal", "memory", "scores") if name in panels]
    for axes in in_time:
        if axes is not in_time[0]:
            axes.sharex(in_time[0])
        if case.time is not None:
            axes.axvline(case.time, color=ORANGE, linewidth=16, alpha=0.3, zorder=0)
    in_time[-1].set_xlabel("Seconds")
    classes = insight.code.classes if insight.code else ()
    if encoding := insight.encoding:
        _paint_bits(panels["bits"], encoding, classes)
        if encoding.responses is not None:
            _paint_responses(panels["responses"], encoding, encoding.responses)
    if code := insight.code:
        _paint_columns(panels["columns"], code)
        if code.classes:
            _paint_overlap(panels["overlap"], code)


def _abridge(one: ClassOverlap) -> str:
    """A legend has no room for long names. The panel of overlaps gives each with its role."""
    return label(one.name) if len(one.name) <= _LONGEST_IN_LEGEND else _ROLE_NAMES[one.role]


def _head(axes: "Axes", title: str) -> None:
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold")


def _paint_signal(axes: "Axes", case: Case) -> None:
    _head(axes, "The signal")
    if case.signal is None:
        axes.text(0.5, 0.5, "There is no signal to show.", ha="center", color=GREY, transform=axes.transAxes)
        axes.set_yticks([])
        return
    seconds, millivolts = case.signal
    axes.plot(seconds, millivolts, color=INK, linewidth=0.8)
    axes.set(xlim=(seconds[0], seconds[-1]), ylabel="mV")


def _paint_memory(axes: "Axes", memory: MemorySteps) -> None:
    _head(axes, "The temporal memory, beat by beat")
    is_active = memory.active >= 0
    times = np.broadcast_to(memory.times[:, None], memory.active.shape)
    used = memory.active[is_active]
    spanned = int(np.ptp(used)) + 1 if len(used) else 1
    thickness = min(max(110 / spanned, 0.9), 4)  # Points, so that neighbouring columns just touch.
    for name, colour, chosen in (("predicted", BLUE, memory.predicted), ("burst", RED, ~memory.predicted)):
        points = times[chosen & is_active], memory.active[chosen & is_active]
        axes.plot(*points, "_", color=colour, markersize=11, markeredgewidth=thickness)
        axes.plot([], [], "s", color=colour, label=name)
    axes.legend(**_ABOVE)
    axes.set_ylabel(memory.axis)
    axes.grid(False)


def _paint_scores(axes: "Axes", memory: MemorySteps) -> None:
    assert memory.scores is not None
    _head(axes, "The score")
    axes.plot(memory.times, memory.scores, "o-", color=INK, linewidth=0.8, markersize=3)
    if memory.threshold is not None:
        axes.axhline(memory.threshold, color=GREY, linestyle="--", label="threshold")
    if memory.is_positive is not None and memory.is_positive.any():
        points = memory.times[memory.is_positive], memory.scores[memory.is_positive]
        axes.plot(*points, "o", color=RED, markersize=8, fillstyle="none", label=f"truly {memory.positive}")
    axes.margins(y=0.2)
    axes.legend(**_ABOVE)


def _show_image(axes: "Axes", encoding: Encoding, image: np.ndarray, **look: Any) -> Any:
    """The values run across, and the bands' bits upwards."""
    values, bands, levels = encoding.bits.shape
    extent = (*(encoding.ends or (-0.5, values - 0.5)), -0.5, bands * levels - 0.5)
    shown = axes.imshow(
        image.reshape(values, -1).T,
        origin="lower",
        aspect="auto",
        extent=extent,
        interpolation="nearest",
        **look,
    )
    for band in range(1, bands):
        axes.axhline(band * levels - 0.5, color=GREY, linewidth=0.8)
    if _has_names(encoding):
        slant = {"rotation": 55, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(values), [label(name, 18) for name in encoding.names], fontsize=8, **slant)
    else:
        axes.set_xlabel(label(encoding.axis))
    axes.set_ylabel("Bit")
    axes.grid(False)
    return shown


def _mark_levels(axes: "Axes", encoding: Encoding, middles: np.ndarray, **look: Any) -> Any:
    """A wave gets a line, and features get a point each."""
    values, bands, levels = encoding.bits.shape
    first, last = encoding.ends or (-0.5, values - 0.5)
    edges = np.linspace(first, last, values + 1)
    style = {"linewidth": 1.2} if encoding.ends else {"linestyle": "", "markersize": 5 if values <= 60 else 2}
    marker = None if encoding.ends else look.pop("marker")
    heights = middles + levels * np.arange(bands)
    return axes.plot((edges[:-1] + edges[1:]) / 2, heights, **style | look | {"marker": marker})[0]


def _paint_bits(axes: "Axes", encoding: Encoding, classes: Sequence[ClassOverlap]) -> None:
    _head(axes, "Its bits")
    _show_image(axes, encoding, encoding.bits, cmap="Greys", vmin=0, vmax=2.6)
    shown = [one for one in classes if one.name in encoding.typical]
    lines = [
        _mark_levels(
            axes,
            encoding,
            encoding.typical[one.name],
            color=_ROLE_COLOURS[one.role],
            marker="o" if one.role == "true" else "x",
        )
        for one in shown
    ]
    axes.legend(lines, [f"typical of {_abridge(one)}" for one in shown], **_ABOVE)


def _paint_responses(axes: "Axes", encoding: Encoding, responses: np.ndarray) -> None:
    _head(axes, "What its active columns respond to")
    image = _show_image(axes, encoding, responses, cmap="Greens", vmin=0, vmax=1.15)
    bar = axes.figure.colorbar(image, ax=axes, pad=0.01, ticks=[0, 0.5, 1], format="{x:.0%}")
    bar.ax.set_ylim(0, 1)
    bar.set_label("Columns connected to the bit")
    middles = np.where(encoding.bits.any(axis=2), find_typical_levels(encoding.bits[None]), np.nan)
    axes.legend([_mark_levels(axes, encoding, middles, color=ORANGE, marker="o")], ["this example"], **_ABOVE)


def _sort_columns(code: Code) -> list[tuple[str, str, np.ndarray]]:
    """Divide the active columns by the class that they lean to. Each part has a name and a colour."""
    if len(code.classes) < 2:
        return [("active", INK, code.active)]
    first, second = sorted(code.classes, key=lambda one: one.role != "true")
    lead = (first.usage - second.usage)[code.active]
    return [
        (f"lean to {_abridge(first)}", _ROLE_COLOURS[first.role], code.active[lead > _LEANING]),
        (f"to {_abridge(second)}", _ROLE_COLOURS[second.role], code.active[lead < -_LEANING]),
        ("to neither", GREY, code.active[abs(lead) <= _LEANING]),
    ]


def _paint_columns(axes: "Axes", code: Code) -> None:
    from matplotlib.colors import to_rgb

    _head(axes, f"Its active columns: {len(code.active):,} of {code.columns:,}")
    across = 2 ** round(math.log2(math.sqrt(code.columns * _GRID_ASPECT)))
    grid = np.ones((math.ceil(code.columns / across) * across, 3))
    grid[: code.columns] = np.add(to_rgb(PALE), 1) / 2
    for name, colour, columns in _sort_columns(code):
        grid[columns] = to_rgb(colour)
        axes.plot([], [], "s", color=colour, label=f"{len(columns):,} {name}")
    axes.imshow(grid.reshape(-1, across, 3), aspect="auto", interpolation="nearest")
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    axes.legend(**_BELOW, ncols=3)


def _paint_overlap(axes: "Axes", code: Code) -> None:
    _head(axes, f"Its overlap with {code.references}")
    classes: list[ClassOverlap] = sorted(code.classes, key=lambda one: one.role != "true")
    random = np.random.default_rng(0)
    for row, one in enumerate(classes):
        heights, mean = row + random.uniform(-0.25, 0.25, len(one.overlaps)), one.overlaps.mean()
        axes.plot(
            one.overlaps, heights, "o", color=_ROLE_COLOURS[one.role], markersize=3.5, alpha=0.45, mew=0
        )
        axes.plot([mean, mean], [row - 0.32, row + 0.32], color=INK, linewidth=2)
        axes.text(mean, row - 0.35, f"mean {mean:.0%}", ha="center", va="bottom", fontsize=8.5)
    axes.set_yticks(range(len(classes)), [f"{label(one.name, 15)}\n({one.role})" for one in classes])
    axes.locator_params(axis="x", steps=[1, 2, 5, 10], min_n_ticks=1)
    axes.xaxis.set_major_formatter("{x:.0%}")
    axes.set(xlabel="Share of its active columns in common", ylim=(len(classes) - 0.55, -0.65))
    axes.margins(x=0.12)
    axes.grid(False, axis="y")
