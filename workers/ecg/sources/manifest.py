"""A table that says whose each recording is, and when it was made."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from workers.ecg.io.arrays.workbook import read_first_sheet
from workers.ecg.io.code_pages import CODE_PAGE_NAMES
from workers.ecg.io.decode import read_start, strip_suffix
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
from workers.ecg.sources.catalogue import FileSource, ListedRecording, sort_listings
from workers.ecg.sources.finder import FileFinder
from workers.ecg.sources.manifest_table import (
    HEADING_BYTES,
    HEADINGS,
    Rows,
    Table,
    advise,
    drop_padding,
    find_columns,
    find_headings,
    parse_mapping,
    read_manifest,
    read_rows,
    require_columns,
)
from workers.ecg.sources.names import fold_name, list_some, spell_name
from workers.errors import UserError

MANIFEST_NAMES = ("manifest.csv", "ptbxl_database.csv")
RECORD_LIST = "record_list.csv"  # MIMIC-IV-ECG's, which lists 800,000 records, of which people fetch a part.

_PTBXL_SEXES = {"0": "male", "1": "female"}


def is_manifest(start: str) -> bool:
    """Whether a file that starts with this text has the headings of a manifest, and is not samples."""
    table = find_headings(start, HEADINGS)
    if table is None or any(map(names_ecg, table.headings)):
        return False
    found = set(find_columns(table.headings, HEADINGS)) - {"date", "fs"}
    return bool(found & {"path", "subject"}) and (len(found) > 1 or not holds_samples(start))


def is_record_list(path: Path) -> bool:
    """Whether a file of that common name says whose each recording is."""
    table = find_headings(read_start(path), HEADINGS)
    return table is not None and {"path", "subject"} <= set(find_columns(table.headings, HEADINGS))


def read_manifest_start(path: Path) -> str:
    """Return the first lines of a text file or a workbook, for `is_manifest`."""
    if find_format(path) is WORKBOOK:
        return read_first_sheet(path, 100)
    if (start := read_start(path)) or path.suffix.lower() not in (".csv", ".tsv") or not path.is_file():
        return start
    with path.open("rb") as file:  # NULs make it look binary. Its headings are enough to tell.
        return drop_padding(file.readline(HEADING_BYTES)).decode("latin-1").replace("\r", "\n")


def open_manifest(
    path: Path, fs: float | None, mapping: str | None, needs_subjects: bool = True
) -> FileSource:
    """Open a manifest. `mapping` names its columns, as in `path=File,subject=Patient,date=Visit:dmy`.

    Without `needs_subjects` it may lack them, since a layout will give them.
    """
    headings, mapped, order, encoding = parse_mapping(mapping or "")
    text, code_page = read_manifest(path, encoding)
    required = ["path", "subject", *mapped] if needs_subjects else ["path", *mapped]
    table, columns = require_columns(path, text, headings, required)
    rows, targets = read_rows(path, text, table, columns)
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
            f"names look wrong, save it as UTF-8, or name its encoding with {advise('encoding=NAME')}."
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


def _read_slower_copy(path: Path, text: str, table: Table, columns: dict[str, int]) -> tuple[Rows, Rows]:
    """Read PTB-XL's table with the paths of its copy at 100 Hz, which many fetch alone."""
    if "filename_lr" not in table.headings:
        return {}, {}
    return read_rows(path, text, table, columns | {"path": table.headings.index("filename_lr")})


def _drop_absent(path: Path, rows: Rows, finder: FileFinder) -> list[str]:
    """Remove the rows whose files are not here, and return a warning about them."""
    absent = {line: row["path"] for line, row in rows.items() if not finder.exists(row["path"])}
    if len(absent) == len(rows):
        raise UserError(f"None of the recordings that {path} lists is here, such as {absent[min(absent)]}.")
    for line in absent:
        del rows[line]
    names = list_some(list(absent.values()), 1)
    return [f"{path.name} lists recordings that are absent: {names}."] if absent else []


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
                f"{advise('date=NAME:dmy')}."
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
