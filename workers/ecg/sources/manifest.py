"""A table that says whose each recording is, and when it was made."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from workers.ecg.io.arrays.workbook import read_first_sheet
from workers.ecg.io.code_pages import CODE_PAGE_NAMES, rank_code_pages
from workers.ecg.io.decode import decode_text, detect_encoding, is_unicode, read_start, strip_suffix
from workers.ecg.io.formats import WORKBOOK, find_format
from workers.ecg.io.metadata import (
    find_date_order,
    is_unknown,
    parse_age,
    parse_date,
    parse_excel_date,
    parse_sex,
)
from workers.ecg.io.text.layout import holds_samples
from workers.ecg.leads import names_ecg
from workers.ecg.limits import MAX_TABLE_BYTES, check_size
from workers.ecg.sources.catalogue import FileSource, ListedRecording, sort_listings
from workers.ecg.sources.finder import FileFinder
from workers.ecg.sources.names import fold_name, list_some, spell_name
from workers.errors import UserError, suggest

MANIFEST_NAMES = ("manifest.csv", "ptbxl_database.csv")
RECORD_LIST = "record_list.csv"  # MIMIC-IV-ECG's, which lists 800,000 records, of which people fetch a part.

# The headings of each column, the preferred one first.
_HEADINGS = {
    "path": ("path", "filename_hr", "file", "filename", "file_name", "filepath", "file_path", "record"),
    "subject": ("subject", "subject_id", "patient_id", "patient", "person", "person_id", "participant"),
    "date": ("date", "recording_date", "ecg_time"),
    "sex": ("sex", "gender"),
    "age": ("age",),
    "fs": ("fs", "sampling_rate"),
}
_ORDERS = ("dmy", "mdy")
_TITLE_LINES = 30
_HEADING_BYTES = 10_000
_PTBXL_SEXES = {"0": "male", "1": "female"}

_Rows = dict[int, dict[str, str]]  # Some cells of each row, by its line number.


@dataclass(frozen=True)
class _Table:
    separator: str
    line: int  # of the headings, from 0
    headings: list[str]  # simplified
    written: list[str]  # the same as the file spells them


def is_manifest(start: str) -> bool:
    """Whether a file that starts with this text has the headings of a manifest, and is not samples."""
    table = _find_headings(start, _HEADINGS)
    if table is None or any(map(names_ecg, table.headings)):
        return False
    found = set(_find_columns(table.headings, _HEADINGS)) - {"date", "fs"}
    return bool(found & {"path", "subject"}) and (len(found) > 1 or not holds_samples(start))


def is_record_list(path: Path) -> bool:
    """Whether a file of that common name says whose each recording is."""
    table = _find_headings(read_start(path), _HEADINGS)
    return table is not None and {"path", "subject"} <= set(_find_columns(table.headings, _HEADINGS))


def read_manifest_start(path: Path) -> str:
    """Return the first lines of a text file or a workbook, for `is_manifest`."""
    if find_format(path) is WORKBOOK:
        return read_first_sheet(path, 100)
    if (start := read_start(path)) or path.suffix.lower() not in (".csv", ".tsv") or not path.is_file():
        return start
    with path.open("rb") as file:  # NULs make it look binary. Its headings are enough to tell.
        return _drop_padding(file.readline(_HEADING_BYTES)).decode("latin-1").replace("\r", "\n")


def _drop_padding(raw: bytes) -> bytes:
    """Remove the NULs with which some databases fill up a cell. In UTF-16 and UTF-32 they are text."""
    return raw if detect_encoding(raw).startswith(("utf-16", "utf-32")) else raw.replace(b"\0", b"")


def open_manifest(
    path: Path, fs: float | None, mapping: str | None, needs_subjects: bool = True
) -> FileSource:
    """Open a manifest. `mapping` names its columns, as in `path=File,subject=Patient,date=Visit:dmy`.

    Without `needs_subjects` it may lack them, since a layout will give them.
    """
    headings, mapped, order, encoding = _parse_mapping(mapping or "")
    text, code_page = _read_manifest(path, encoding)
    required = ["path", "subject", *mapped] if needs_subjects else ["path", *mapped]
    table, columns = _require_columns(path, text, headings, required)
    rows, targets = _read_rows(path, text, table, columns)
    finder = FileFinder(path.parent)
    notes: dict[str, str] = {}
    ptbxl = table.headings[columns["path"]] in ("filename_hr", "filename_lr")
    if ptbxl and "path" not in mapped and not any(finder.exists(row["path"]) for row in rows.values()):
        slower = _read_slower_copy(path, text, table, columns)
        if any(finder.exists(row["path"]) for row in slower[0].values()):
            rows, targets = slower
            notes["rate"] = "records500 is absent, so the recordings at 100 Hz are read."
    warnings = _drop_absent(path, rows, finder) if path.name.casefold() == RECORD_LIST else []
    order = order or find_date_order(row.get("date", "") for row in rows.values())
    listings = []
    for line, row in rows.items():
        if not needs_subjects:
            row["subject"] = row["path"]
        listing = _list_recording(finder, f"{path}, line {line}", row, order, ptbxl, notes)
        listings.append(replace(listing, targets=targets[line]))
    listings = _name_apart(sort_listings(listings))
    warnings += _warn_of_spellings(path, listings) if needs_subjects else []
    if code_page:
        notes["encoding"] = (
            f"{path.name} is not Unicode, and is read as {CODE_PAGE_NAMES[code_page]} ({code_page}). If its "
            f"names look wrong, save it as UTF-8, or name its encoding with {_advise('encoding=NAME')}."
        )
        # The notes are shown only by `inspect`, and every command should show this.
        listings[0] = replace(listings[0], warnings=(notes["encoding"],))
    return FileSource(
        path.parent.name,
        listings,
        f"listed in {path.name}",
        fs,
        notes=tuple(notes.values()),
        warnings=tuple(warnings),
    )


def _require_columns(
    path: Path, text: str, headings: dict[str, tuple[str, ...]], required: list[str]
) -> tuple[_Table, dict[str, int]]:
    table = _find_headings(text, headings)
    columns = _find_columns(table.headings, headings) if table else {}
    missing = [key for key in required if key not in columns]
    if table is not None and not missing:
        return table, columns
    found = ", ".join(table.headings) if table else text.strip().partition("\n")[0]
    advice = f"Name the right one with {_advise(f'{missing[0]}=NAME')}."
    if missing[0] == "subject":
        advice += " If each recording is of another person, give --layout '{subject}'."
    raise UserError(
        f"{path} has no column '{headings[missing[0]][0]}'; its columns are: {found[:300]}. {advice}"
    )


def _read_slower_copy(path: Path, text: str, table: _Table, columns: dict[str, int]) -> tuple[_Rows, _Rows]:
    """Read PTB-XL's table with the paths of its copy at 100 Hz, which many fetch alone."""
    if "filename_lr" not in table.headings:
        return {}, {}
    return _read_rows(path, text, table, columns | {"path": table.headings.index("filename_lr")})


def _drop_absent(path: Path, rows: _Rows, finder: FileFinder) -> list[str]:
    """Remove the rows whose files are not here, and return a warning about them."""
    absent = {line: row["path"] for line, row in rows.items() if not finder.exists(row["path"])}
    if len(absent) == len(rows):
        raise UserError(f"None of the recordings that {path} lists is here, such as {absent[min(absent)]}.")
    for line in absent:
        del rows[line]
    names = list_some(list(absent.values()), 1)
    return [f"{path.name} lists recordings that are absent: {names}."] if absent else []


def _read_manifest(path: Path, encoding: str | None) -> tuple[str, str | None]:
    """Return the manifest's text, and its code page if that had to be guessed."""
    check_size(path, MAX_TABLE_BYTES)
    if find_format(path) is WORKBOOK:
        return read_first_sheet(path), None
    raw = _drop_padding(path.read_bytes())
    if encoding or is_unicode(raw):
        return decode_text(raw, str(path), encoding), None
    # The code page under which most cells name a file is right. Of equals, the likeliest wins.
    code_page = max(rank_code_pages(raw), key=lambda name: _count_files(raw[: 2**16], name, path.parent))
    return decode_text(raw, str(path), code_page), code_page


def _count_files(raw: bytes, code_page: str, folder: Path) -> int:
    cells = re.split(r'[,;\t|"\r\n]', raw.decode(code_page, "replace").replace("\\", "/"))
    paths = [folder / cell.strip() for cell in cells if not cell.isascii()][:100]
    return sum(os.path.exists(path) or os.path.exists(f"{path}.hea") for path in paths)  # noqa: PTH110


def _advise(mapping: str) -> str:
    return f"--set manifest_columns={mapping} (for inspect: --manifest-columns {mapping})"


def _parse_mapping(mapping: str) -> tuple[dict[str, tuple[str, ...]], list[str], str | None, str | None]:
    """Return the headings of each column, the keys that were mapped, the dates' order and the encoding."""
    headings: dict[str, tuple[str, ...]] = dict(_HEADINGS)
    mapped, order, encoding = [], None, None
    for pair in filter(str.strip, mapping.split(",")):
        key, _, heading = (part.strip() for part in pair.partition("="))
        if key == "encoding":
            encoding = _check_encoding(heading)
            continue
        if key not in _HEADINGS:
            raise UserError(
                f"The manifest columns have no key '{key}'. {suggest(key, [*_HEADINGS, 'encoding'])}"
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


def _find_columns(found: list[str], headings: dict[str, tuple[str, ...]]) -> dict[str, int]:
    places = {key: [found.index(name) for name in names if name in found] for key, names in headings.items()}
    return {key: columns[0] for key, columns in places.items() if columns}


def _find_headings(text: str, headings: dict[str, tuple[str, ...]]) -> _Table | None:
    """Find the line and the separator that give the most known headings."""
    best, most = None, 0
    for number, line in enumerate(text.split("\n", _TITLE_LINES)[:_TITLE_LINES]):
        for separator in ",;\t|":
            cells = next(csv.reader([line[:_HEADING_BYTES]], delimiter=separator, skipinitialspace=True))
            found = [_simplify(cell) for cell in cells]
            if (count := len(_find_columns(found, headings))) > most:
                best, most = _Table(separator, number, found, cells), count
    return best


def _read_rows(path: Path, text: str, table: _Table, columns: dict[str, int]) -> tuple[_Rows, _Rows]:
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


def _name_targets(table: _Table, columns: dict[str, int]) -> dict[str, int]:
    """Return the place of each column by its heading, but for those that only name a recording."""
    locating = {columns.get(key) for key in ("path", "subject", "date", "fs")}
    named: dict[str, int] = {}
    for column, heading in enumerate(table.written):
        name = " ".join(heading.strip().strip("'\"").split())
        if name and column not in locating:
            named[f"{name} (column {column + 1})" if name in named else name] = column
    return named


def _list_recording(
    finder: FileFinder, where: str, row: dict[str, str], order: str | None, ptbxl: bool, notes: dict[str, str]
) -> ListedRecording:
    written = Path(row["path"].replace("\\", "/"))
    path = Path(os.path.normpath(finder.folder / written))
    # A table that passed through pandas has 15709.0 for 15709.
    subject = re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(unicodedata.normalize("NFC", row["subject"]).split()))
    problem = None
    if not written.name or not subject:
        problem = f"{where} has no {'subject' if written.name else 'path'}. Fill it in, or remove the line."
    try:
        path = finder.find(path)
    except OSError as error:
        problem = f"{where}: cannot read the path ({error.strerror})."
    inside = path.is_relative_to(finder.folder) and path != finder.folder
    name = Path(os.path.relpath(path, finder.folder) if inside or not written.is_absolute() else path)

    facts: dict[str, Any] = {}
    time = ""
    if not is_unknown(row.get("date", "")):
        try:
            when = parse_excel_date(row["date"]) or parse_date(row["date"], order)
        except ValueError as error:
            raise UserError(
                f"{where}: {error} Write dates as YYYY-MM-DD, or give their order, dmy or mdy, with "
                f"{_advise('date=NAME:dmy')}."
            ) from None
        facts["date"], time = when.date().isoformat(), when.time().isoformat()
    for key, parse in (("sex", _PTBXL_SEXES.get if ptbxl else parse_sex), ("age", parse_age)):
        if is_unknown(cell := row.get(key, "")):
            continue
        if (value := parse(cell)) is None:
            notes.setdefault(
                key, f"{where}: the {key} '{cell[:40]}' and others like it are taken as unknown."
            )
        else:
            facts[key] = value
    fs = None
    if not is_unknown(row.get("fs", "")):
        if not re.fullmatch(r"[0-9]{1,9}(?:[.,][0-9]+)?", row["fs"]):
            raise UserError(f"{where}: the rate '{row['fs'][:40]}' is not a number of Hz.")
        fs = float(row["fs"].replace(",", "."))
    title = (
        (strip_suffix(name) if name.suffix[1:].isalpha() else name).as_posix()
        if written.name
        else where.rpartition(", ")[2]
    )
    return ListedRecording(spell_name(title), subject, path, facts, fs, problem, time=time)


def _warn_of_spellings(path: Path, listings: list[ListedRecording]) -> list[str]:
    """One person under two spellings, such as Ann and ann, could land on both sides of a split."""
    spellings = defaultdict(list)
    for subject in dict.fromkeys(listing.subject for listing in listings):
        spellings[fold_name(subject)].append(subject)
    alike = [" and ".join(map(repr, found)) for found in spellings.values() if len(found) > 1]
    if not alike:
        return []
    return [f"{path.name} has subjects that are spelled alike, yet count as two people: {list_some(alike)}."]


def _name_apart(listings: list[ListedRecording]) -> list[ListedRecording]:
    """Give a number to each further use of a name, so that a file listed twice shows as a duplicate."""
    uses: Counter[str] = Counter()
    named = []
    for listing in listings:
        uses[listing.name] += 1
        count = uses[listing.name]
        named.append(listing if count == 1 else replace(listing, name=f"{listing.name} ({count})"))
    return named
