"""From lines of text to rows of numbers. A few odd lines are passed over and counted."""

import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from workers.ecg.io.text.cells import (
    ClockReader,
    is_blank,
    is_clock,
    is_comment,
    is_missing,
    is_value,
    parse_number,
    split_cells,
)
from workers.ecg.io.text.columns import Column
from workers.ecg.io.text.layout import WHOLE_LINE, Layout
from workers.errors import UserError

# More garbled lines than both of these mean that the file is misread or ruined.
_FEW_LINES, _FEW_SHARE = 10, 0.02
_LEAD_OFF = "!"
_WORD = re.compile(r"[^\W\d_]{2}")
_TRAILING_COMMENT = re.compile(r"[\s,;]#.*")


class _OddLine(Exception):
    """A line that is not a row of samples. `text` is its part that could not be read."""

    def __init__(self, cause: str, text: str, row: list[float] | None = None) -> None:
        self.cause, self.text, self.row = cause, text, row


class RowParser:
    """Reads some columns of a table. If they include a time, it is the last of them."""

    def __init__(self, layout: Layout, columns: list[Column], where: str) -> None:
        self._layout, self._columns, self._where = layout, columns, where
        self._parsers: list[Callable[[str], float | None]] = [
            ClockReader().parse if column.kind == "clock" else partial(parse_number, decimal=column.decimal)
            for column in columns
        ]
        self._has_time = columns[-1].kind != "values"
        first = layout.columns[0]
        # A row starts with a number even if that column is not read, so a line that does not is no row.
        self._checks_first = all(column.index for column in columns) and is_value(first.first_cell)
        self._odd = self._garbled = 0
        self._first_odd = self._first_garbled = self._last_odd = ""

    def parse(self, blocks: Iterable[list[str]], warnings: list[str]) -> Iterator[np.ndarray]:
        """Yield float64 (rows, columns) for each block of lines."""
        number, count = self._layout.first_line + 1, 0
        for lines in blocks:
            rows = self._parse_plain(lines)
            if rows is None:
                parsed = (self._parse_any(text, line) for line, text in enumerate(lines, number))
                rows = np.array([row for row in parsed if row]).reshape(-1, len(self._columns))
            number, count = number + len(lines), count + len(rows)
            if self._garbled > max(_FEW_LINES, _FEW_SHARE * count):
                raise UserError(
                    f"{self._where}, {self._first_garbled}. {self._garbled:,} lines are like it, which is "
                    "too many to skip. Correct or remove them."
                )
            yield rows
        if self._odd:
            counted = "1 line that is" if self._odd == 1 else f"{self._odd:,} lines that are"
            warnings.append(f"Skipped {counted} not samples; the first is {self._first_odd}.")

    def _parse_plain(self, lines: list[str]) -> np.ndarray | None:
        """Parse lines quickly if all have the same width, and plain numbers in the columns that are read."""
        layout, text = self._layout, "\n".join(lines)
        marks = {column.decimal for column in self._columns}
        if marks == {","} and "." not in text and layout.separator != ",":
            text = text.replace(",", ".")
        elif "," in marks:
            return None
        if any(column.kind == "clock" for column in self._columns) or not re.search("[0-9]", text):
            return None
        indices = [column.index for column in self._columns]
        try:
            if layout.separator in (None, WHOLE_LINE):
                rows = np.loadtxt(io.StringIO(text), comments=None, ndmin=2)
                return rows[:, indices] if rows.shape[1] == len(layout.columns) else None
            separator = str(layout.separator)
            each = next(filter(None, lines)).count(separator)
            is_even = text.count(separator) == each * (len(lines) - lines.count(""))
            if not is_even or each >= len(layout.columns) or any(mark in text for mark in '"#%'):
                return None
            if self._checks_first and not is_clock(layout.columns[0].first_cell):
                indices.append(0)
            rows = np.loadtxt(io.StringIO(text), delimiter=separator, comments=None, ndmin=2, usecols=indices)
            return rows[:, : len(self._columns)]
        except ValueError:
            return None

    def _parse_any(self, text: str, number: int) -> list[float] | None:
        try:
            row = self._parse_line(text)
        except _OddLine as odd:
            if (bare := _TRAILING_COMMENT.sub("", text)) != text:
                return self._parse_any(bare, number)
            return self._replace(odd, text, number)
        self._last_odd = ""
        return row

    def _parse_line(self, text: str) -> list[float] | None:
        """Return the values of a row, or None for an empty row, a comment or a repeated heading."""
        layout = self._layout
        cells = split_cells(text, layout.separator)
        if is_blank(text) or is_comment(text) or not any(cells) or cells in layout.headings:
            return None
        if self._checks_first and not (is_value(cells[0]) or is_missing(cells[0])):
            raise _OddLine(f"'{text[:60]}' is not a row of samples", text)
        if cells == [_LEAD_OFF]:
            raise _OddLine(f"'{_LEAD_OFF}' marks a lead that is off", text)
        width = len(layout.columns)
        if len(cells) != width and not self._fits(cells):
            raise _OddLine(f"'{text[:60]}' has {len(cells)} cells where the others have {width}", text)
        read = [cells[column.index] if column.index < len(cells) else "" for column in self._columns]
        values = [parse(cell) for parse, cell in zip(self._parsers, read, strict=True)]
        row = [math.nan if value is None else value for value in values]
        if None in values:
            column, cell = self._columns[values.index(None)], read[values.index(None)]
            kind = "a time" if column.kind == "clock" else f"a number with '{column.decimal}' as decimal mark"
            is_sample = values[-1] is not None if self._has_time else is_value(cells[0])
            raise _OddLine(f"'{cell[:40]}' is not {kind}", cell, row if is_sample else None)
        return row

    def _fits(self, cells: list[str]) -> bool:
        """Whether a row with too few or too many cells still has its values in the usual places."""
        width = len(self._layout.columns)
        if len(cells) < width:
            return self._layout.separator is not None
        # Further numbers may come of a decimal comma, or of two lines that ran together.
        has_point = "." in cells[width - 1] and is_value(cells[width - 1]) and self._layout.separator == ","
        return not any(map(is_value, cells[width:])) or (has_point and len(cells) != 2 * width)

    def _replace(self, odd: _OddLine, text: str, number: int) -> list[float] | None:
        """Count an odd line, and return the row that stands for it, if any."""
        self._odd += 1
        self._first_odd = self._first_odd or f"line {number}: {odd.cause}"
        is_message = bool(_WORD.search(odd.text))
        if not is_message and re.search("[0-9]", odd.text):
            self._garbled += 1
            self._first_garbled = self._first_garbled or f"line {number}: {odd.cause}"
        # With no times to show the gap, a garbled line keeps its place. So does a message that is
        # printed again and again in place of the samples, such as "Leads off".
        takes_place = not self._has_time and (not is_message or text == self._last_odd)
        self._last_odd = text
        return odd.row or ([math.nan] * len(self._columns) if takes_place else None)
