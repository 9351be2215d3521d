"""Drawing ECG with its detected beats, and the stretches in which it is poor or noisy."""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from orchestrator.common.console import clean
from workers.ecg.beats.offline_detector import check_beats
from workers.ecg.beats.spans import NOISY, POOR
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording, Source
from workers.errors import UserError
from workers.files import write_atomically

_STRIP_SECONDS = 10
_STRIPS = 6
_SHADES = {POOR: "#c3c9d1", NOISY: "#fbeeb0"}


@dataclass(frozen=True)
class Strip:
    title: str
    seconds: np.ndarray
    millivolts: np.ndarray
    beats: np.ndarray  # indices into the two above
    spans: list[tuple[float, float, str]]  # from and to in seconds, and the level of quality


def cut_strips(recording: Recording, lead: str | None, start: float, count: int = _STRIPS) -> list[Strip]:
    """Return up to `count` strips of 10 s that follow one another from `start` seconds."""
    if not 0 <= start < recording.seconds:
        raise UserError(
            f"--start must be below the {recording.seconds:g} s of {recording.name}, not {start:g}."
        )
    row, fs = choose_lead(recording, lead), recording.fs
    checked = check_beats(recording.signal[row], fs)
    beats = checked.beats
    length = round(_STRIP_SECONDS * fs)
    strips = []
    for first in range(int(start * fs), recording.signal.shape[1], length)[:count]:
        values = checked.lead.signal[first : first + length].copy()
        inside = beats[(beats >= first) & (beats < first + length)] - first
        title = f"{recording.name}, {recording.leads[row]}"
        spans = [
            (max(span.start, first) / fs, min(span.stop, first + length) / fs, span.level)
            for span in checked.spans
            if span.start < first + length and span.stop > first
        ]
        strips.append(Strip(title, (first + np.arange(len(values))) / fs, values, inside, spans))
    return strips


def cut_source_strips(source: Source, lead: str | None, start: float) -> list[Strip]:
    """Return one strip from each of the first few recordings that can be read."""
    strips: list[Strip] = []
    for index in range(len(source.names())):
        with suppress(UserError):  # the survey names these
            strips += cut_strips(source.load(index), lead, start, 1)
        if len(strips) == _STRIPS:
            break
    if not strips:
        raise UserError(
            f"No recording of {source.name} lasts beyond --start {start:g}. Give an earlier time."
        )
    return strips


def draw_strips(strips: list[Strip], path: Path) -> None:
    figure = Figure(figsize=(14, 0.6 + 1.9 * len(strips)), layout="constrained")
    for axes, strip in zip(figure.subplots(len(strips), squeeze=False)[:, 0], strips, strict=True):
        axes.plot(strip.seconds, strip.millivolts, color="#1f2933", linewidth=0.7)
        axes.plot(
            strip.seconds[strip.beats], strip.millivolts[strip.beats], "o", color="#d55e00", markersize=5
        )
        for level, shade in _SHADES.items():
            ranges = [(start, stop - start) for start, stop, its_level in strip.spans if its_level == level]
            if ranges:
                axes.broken_barh(
                    ranges, (0, 1), transform=axes.get_xaxis_transform(), color=shade, label=level
                )
        if strip.spans:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, frameon=False, borderaxespad=0)
        axes.set_title(
            f"{clean(strip.title)[:120]}: {len(strip.beats)} beats", loc="left", fontsize=10, parse_math=False
        )
        axes.set(xlim=(strip.seconds[0], strip.seconds[0] + _STRIP_SECONDS), ylabel="mV")
        axes.grid(color="#e4e7eb")
    axes.set_xlabel("seconds")
    with write_atomically(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=path.suffix[1:].lower())
