"""Exported lists of RR intervals, as recordings that have beats and no signal.

Nothing in such a list tells it from a short signal, so it is read only when the user says what it is.
"""

import datetime
import re
from pathlib import Path

import numpy as np

from workers.ecg.io.decode import read_text, strip_suffix
from workers.ecg.limits import MAX_TABLE_BYTES, check_length
from workers.ecg.recording import BeatLabels, Recording
from workers.errors import UserError

SUFFIXES = (".txt", ".csv", ".tsv", ".hrm", ".rr", ".rri", ".ibi")

_FS = 1000.0  # Hz. The beats are placed to the millisecond.
_USUAL_SECONDS = (0.2, 3.0)  # A heart's median interval lies between these, which tells the unit.
_GAP_SECONDS = 3.0  # A clock may run ahead of the intervals by less, since they arrive in packets.
_HEADING = re.compile(r"(?<![a-z])(?:r-?ri?s?|ibis?|nni?|intervals?)(?![a-z])|rrinterval", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(?:[0-9]{1,20}(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]{1,2})?")
_TITLE_LINES = 100

_Rows = dict[int, list[str]]  # The cells of each line, by its number.


def read_intervals(path: Path) -> Recording:
    """Read a column or a row of intervals in ms or s, or Polar's .hrm. The first beat is at time 0."""
    rows = _split(_list_lines(path))
    column, rows = _find_column(path, rows)
    cells = {number: row[column] for number, row in rows.items() if "".join(row[column : column + 1])}
    for number, cell in cells.items():
        if not _NUMBER.fullmatch(cell):
            raise UserError(f"{path}, line {number}: expected an RR interval, not '{cell[:40]}'.")
    values = np.array([float(cell.replace(",", ".")) for cell in cells.values()])
    is_real = values > 0
    seconds = _convert_to_seconds(path, values[is_real])
    warnings = []
    if not is_real.all():
        warnings.append(f"{np.count_nonzero(~is_real):,} intervals are not above 0, and are left out.")
    if column:
        times = [rows[number][0] for number, real in zip(cells, is_real, strict=True) if real]
        lost = _find_lost_seconds(times, seconds)
        seconds = seconds + lost
        if lost.any():
            warnings.append(
                f"Its clock shows {np.count_nonzero(lost):,} gaps, of {lost.sum():,.0f} s in all."
            )

    samples = np.rint(np.cumsum(np.concatenate([[0], seconds])) * _FS)
    length = int(samples[-1]) + 1
    check_length(0, length, _FS, str(path))
    name = strip_suffix(path).name
    return Recording(
        name=name,
        subject=name,
        fs=_FS,
        leads=(),
        signal=np.empty((0, length), np.float32),
        labels=BeatLabels(samples.astype(np.int64), np.full(len(samples), "N"), audited=False),
        warnings=tuple(warnings),
    )


def _list_lines(path: Path) -> dict[int, str]:
    """Return the lines that hold something. Of a Polar file, these are the ones below [HRData]."""
    lines = [line.strip(" ") for line in read_text(path, MAX_TABLE_BYTES).split("\n")]
    first = lines.index("[HRData]") + 1 if "[HRData]" in lines else 0
    if first and "Interval=238" not in lines[:first]:  # This is Polar's code for beat-to-beat data.
        raise UserError(f"{path} holds heart rates at fixed times. Record in Polar's R-R mode instead.")
    numbered = enumerate(lines[first:], first + 1)
    return {number: line for number, line in numbered if line.strip("\t,;") and not line.startswith("#")}


def _split(lines: dict[int, str]) -> _Rows:
    last = list(lines.values())[-_TITLE_LINES:]
    # In a lone column of seconds, such as 0,812, the comma is a decimal mark.
    is_one_column = all(_NUMBER.fullmatch(line) or "," not in line for line in last) and any(
        line.startswith("0,") for line in last[1:]
    )
    marks = ";\t" if is_one_column else ";\t,"
    separator = next((mark for mark in marks if mark in "".join(last[-1:])), None)
    rows = {number: [cell.strip(' "') for cell in line.split(separator)] for number, line in lines.items()}
    if len(rows) == 1:  # All the intervals stand in one line.
        return {place: [cell] for row in rows.values() for place, cell in enumerate(row, 1)}
    return rows


def _find_column(path: Path, rows: _Rows) -> tuple[int, _Rows]:
    """Return the column of the intervals, and the rows below the headings."""
    start = list(rows.items())[:_TITLE_LINES]
    width = len(rows[max(rows)]) if rows else 0
    for number, cells in reversed(start):
        named = [place for place, cell in enumerate(cells) if _HEADING.search(cell)]
        if named and width > 1 and len(cells) >= width:
            return named[0], {line: row for line, row in rows.items() if line > number}
    first = next((number for number, cells in start if all(map(_NUMBER.fullmatch, cells))), None)
    if first is None or width > 2:
        raise UserError(
            f"{path} has no column of RR intervals. Give them a column to themselves, or the heading RR."
        )
    rows = {line: row for line, row in rows.items() if line >= first}
    if width == 1 and (wide := [line for line, row in rows.items() if len(row) > 1]):
        raise UserError(f"{path}, line {wide[0]}: expected one RR interval, not several values.")
    # Of two columns without headings, the first is the time if it only rises.
    times = _parse_times([row[0] for row in rows.values()]) if width == 2 else None
    return int(times is not None and bool((np.diff(times) > 0).all())), rows


def _convert_to_seconds(path: Path, values: np.ndarray) -> np.ndarray:
    if len(values) < 2:
        raise UserError(f"{path} holds fewer than two RR intervals.")
    median = float(np.median(values))
    for per_second in (1, 1000):
        if _USUAL_SECONDS[0] <= median / per_second <= _USUAL_SECONDS[1]:
            return values / per_second
    raise UserError(f"{path} does not hold RR intervals in ms or s: the median of its values is {median:g}.")


def _parse_times(cells: list[str]) -> np.ndarray | None:
    try:
        if all(map(_NUMBER.fullmatch, cells)):
            return np.array([float(cell.replace(",", ".")) for cell in cells])
        moments = [datetime.datetime.fromisoformat(cell) for cell in cells]
        return np.array([(moment - moments[0]).total_seconds() for moment in moments])
    except (ValueError, TypeError):
        return None


def _find_lost_seconds(cells: list[str], seconds: np.ndarray) -> np.ndarray:
    """Return by how much each interval is too short for the clock in the first column, if that is a clock."""
    times = _parse_times(cells)
    if times is None or (np.diff(times) < 0).any():
        return np.zeros(len(seconds))
    steps = np.diff(times)
    # The clock may count in s, ms, us or ns. Its steps are about an interval each, or a packet of them.
    usual = np.median(steps[steps > 0]) if steps.any() else 1.0
    steps = steps / 1000.0 ** np.round(np.log10(usual / np.median(seconds)) / 3)
    lost = np.concatenate([[0], steps - seconds[1:]])
    return np.where(lost > _GAP_SECONDS, lost, 0)
