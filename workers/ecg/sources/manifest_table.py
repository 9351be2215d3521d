"""A manifest's text, headings and rows, however it was saved."""

import codecs
import csv
import io
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from workers.ecg.io.arrays.workbook import read_first_sheet
from workers.ecg.io.code_pages import rank_code_pages
from workers.ecg.io.decode import decode_text, detect_encoding, is_unicode
from workers.ecg.io.formats import WORKBOOK, find_format
from workers.ecg.limits import MAX_TABLE_BYTES, check_size
from workers.errors import UserError, suggest

# The headings of each column, the preferred one first.
HEADINGS = {
    "path": ("path", "filename_hr", "file", "filename", "file_name", "filepath", "file_path", "record"),
    "subject": ("subject", "subject_id", "patient_id", "patient", "person", "person_id", "participant"),
    "date": ("date", "recording_date", "ecg_time"),
    "sex": ("sex", "gender"),
    "age": ("age",),
    "fs": ("fs", "sampling_rate"),
}
_ORDERS = ("dmy", "mdy")
_TITLE_LINES = 30
HEADING_BYTES = 10_000
Rows = dict[int, dict[str, str]]  # Some cells of each row, by its line number.


@dataclass(frozen=True)
class Table:
    separator: str
    line: int  # of the headings, from 0
    headings: list[str]  # simplified
    written: list[str]  # the same as the file spells them


def drop_padding(raw: bytes) -> bytes:
    """Remove the NULs with which some databases fill up a cell. In UTF-16 and UTF-32 they are text."""
    return raw if detect_encoding(raw).startswith(("utf-16", "utf-32")) else raw.replace(b"\0", b"")


def require_columns(
    path: Path, text: str, headings: dict[str, tuple[str, ...]], required: list[str]
) -> tuple[Table, dict[str, int]]:
    table = find_headings(text, headings)
    columns = find_columns(table.headings, headings) if table else {}
    missing = [key for key in required if key not in columns]
    if table is not None and not missing:
        return table, columns
    found = ", ".join(table.headings) if table else text.strip().partition("\n")[0]
    advice = f"Name the right one with {advise(f'{missing[0]}=NAME')}."
    if missing[0] == "subject":
        advice += " If each recording is of another person, give --layout '{subject}'."
    raise UserError(
        f"{path} has no column '{headings[missing[0]][0]}'; its columns are: {found[:300]}. {advice}"
    )


def read_manifest(path: Path, encoding: str | None) -> tuple[str, str | None]:
    """Return the manifest's text, and its code page if that had to be guessed."""
    check_size(path, MAX_TABLE_BYTES)
    if find_format(path) is WORKBOOK:
        return read_first_sheet(path), None
    raw = drop_padding(path.read_bytes())
    if encoding or is_unicode(raw):
        return decode_text(raw, str(path), encoding), None
    # The code page under which most cells name a file is right. Of equals, the likeliest wins.
    code_page = max(rank_code_pages(raw), key=lambda name: _count_files(raw[: 2**16], name, path.parent))
    return decode_text(raw, str(path), code_page), code_page


def _count_files(raw: bytes, code_page: str, folder: Path) -> int:
    cells = re.split(r'[,;\t|"\r\n]', raw.decode(code_page, "replace").replace("\\", "/"))
    paths = [folder / cell.strip() for cell in cells if not cell.isascii()][:100]
    return sum(os.path.exists(path) or os.path.exists(f"{path}.hea") for path in paths)  # noqa: PTH110


def advise(mapping: str) -> str:
    return f"--set manifest_columns={mapping} (for inspect: --manifest-columns {mapping})"


def parse_mapping(mapping: str) -> tuple[dict[str, tuple[str, ...]], list[str], str | None, str | None]:
    """Return the headings of each column, the keys that were mapped, the dates' order and the encoding."""
    headings: dict[str, tuple[str, ...]] = dict(HEADINGS)
    mapped, order, encoding = [], None, None
    for pair in filter(str.strip, mapping.split(",")):
        key, _, heading = (part.strip() for part in pair.partition("="))
        if key == "encoding":
            encoding = _check_encoding(heading)
            continue
        if key not in HEADINGS:
            raise UserError(
                f"The manifest columns have no key '{key}'. {suggest(key, [*HEADINGS, 'encoding'])}"
            )
        if key == "date" and heading.rpartition(":")[2] in _ORDERS and ":" in heading:
            heading, _, order = heading.rpartition(":")
        if not heading:
            raise UserError(f"The manifest columns need a name for each key, as in {key}=NAME.")
        headings[key] = (_simplify(heading),)
        mapped.append(key)
    return headings, mapped, order, encoding


def _check_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise UserError(
            f"There is no encoding '{name}'. Name one such as cp1250, cp1251, gbk or big5."
        ) from None
    return codecs.lookup(name).name


def _simplify(heading: str) -> str:
    heading = unicodedata.normalize("NFKC", heading)
    return re.sub(r"[\s_-]+", "_", heading.strip().strip("'\"").casefold())


def find_columns(found: list[str], headings: dict[str, tuple[str, ...]]) -> dict[str, int]:
    places = {key: [found.index(name) for name in names if name in found] for key, names in headings.items()}
    return {key: columns[0] for key, columns in places.items() if columns}


def find_headings(text: str, headings: dict[str, tuple[str, ...]]) -> Table | None:
    """Find the line and the separator that give the most known headings."""
    best, most = None, 0
    for number, line in enumerate(text.split("\n", _TITLE_LINES)[:_TITLE_LINES]):
        for separator in ",;\t|":
            cells = next(csv.reader([line[:HEADING_BYTES]], delimiter=separator, skipinitialspace=True))
            found = [_simplify(cell) for cell in cells]
            if (count := len(find_columns(found, headings))) > most:
                best, most = Table(separator, number, found, cells), count
    return best


def read_rows(path: Path, text: str, table: Table, columns: dict[str, int]) -> tuple[Rows, Rows]:
    """Return the known cells of each row that is not empty, and its targets."""
    for key, column in columns.items():
        if table.headings.count(table.headings[column]) > 1:
            raise UserError(f"{path} has two columns for the {key}. Rename one.")
    body = io.StringIO("\n".join(text.split("\n", table.line + 1)[table.line + 1 :]))
    reader = csv.reader(body, delimiter=table.separator, skipinitialspace=True, strict=False)
    rows, targets, target_columns = {}, {}, _name_targets(table, columns)
    try:
        for cells in reader:
            line = table.line + 1 + reader.line_num
            cells = [cell.strip() for cell in cells]
            if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
                continue
            if [_simplify(cell) for cell in cells] == table.headings:
                continue
            row = {key: cells[column] if column < len(cells) else "" for key, column in columns.items()}
            if any(cells[len(table.headings) :]) or any("\n" in cell for cell in row.values()):
                raise UserError(
                    f"{path}, line {line} does not fit the {len(table.headings)} headings. "
                    f"Put a cell that holds {table.separator!r} in quotes, and close every quote."
                )
            rows[line] = row
            targets[line] = {name: "".join(cells[at : at + 1]) for name, at in target_columns.items()}
    except csv.Error as error:
        raise UserError(
            f"{path}, line {table.line + 1 + reader.line_num}: {error}. Close every quote."
        ) from error
    if not rows:
        raise UserError(f"{path} lists no recording below its headings.")
    return rows, targets


def _name_targets(table: Table, columns: dict[str, int]) -> dict[str, int]:
    """Return the place of each column by its heading, but for those that only name a recording."""
    locating = {columns.get(key) for key in ("path", "subject", "date", "fs")}
    named: dict[str, int] = {}
    for column, heading in enumerate(table.written):
        name = " ".join(heading.strip().strip("'\"").split())
        if name and column not in locating:
            named[f"{name} (column {column + 1})" if name in named else name] = column
    return named
