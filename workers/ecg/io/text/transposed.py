"""Text with a row for each lead, turned into a row for each sample."""

import re
from collections.abc import Iterator
from itertools import islice, zip_longest
from pathlib import Path

from workers.ecg.io.decode import iter_lines
from workers.ecg.io.text.cells import is_missing, is_value
from workers.ecg.limits import MAX_TEXT_COLUMNS, MAX_WIDE_TEXT_BYTES
from workers.errors import UserError

_FEWEST_SAMPLES = 500  # A line with fewer may be one beat, or one sample of many channels.
_BLOCK_ROWS = 2**15
_MOST_LINES_ABOVE = 200


def is_transposed(start: str) -> bool:
    """Whether a file that starts with this text has a lead in each row."""
    return any(map(_is_lead, start.split("\n")[:_MOST_LINES_ABOVE]))


def iter_transposed(path: Path) -> Iterator[list[str]]:
    """Yield blocks of lines: the short lines of the file, and then its long rows as columns."""
    above: list[str] = []
    leads: list[str] = []
    for block in iter_lines(path, MAX_WIDE_TEXT_BYTES, longest=MAX_WIDE_TEXT_BYTES):
        for line in filter(str.strip, block):
            if _is_lead(line):
                leads.append(line)
            elif not leads and len(line) < 1000:
                above.append(line)
            if len(leads) > MAX_TEXT_COLUMNS:
                raise UserError(
                    f"{path} has over {MAX_TEXT_COLUMNS} long rows, which is the limit for leads in rows. "
                    "If each is a recording, give it a file of its own."
                )
    rows = ("\t".join(cells) for cells in zip_longest(*map(_iter_cells, leads), fillvalue="NaN"))
    while block := list(islice(rows, _BLOCK_ROWS)):
        yield above + block
        above = []


def _is_lead(line: str) -> bool:
    if len(line) < 2 * _FEWEST_SAMPLES - 1:
        return False
    cells = list(islice(_iter_cells(line), _FEWEST_SAMPLES))
    return len(cells) == _FEWEST_SAMPLES and (
        sum(is_value(cell) or is_missing(cell) for cell in cells[-100:]) > 90 and any(map(is_value, cells))
    )


def _iter_cells(line: str) -> Iterator[str]:
    """Yield the cells one by one, since a list of them would take many times the line's memory."""
    separator = next((mark for mark in ";\t|," if line.count(mark, 0, 10_000) > 50), None)
    pattern = rf"([^{separator}]*)(?:[{separator}]|$)" if separator else r"(\S+)"
    for match in re.finditer(pattern, line):
        if match[0]:
            yield match[1][:200].strip(" \t'\"[]")
