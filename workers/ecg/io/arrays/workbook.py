"""Excel workbooks, decoded by openpyxl. A sheet is read as the text that Excel would export."""

import datetime
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from workers.ecg.io.arrays.workbook_parts import MOST_ROWS, check_parts
from workers.ecg.io.libraries import decoding
from workers.ecg.io.not_ecg import describe_too_wide
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.text.layout import holds_samples
from workers.ecg.io.text.read import read_lines
from workers.ecg.leads import names_ecg
from workers.ecg.limits import MAX_TEXT_COLUMNS
from workers.ecg.recording import Recording

_KIND = "an Excel workbook"
_MOST_SHEETS = 50
_BLOCK_ROWS = 2**15
_LONGEST_CELL = 300  # characters


def read_workbook(path: Path, options: ReadOptions) -> Recording:
    """Read the first sheet of samples that names ECG, else the first sheet of samples."""
    with _open_workbook(path) as sheets:
        starts = [list(islice(_iter_lines(path, sheet), 200)) for sheet in sheets]
        holding = [index for index, start in enumerate(starts) if holds_samples("\n".join(start))]
        naming = [index for index in holding if _names_ecg(sheets[index].title, starts[index])]
        sheet = sheets[(naming or holding or [0])[0]]

        def iter_blocks() -> Iterator[list[str]]:
            lines = _iter_lines(path, sheet)
            while block := list(islice(lines, _BLOCK_ROWS)):
                yield block

        warnings = [f"Several sheets hold numbers; only '{sheet.title}' is read."] if len(holding) > 1 else []
        return read_lines(path, iter_blocks, options, warnings)


def read_first_sheet(path: Path, rows: int = MOST_ROWS) -> str:
    """Return the first sheet as text, with tabs between the cells."""
    with _open_workbook(path) as sheets:
        return "\n".join(islice(_iter_lines(path, sheets[0]), rows))


def _names_ecg(title: str, lines: list[str]) -> bool:
    return any(map(names_ecg, [title, *(cell for line in lines[:20] for cell in line.split("\t"))]))


@contextmanager
def _open_workbook(path: Path) -> Iterator[list[Any]]:
    import openpyxl

    with path.open("rb") as file:
        with decoding(path, _KIND):
            check_parts(path)
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            if not workbook.worksheets:
                raise ValueError("it has no sheet")
        with closing(workbook):
            yield workbook.worksheets[:_MOST_SHEETS]


def _iter_lines(path: Path, sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # Programs often write a wrong size.
    rows = islice(sheet.iter_rows(values_only=True), MOST_ROWS)
    while True:
        with decoding(path, _KIND):
            lines = [_spell_row(path, row) for row in islice(rows, 200)]
        if not lines:
            return
        yield from lines


def _spell_row(path: Path, row: tuple[object, ...]) -> str:
    if len(row) > MAX_TEXT_COLUMNS and any(cell is not None for cell in row[MAX_TEXT_COLUMNS:]):
        raise describe_too_wide(path, len(row))
    return "\t".join(map(_spell_cell, row[:MAX_TEXT_COLUMNS]))


def _spell_cell(cell: object) -> str:
    if isinstance(cell, str):
        return re.sub(r'[\s"]+', " ", cell[:_LONGEST_CELL])
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    return "" if cell is None else str(cell)
