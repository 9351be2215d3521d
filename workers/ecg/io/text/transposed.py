"""Text with a row for each lead, turned into a row for each sample."""

import re
from collections.abc import Iterator
from itertools import islice, zip_longest
from pathlib import Path

from workers.ecg.io.decode import iter_lines
from workers.ecg.io.not_ecg import IF_BEATS, describe_several_recordings
from workers.ecg.io.text.cells import is_clock, is_missing, is_value, split_cells
from workers.ecg.leads import names_standard_lead
from workers.ecg.limits import MAX_TEXT_COLUMNS, MAX_WIDE_TEXT_BYTES
from workers.errors import UserError

FEWEST_SAMPLES = 500  # A line with fewer may be one beat, or one sample of many channels.
_BLOCK_ROWS = 2**15
_MOST_LINES_ABOVE = 200
_MOST_LABELS = 20  # The cells that may stand before a row's samples.
_PACKED_CELL = re.compile(r'"[^"]{999,}"|\[[^\[\]]{999,}\]')  # One cell that holds all of a row's samples.
_DAY = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}\b")
_RATE_HEADING = re.compile(r"(?:sampl\w*[ _]?)?(?:frequency|freq|fs)(?:[ _(]*hz\)?)?", re.IGNORECASE)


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
                    "If each is a recording, give it a file of its own. " + IF_BEATS
                )
    _refuse_different_dates(path, leads)
    if any(map(_PACKED_CELL.search, leads)):
        above, leads = _unpack_cells(path, above, leads)
    rows = ("\t".join(cells) for cells in zip_longest(*map(_iter_cells, leads), fillvalue="NaN"))
    while block := list(islice(rows, _BLOCK_ROWS)):
        yield above + block
        above = []


def _refuse_different_dates(path: Path, rows: list[str]) -> None:
    def list_dates(row: str) -> tuple[str, ...]:
        cells = islice(_iter_cells(row), _MOST_LABELS)
        return tuple(cell for cell in cells if _DAY.match(cell) or is_clock(cell))

    # A row of nothing but times gives the time of each sample.
    dates = {found for found in map(list_dates, rows) if 0 < len(found) < _MOST_LABELS // 2}
    if len(dates) > 1:
        raise describe_several_recordings(path, len(rows), "their dates or times differ")


def _unpack_cells(path: Path, above: list[str], rows: list[str]) -> tuple[list[str], list[str]]:
    """Where one cell holds a row's samples, the others are facts about them, never samples.

    Return the lines above the table, with those facts, and rows of just a name and the samples.
    """
    headings = above[-1] if above else ""
    separator = next((mark for mark in ";\t|," if mark in headings), ",")
    names, samples, facts = [], [], []
    for row in rows:
        packed = _PACKED_CELL.search(row)
        if packed is None or _PACKED_CELL.search(row, packed.end()):
            raise UserError(
                f"{path} should have one cell of samples in each long row. "
                "Give each sample a row and each lead a column."
            )
        cells = split_cells(row[: packed.start()][:1000] + row[packed.end() :][:1000], separator)
        names.append(next(filter(names_standard_lead, cells), ""))
        samples.append(packed[0].strip('"[]'))
        facts.append(cells)
    if len(rows) > 1 and (not all(names) or len(set(names)) < len(names)):
        raise describe_several_recordings(path, len(rows), "no cell names their leads")
    labels = split_cells(headings, separator)
    if len(labels) == len(facts[0]):
        labels = ["Sample rate" if _RATE_HEADING.fullmatch(label) else label for label in labels]
        above = above[:-1] + [
            f"# {label}: {cell}" for label, cell in zip(labels, facts[0], strict=True) if cell
        ]
    named = [
        f"{name}{_find_separator(row) or ' '}{row}" if name else row
        for name, row in zip(names, samples, strict=True)
    ]
    return above, named


def _find_separator(line: str) -> str | None:
    return next((mark for mark in ";\t|," if line.count(mark, 0, 10_000) > 50), None)


def _is_lead(line: str) -> bool:
    if len(line) < 2 * FEWEST_SAMPLES - 1:
        return False
    cells = list(islice(_iter_cells(line), FEWEST_SAMPLES))
    return len(cells) == FEWEST_SAMPLES and (
        sum(is_value(cell) or is_missing(cell) for cell in cells[-100:]) > 90 and any(map(is_value, cells))
    )


def _iter_cells(line: str) -> Iterator[str]:
    """Yield the cells one by one, since a list of them would take many times the line's memory."""
    separator = _find_separator(line)
    pattern = rf"([^{separator}]*)(?:[{separator}]|$)" if separator else r"(\S+)"
    for match in re.finditer(pattern, line):
        if match[0]:
            yield match[1][:200].strip(" \t'\"[]")
