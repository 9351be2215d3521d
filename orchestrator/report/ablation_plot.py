"""What each part of the model adds."""

from functools import partial
from typing import TYPE_CHECKING

from orchestrator.report.drawing import BLUE, COLUMN_WIDTH, GREY, HALF, INK, RED, Plot, is_narrow, label
from workers.tasks.outcome import Ablation, Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"worse": BLUE, "better": RED, "unclear": GREY}


def plot_ablations(outcome: Outcome) -> list[Plot]:
    """One plot, or none for an outcome without ablations."""
    found = {name: one for name, one in (outcome.ablations or {}).items() if one.difference is not None}
    if not found:
        return []
    caption = "With 95% intervals over subjects. Blue: the part helps. Red: it does harm. Grey: unclear."
    paint = partial(_paint, found, outcome.headline.metric)
    size, in_column = (HALF[0], 1.2 + 0.4 * len(found)), (COLUMN_WIDTH, 0.8 + 0.25 * len(found))
    return [Plot("ablations", "One part taken away", paint, caption, size, in_column)]


def _paint(ablations: dict[str, Ablation], metric: str, figure: "Figure") -> None:
    axes = figure.subplots()
    axes.axvline(0, color=INK, linewidth=0.8)
    for row, ablation in enumerate(ablations.values()):
        colour = _COLOURS[ablation.conclusion]
        axes.plot([ablation.difference or 0], [row], "o", color=colour)
        if ablation.interval:
            axes.plot(ablation.interval, [row, row], color=colour, linewidth=2)
    axes.set_yticks(range(len(ablations)), [label(name, 28) for name in ablations])
    gap = "\n" if is_narrow(figure) else " "
    axes.set(xlabel=f"Change in held-out{gap}{label(metric, 40)}", ylim=(len(ablations) - 0.5, -0.5))
    axes.grid(False, axis="y")
