"""Text files with a row for each sample, read a block of rows at a time."""

import io
import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from workers.ecg.blocks import BLOCK, allocate, iter_blocks, release
from workers.ecg.io.annotations import is_label_table, read_labels
from workers.ecg.io.decode import iter_lines
from workers.ecg.io.metadata import read_day
from workers.ecg.io.rates import choose_rate
from workers.ecg.io.text.cells import (
    ClockReader,
    find_clock_day,
    is_blank,
    is_comment,
    is_missing,
    is_value,
    parse_number,
    split_cells,
)
from workers.ecg.io.text.layout import SECONDS, Column, Layout, find_layout
from workers.ecg.io.text.timeline import Timeline
from workers.ecg.io.units import check_scale, looks_like_ecg, scale_unknown
from workers.ecg.leads import names_ecg, scale_to_millivolts, select_leads
from workers.ecg.limits import check_length
from workers.ecg.recording import Recording
from workers.errors import UserError

_LAYOUT_LINES = 3000
_LARGEST_SAMPLE, _LARGEST_TIME = 1e12, 1e20  # beyond these, a value stands for a missing one


def read_text_recording(path: Path, fs: float | None, date_order: str | None) -> Recording:
    where = str(path)
    blocks = iter_lines(path)
    start = next(blocks, [])
    if is_label_table("\n".join(start[:20])):
        raise UserError(f"{path} holds beat labels, not a signal. Name the recording that lies beside it.")
    layout = find_layout(start[:_LAYOUT_LINES], where)
    columns, warnings = _choose_columns(layout, where)
    body = chain([start[layout.first_line :]], blocks)
    signal, fs = _read_samples(body, layout, columns, fs, where, warnings)
    names = _keep_ecg(signal, columns, fs, where, warnings)
    days = [find_clock_day(column.first_cell) for column in layout.columns if column.kind == "clock"]
    return Recording(
        name=path.stem,
        subject=path.stem,
        fs=fs,
        leads=names,
        signal=signal[: len(names)],
        date=read_day(layout.preamble.date or next(filter(None, days), None), date_order, warnings),
        labels=read_labels(path, fs, signal.shape[1], 1, warnings),
        warnings=tuple(warnings),
    )


def _read_samples(
    body: Iterator[list[str]],
    layout: Layout,
    leads: list[Column],
    fs: float | None,
    where: str,
    warnings: list[str],
) -> tuple[np.ndarray, float]:
    """Return these columns, in mV where their unit is a voltage, and their rate."""
    timer = _choose_timer(layout.columns)
    timeline = Timeline(where, may_restart=timer is not None and timer.kind == "counter")
    scales = np.array([scale_to_millivolts(column.unit) or 1.0 for column in leads])
    with tempfile.SpooledTemporaryFile(16 * BLOCK) as spool:
        for rows in _parse_blocks(body, layout, [*leads, timer] if timer else leads, where):
            spool.write((rows[:, : len(leads)] * scales).astype(np.float32).tobytes())
            if timer:
                timeline.add(rows[:, -1])
        if timeline.is_uneven:
            timer = None
            problem = "Its times are too uneven to show the rate or any gap."
            if not (fs or layout.preamble.fs):
                raise UserError(f"{where}: {problem} Give the rate in Hz with --fs.")
            warnings.append(f"{problem} Its samples are taken as evenly spaced.")
        fs = choose_rate(_find_rate(layout, timer, timeline, where), fs, where, warnings)
        gaps = timeline.list_gaps() if timer else []
        count = spool.tell() // (4 * len(leads))
        check_length(len(leads), count + sum(missing for _, missing in gaps), fs, where)
        return _lay_out(spool, len(leads), count, gaps), fs


def _keep_ecg(
    signal: np.ndarray, columns: list[Column], fs: float, where: str, warnings: list[str]
) -> tuple[str, ...]:
    """Move the rows that hold ECG to the top of `signal`, bring them to mV, and return their names."""
    names: list[str] = []
    for lead, column in zip(signal, columns, strict=True):
        filled = any(np.isfinite(block).any() for _, block in iter_blocks(lead))
        if not filled or not (names_ecg(column.name) or looks_like_ecg(lead, fs)):
            continue
        name = column.name or f"column {column.index + 1}"
        if scale_to_millivolts(column.unit):
            warnings += check_scale(lead, fs, name, column.unit)
        else:
            warnings.append(scale_unknown(lead, fs, name, raw=bool(column.unit)))
        for first, block in iter_blocks(lead):
            signal[len(names), first : first + len(block)] = block
        names.append(name)
    if not names:
        raise UserError(
            f"{where} has no filled column that is named as ECG or looks like it. If one is, head it 'ECG'."
        )
    if not names_ecg(names[0]):
        warnings.append(f"No column is named as ECG; by its shape, took {', '.join(names)}.")
    return tuple(names)


def _choose_columns(layout: Layout, where: str) -> tuple[list[Column], list[str]]:
    columns = [column for column in layout.columns if column.kind == "values"]
    if not columns:
        raise UserError(f"{where} has no column of samples, only times, counters or words.")
    chosen, warnings = select_leads([column.name for column in columns], [""] * len(columns), where)
    leads = [replace(columns[index], unit=columns[index].unit or layout.preamble.unit) for index in chosen]
    return leads, warnings if names_ecg(leads[0].name) else []


def _choose_timer(columns: list[Column]) -> Column | None:
    """Prefer the device's own time to a clock, which often tells when a packet arrived."""
    order = ("time", "clock", "counter")
    timers = [column for column in columns if column.kind in order]
    return min(timers, key=lambda column: (order.index(column.kind), not column.unit), default=None)


def _find_rate(layout: Layout, timer: Column | None, timeline: Timeline, where: str) -> float | None:
    stated = layout.preamble.fs
    if timer is None or timer.kind == "counter":
        return stated
    timed = timeline.find_rate(1.0 if timer.kind == "clock" else SECONDS.get(timer.unit.casefold()))
    if stated and timed and abs(stated - timed) > 0.05 * stated:
        raise UserError(
            f"{where} states {stated:g} Hz, but its times give {timed:g} Hz. Correct one of them."
        )
    return stated or timed


def _parse_blocks(
    blocks: Iterator[list[str]], layout: Layout, columns: list[Column], where: str
) -> Iterator[np.ndarray]:
    """Yield float64 (rows, columns) for each block of lines."""
    parsers: list[Callable[[str], float | None]] = [
        ClockReader().parse if column.kind == "clock" else partial(parse_number, decimal=column.decimal)
        for column in columns
    ]
    largest = [_LARGEST_SAMPLE if column.kind == "values" else _LARGEST_TIME for column in columns]
    line = layout.first_line + 1
    for lines in blocks:
        rows = _parse_plain(lines, layout, columns)
        if rows is None:
            parsed = (
                _parse_line(text, n, layout, columns, parsers, where) for n, text in enumerate(lines, line)
            )
            rows = np.array([row for row in parsed if row]).reshape(-1, len(columns))
        rows[np.abs(rows) > largest] = np.nan
        line += len(lines)
        yield rows


def _parse_plain(lines: list[str], layout: Layout, columns: list[Column]) -> np.ndarray | None:
    """Parse lines quickly if they hold nothing but plain numbers, in rows of full width."""
    text = "\n".join(lines)
    marks = {column.decimal for column in columns}
    if marks == {","} and "." not in text and layout.separator != ",":
        text = text.replace(",", ".")
    elif "," in marks:
        return None
    separator = None if layout.separator == "\n" else layout.separator
    if separator and all(line.endswith(separator) for line in lines):
        text = (text + "\n").replace(separator + "\n", separator + "nan\n")
    if any(column.kind == "clock" for column in columns) or not re.search("[0-9]", text):
        return None
    try:
        rows = np.loadtxt(io.StringIO(text), delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return rows[:, [column.index for column in columns]] if rows.shape[1] == len(layout.columns) else None


def _parse_line(
    text: str,
    line: int,
    layout: Layout,
    columns: list[Column],
    parsers: list[Callable[[str], float | None]],
    where: str,
) -> list[float]:
    """Return the values of a row, or none for an empty row, a comment or a repeated heading."""
    cells = split_cells(text, layout.separator)
    if is_blank(text) or is_comment(text) or not any(cells) or cells in layout.headings:
        return []
    width = len(layout.columns)
    first = layout.columns[0]
    if (
        first not in columns
        and is_value(first.first_cell)
        and not (is_value(cells[0]) or is_missing(cells[0]))
    ):
        raise UserError(f"{where}, line {line}: '{text[:60]}' is not a row of samples. Correct or remove it.")
    if any(cells[width:]) or (layout.separator is None and len(cells) < width):
        raise UserError(
            f"{where}, line {line} has {len(cells)} cells where the others have {width}: '{text[:60]}'. "
            "Correct or remove the line."
        )
    values = []
    for column, parse in zip(columns, parsers, strict=True):
        cell = cells[column.index] if column.index < len(cells) else ""
        value = parse(cell)
        if value is None:
            kind = "a time" if column.kind == "clock" else f"a number with '{column.decimal}' as decimal mark"
            raise UserError(f"{where}, line {line}: '{cell[:40]}' is not {kind}. Correct or remove the line.")
        values.append(value)
    return values


def _lay_out(spool: IO[bytes], leads: int, count: int, gaps: list[tuple[int, int]]) -> np.ndarray:
    """Turn the spooled rows into (leads, samples), leaving NaN in the gaps."""
    after = np.array([row for row, _ in gaps], np.int64)
    shifts = np.cumsum([0, *(missing for _, missing in gaps)])
    signal = allocate(leads, count + int(shifts[-1]))
    step = BLOCK // leads
    spool.seek(0)
    for first in range(0, count, step):
        rows = np.frombuffer(spool.read(4 * leads * step), np.float32).reshape(-1, leads)
        places = np.arange(first, first + len(rows))
        signal[:, places + shifts[np.searchsorted(after, places, "right")]] = rows.T
        release(signal)
    return signal
