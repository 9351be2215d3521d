"""Samples from lines of text that arrive in pieces of any size."""

import codecs
import math
from collections.abc import Callable

import numpy as np

from orchestrator.common.console import warn
from orchestrator.monitor.columns import (
    WHERE,
    Columns,
    TimeColumn,
    find_columns,
    follow_header,
    holds_samples,
    is_header,
    is_plain_header,
    read_number,
)
from workers.ecg.io.decode import detect_encoding
from workers.ecg.io.text.cells import ClockReader, is_comment, is_missing, split_cells
from workers.ecg.limits import MAX_LINE_CHARACTERS
from workers.errors import UserError

_HEADER_LINES = 200
_FIRST_LINES = 8  # The columns are learned from so many, since a sensor may be joined in the middle of one.
_TO_TELL_ENCODING = 4  # bytes

_Row = tuple[float, float]  # a sample and its time
_MISSING: _Row = (math.nan, math.nan)


class LineReader:
    """One sample a line. Of several columns, it takes `column` (from 1), or the lead that a header names."""

    def __init__(self, lead: str | None, column: int | None, tell: Callable[[str], None] = warn) -> None:
        self.unreadable = 0  # lines that were taken for a missing sample
        self.times = np.empty(0)  # of the samples that `feed` returned last; NaN where there is none
        self._lead, self._column, self._tell = lead, None if column is None else column - 1, tell
        self._start, self._rest = b"", ""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._header: list[str] = []
        self._first_lines: list[str] = []
        self._columns: Columns | None = None
        self._new_header: str | None = None  # It counts once the next line of samples fits it.
        self._clock = ClockReader()

    @property
    def time_column(self) -> TimeColumn | None:
        return self._columns.time if self._columns else None

    def feed(self, data: bytes) -> np.ndarray:
        """Return the samples of the lines that are now whole. Empty data means the end of the input."""
        lines = self._split_lines(data)
        if self._columns is None:
            lines = self._begin(lines, last=not data)
        samples, self.times = self._read_lines(lines)
        return samples

    def _split_lines(self, data: bytes) -> list[str]:
        last = not data
        if self._decoder is None:
            data = self._start = self._start + data
            if len(data) < _TO_TELL_ENCODING and not last:
                return []
            self._decoder = codecs.getincrementaldecoder(detect_encoding(data))("replace")
        text = self._rest + self._decoder.decode(data, last) + "\n" * last
        # A sensor that starts again may send its byte order mark again.
        *lines, self._rest = text.replace("\r", "\n").replace("\ufeff", "").split("\n")
        if len(self._rest) > MAX_LINE_CHARACTERS:
            raise UserError(
                f"{WHERE} has a line of over {MAX_LINE_CHARACTERS:,} characters. Send one sample a line."
            )
        return list(filter(str.strip, lines))

    def _begin(self, lines: list[str], last: bool) -> list[str]:
        """Gather the header and the first lines of samples. Once they show the columns, return the lines."""
        used = 0
        while used < len(lines) and len(self._first_lines) < _FIRST_LINES:
            self._gather(lines[used])
            used += 1
        if len(self._first_lines) < _FIRST_LINES and not last:
            return []
        if not self._first_lines:
            raise UserError(f"{WHERE} held no samples. Send numbers, one sample a line.")
        self._columns = find_columns(self._header, self._first_lines, self._lead, self._column)
        return self._first_lines + lines[used:]

    def _gather(self, line: str) -> None:
        if not self._header and is_plain_header(line):
            self._first_lines.clear()  # They were left over from before the sensor started again.
        if self._first_lines or holds_samples(line, labels_allowed=self._column is not None):
            self._first_lines.append(line)
            return
        self._header.append(line)
        if len(self._header) > _HEADER_LINES:
            raise UserError(
                f"{WHERE} has no sample in its first {_HEADER_LINES} lines. Send text, one sample a line."
            )

    def _read_lines(self, lines: list[str]) -> tuple[np.ndarray, np.ndarray]:
        columns = self._columns
        if columns and columns.width == 1 and not columns.is_lead_absent and not self._new_header:
            try:
                return np.array(lines, np.float64) * columns.scale, np.full(len(lines), np.nan)
            except ValueError:
                pass
        rows = [row for line in lines for row in self._read_line(line)]
        samples, times = np.array(rows, np.float64).reshape(-1, 2).T
        return samples, times

    def _read_line(self, line: str) -> list[_Row]:
        rows = []
        if self._new_header and holds_samples(line, labels_allowed=True) and not is_header(line):
            header, self._new_header = self._new_header, None
            if not self._follow(header, line) and not is_comment(header):
                rows.append(self._count_unreadable(header))
        if not is_comment(line) and (row := self._read_row(line)):
            return [*rows, row]
        if is_header(line):
            if self._new_header and not is_comment(self._new_header):
                rows.append(self._count_unreadable(self._new_header))
            self._new_header = line
        elif not is_comment(line):
            rows.append(self._count_unreadable(line))
        return rows

    def _follow(self, header: str, line: str) -> bool:
        """Go on in the columns that a later header names. Return whether it was a header at all."""
        assert self._columns
        before, after = self._columns, follow_header(self._columns, header, line, self._lead)
        if after is None:
            return False
        if after.is_lead_absent and not before.is_lead_absent:
            self._tell(
                f"A new header lacks the lead '{after.lead}'. Its samples are missing until it is back."
            )
        elif after.ecg != before.ecg and not after.is_lead_absent:
            self._tell(f"A new header moves the lead '{after.lead}' to column {after.ecg + 1}.")
        self._columns = after
        return True

    def _read_row(self, line: str) -> _Row | None:
        columns = self._columns
        assert columns
        cells = split_cells(line, columns.separator)
        if len(cells) < columns.width or not all(map(is_missing, cells[columns.width :])):
            return None
        value = read_number(cells[columns.ecg], columns.separator)
        if value is None:
            return None
        sample = math.nan if columns.is_lead_absent else value * columns.scale
        if columns.time is None:
            return sample, math.nan
        cell = cells[columns.time.index]
        time = self._clock.parse(cell) if ":" in cell else read_number(cell, columns.separator)
        return sample, math.nan if time is None else time * (columns.time.seconds or 1)

    def _count_unreadable(self, line: str) -> _Row:
        if not self.unreadable:
            warn(f"'{line[:60]}' is not a sample. Such lines count as missing samples.")
        self.unreadable += 1
        return _MISSING
