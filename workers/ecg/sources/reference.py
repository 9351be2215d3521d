"""The table of labels that the CinC challenges put beside their recordings: a name and a label a line."""

import csv
import re
from dataclasses import replace
from pathlib import Path

from workers.ecg.io.decode import read_start, read_text, strip_suffix
from workers.ecg.io.metadata import natural_sort_key
from workers.ecg.io.text.layout import holds_samples
from workers.ecg.limits import MAX_TABLE_BYTES
from workers.ecg.sources.catalogue import FileSource, ListedRecording
from workers.ecg.sources.names import list_some
from workers.errors import UserError

_NAME = re.compile(r"reference(?:-v[0-9]+)?\.csv", re.IGNORECASE)


def is_reference(path: Path) -> bool:
    """A recording may have such a name too, but the challenges write it in capitals."""
    is_named = bool(_NAME.fullmatch(path.name))
    return is_named and (path.name.startswith("REFERENCE") or not holds_samples(read_start(path)))


def add_reference_labels(source: FileSource, tables: list[Path]) -> FileSource:
    """Give each recording that a table names the target `label`. A folder's last version is used."""
    ordered = sorted(tables, key=lambda path: natural_sort_key(path.stem))
    latest = {path.parent: path for path in ordered}
    labels: dict[Path, str] = {}
    warnings = []
    for table in sorted(latest.values()):
        try:
            found, absent = _read_labels(table, source.listings)
        except UserError as error:  # Tasks that need no labels can still use the recordings.
            warnings.append(f"{error} Its labels are left out.")
            continue
        labels |= found
        if absent:
            warnings.append(f"{table.name} labels recordings that are absent: {list_some(absent)}.")
    listings = [
        replace(one, targets=one.targets | {"label": labels.get(one.path, "")}) if labels else one
        for one in source.listings
    ]
    return replace(source, listings=listings, warnings=(*source.warnings, *warnings))


def _read_labels(table: Path, listings: list[ListedRecording]) -> tuple[dict[Path, str], list[str]]:
    """Return the label of each recording by its path, and the names that fit no recording."""
    paths = _index_names(table.parent, listings)
    labels: dict[Path, str] = {}
    absent = []
    for number, (name, *cells) in enumerate(_read_rows(table)):
        label = ",".join(filter(None, cells))  # The challenge of 2018 gives up to three.
        name = name.replace("\\", "/")
        # The folders that the table names may have been merged into its own.
        path = paths.get(name) or paths.get("./" + name.rpartition("/")[2])
        if path is None:
            is_heading = number == 0 and not re.search("[0-9]", name)
            absent += [] if is_heading else [name[:80]]
        elif labels.setdefault(path, label) != label:
            raise UserError(f"{table} gives {name} two labels, '{labels[path][:40]}' and '{label[:40]}'.")
    return labels, absent


def _index_names(folder: Path, listings: list[ListedRecording]) -> dict[str, Path | None]:
    """A recording is named by its path, or by its file if that is unique. The suffix is optional."""
    by_path: dict[str, Path | None] = {}
    by_file: dict[str, Path | None] = {}
    prefix = folder.as_posix().rstrip("/") + "/"
    for listing in listings:
        for path in (listing.path.as_posix(), strip_suffix(listing.path).as_posix()):
            if path.startswith(prefix):
                for names, name in ((by_path, path[len(prefix) :]), (by_file, path.rpartition("/")[2])):
                    names[name] = listing.path if names.get(name, listing.path) == listing.path else None
    return by_file | by_path | {f"./{name}": path for name, path in by_path.items()}


def _read_rows(table: Path) -> list[list[str]]:
    lines = [line for line in read_text(table, MAX_TABLE_BYTES).split("\n") if line.strip()]
    separator = max(",;\t", key="".join(lines[:1]).count)
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator, strict=True)]
    except csv.Error as error:
        raise UserError(f"{table} is not a table of names and labels ({error}).") from error
    return [row for row in rows if any(row)]
