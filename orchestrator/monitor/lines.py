"""Samples from lines of text that arrive in pieces of any size."""

import codecs
import math

import numpy as np

from orchestrator.common.console import warn
from workers.ecg.io.decode import detect_encoding
from workers.ecg.io.text.cells import is_blank, is_comment, is_missing, parse_number, split_cells
from workers.ecg.leads import normalise_lead, select_leads
from workers.ecg.limits import MAX_LINE_CHARACTERS
from workers.errors import UserError

WHERE = "Standard input"

_HEADER_LINES = 200
_TO_TELL_ENCODING = 4  # bytes


class LineReader:
    """One sample a line. Of several columns, it takes `column` (from 1), or the lead that a header names."""

    def __init__(self, lead: str | None, column: int | None) -> None:
        self.unreadable = 0  # lines that were taken for a missing sample
        self._lead, self._column = lead, None if column is None else column - 1
        self._start, self._rest = b"", ""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._header: list[str] = []
        self._separator: str | None = None
        self._width = 0  # cells a line; 0 until the first sample

    def feed(self, data: bytes) -> np.ndarray:
        """Return the samples of the lines that are now whole. Empty data means the end of the input."""
        last = not data
        if self._decoder is None:
            data = self._start = self._start + data
            if len(data) < _TO_TELL_ENCODING and not last:
                return np.empty(0)
            self._decoder = codecs.getincrementaldecoder(detect_encoding(data))("replace")
        text = self._rest + self._decoder.decode(data, last) + "\n" * last
        *lines, self._rest = text.replace("\r", "\n").split("\n")
        if len(self._rest) > MAX_LINE_CHARACTERS:
            raise UserError(
                f"{WHERE} has a line of over {MAX_LINE_CHARACTERS:,} characters. Send one sample a line."
            )
        rows = list(filter(None, lines))
        while rows and not self._width and not self._begin(rows[0]):
            del rows[0]
        if last and not self._width:
            raise UserError(f"{WHERE} held no samples. Send numbers, one sample a line.")
        if self._width == 1:
            try:
                return np.array(rows, np.float64)
            except ValueError:
                pass
        return np.array([self._read(row) for row in rows if row.strip() and not is_comment(row)])

    def _begin(self, line: str) -> bool:
        """Whether this is the first line of samples. If so, learn the layout from it."""
        self._separator = next((mark for mark in ";\t," if mark in line), None)
        if self._separator == "," and self._header and len(split_cells(self._header[-1], ",")) == 1:
            self._separator = ";"  # under one heading, a comma is a decimal mark
        cells = split_cells(line.rstrip(";, \t"), self._separator)
        numbers = [bool(cell) and self._parse(cell) is not None for cell in cells]
        words = bool(cells) and cells[0][:1].isalpha() and not is_missing(cells[0])  # as in "Rate, 250"
        if is_comment(line) or not any(numbers) or (words and self._column is None):
            self._header += [] if is_blank(line) else [line]
            if len(self._header) > _HEADER_LINES:
                raise UserError(
                    f"{WHERE} has no sample in its first {_HEADER_LINES} lines. Send text, one sample a line."
                )
            return False
        if self._column is None:
            self._column = 0 if len(cells) == 1 else self._choose_column(len(cells))
        elif self._column >= len(cells):
            raise UserError(
                f"{WHERE} has {len(cells)} column(s), so there is no --column {self._column + 1}."
            )
        self._width = len(cells)
        return True

    def _choose_column(self, width: int) -> int:
        names = (
            split_cells(self._header[-1].lstrip("#% ").rstrip(";, \t"), self._separator)
            if self._header
            else []
        )
        if len(names) != width:
            raise UserError(
                f"{WHERE} has {width} columns and no header that names them. Say which holds the ECG, as in "
                f"--column {width}. (If its commas are decimal marks, send a line 'ECG' first.)"
            )
        leads, _ = select_leads(names, [""] * width, WHERE, [self._lead] if self._lead else [])
        wanted = normalise_lead(self._lead or "II")
        named = [index for index in leads if normalise_lead(names[index].partition("(")[0]) == wanted]
        if self._lead and not named:
            raise UserError(f"{WHERE} has no lead '{self._lead}'. Choose one of: {', '.join(names)}.")
        return (named or leads)[0]

    def _parse(self, cell: str) -> float | None:
        return parse_number(cell, "," if "," in cell and self._separator != "," else ".")

    def _read(self, line: str) -> float:
        cells, column = split_cells(line, self._separator), self._column or 0
        whole = len(cells) >= self._width and all(map(is_missing, cells[self._width :]))
        value = self._parse(cells[column]) if whole else None
        if value is not None:
            return value
        if not self.unreadable:
            warn(f"'{line[:60]}' is not a sample. Such lines count as missing samples.")
        self.unreadable += 1
        return math.nan
