"""Plots in one style, in which users' text stays text. Matplotlib is loaded when the first is rendered."""

import base64
import io
import logging
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from orchestrator.common.console import clean

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which people who are colour-blind can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
INK, GREY, PALE = "#1f2933", "#7b8794", "#e4e7eb"

HALF, WIDE = (5.6, 3.7), (11.4, 3.7)  # inches; a page shows two halves side by side
COLUMN_WIDTH = 3.4  # inches, which is 86 mm

_LONGEST_STEM = 100
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}  # The same sweep gives the same bytes.

_STYLE = {
    "text.parse_math": False,
    "text.color": INK,
    "font.size": 9.5,
    "svg.fonttype": "none",  # the browser draws the text, so every script that it knows is legible
    "svg.hashsalt": "ecgswarm",
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": PALE,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
}
_COLUMN_STYLE = {"font.size": 8, "legend.fontsize": 7, "legend.columnspacing": 1, "legend.handlelength": 1.6}


@dataclass(frozen=True)
class Plot:
    name: str  # a file name's stem
    title: str
    paint: Callable[["Figure"], None]  # draws on an empty figure; users' text goes through `label`
    caption: str = ""
    size: tuple[float, float] = HALF
    column_size: tuple[float, float] = (COLUMN_WIDTH, 3.0)

    @property
    def is_wide(self) -> bool:
        return self.size[0] > HALF[0]

    @property
    def file_stem(self) -> str:
        return re.sub(r"[^\w-]", "_", self.name)[:_LONGEST_STEM] or "_"

    def render(self, kind: str, heading: str = "") -> bytes:
        """The picture as "png", "svg" or "pdf", with `heading` above it."""
        with self._draw(self.size, _STYLE, heading) as figure:
            return _save(figure, kind, {})

    def render_for_column(self, heading: str = "") -> dict[str, bytes]:
        """The picture as "svg" and as "pdf", to be printed at its own size in one column of a journal."""
        title, caption = label(self.title, 200), label(self.caption, 1000)
        with self._draw(self.column_size, _STYLE | _COLUMN_STYLE, heading) as figure:
            return {
                "svg": _save(figure, "svg", {"Title": title, "Description": caption}),
                "pdf": _save(figure, "pdf", {"Title": title, "Subject": caption}),
            }

    @contextmanager
    def _draw(self, size: tuple[float, float], look: dict[str, Any], heading: str) -> Iterator["Figure"]:
        """A user's own matplotlibrc has no effect."""
        logging.getLogger("matplotlib").setLevel(logging.ERROR)  # It reports on its font cache.
        logging.getLogger("fontTools").setLevel(logging.ERROR)
        from matplotlib import style
        from matplotlib.figure import Figure

        with style.context(look, after_reset=True), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # Missing glyphs, and labels that leave no room.
            width, height = size
            figure = Figure((width, height + 0.2 * len(heading.splitlines())), layout="constrained")
            self.paint(figure)
            if heading:
                figure.suptitle(clean(heading), x=0.01, ha="left", fontsize="medium")
            # Left to itself, saving would draw the whole figure once more to lay it out.
            figure.get_layout_engine().execute(figure)
            figure.set_layout_engine(None)
            yield figure

    def embed(self) -> str:
        """The picture as an address that holds it, for a page's <img>."""
        return encode_address("image/svg+xml", self.render("svg"))


def _save(figure: "Figure", kind: str, about: dict[str, str]) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=130, metadata=about | _UNDATED.get(kind, {}))
    return file.getvalue()


def is_narrow(figure: "Figure") -> bool:
    """Whether it is drawn for one column of a journal."""
    return bool(figure.get_figwidth() <= COLUMN_WIDTH)


def small_font() -> float:
    """The size of minor text in the figure being drawn. It is 7 points at least."""
    from matplotlib import rcParams

    return float(rcParams["font.size"]) - 1


def encode_address(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def label(text: str, length: int = 60) -> str:
    """One printable line. A long one loses its middle, since names often differ only at the end."""
    line = "".join(letter if letter.isprintable() else "?" for letter in " ".join(clean(text).split()))
    return line if len(line) <= length else f"{line[: length // 2]}…{line[1 - (length + 1) // 2 :]}"


def add_legend(figure: "Figure", entries: Sequence[tuple[Any, str]]) -> None:
    """Name (artist, text) pairs below the plot. Matplotlib's own way drops names that start with '_'."""
    names = [label(name, 48 if is_narrow(figure) else 60) for _, name in entries]
    sample_inches, letter_inches = (0.33, 0.056) if is_narrow(figure) else (0.65, 0.072)
    fitting = int(figure.get_figwidth() / (sample_inches + letter_inches * max(map(len, names), default=0)))
    columns = max(1, min(fitting, len(names)))
    figure.legend([artist for artist, _ in entries], names, loc="outside lower center", ncols=columns)


def use_log_x(axes: "Axes") -> None:
    """Matplotlib's own labels of a logarithmic axis are formulas, which are switched off here."""
    from matplotlib.ticker import LogFormatter

    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(LogFormatter())
