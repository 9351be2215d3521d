"""Finding the recordings in a folder, and whose they are."""

import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from workers.ecg.catalogue import FileSource, Listing
from workers.ecg.people import find_date_order, sort_naturally
from workers.ecg.wfdb_header import Header, list_parts, read_header
from workers.errors import UserError


def open_folder(root: Path, fs: float | None) -> FileSource:
    files = list(_walk(root))
    headers, paths = _find_wfdb(files)
    if not paths:
        raise UserError(
            f"{root} holds no recording: no WFDB header (.hea), EDF, CSV or text file of samples."
        )
    base = Path(os.path.commonpath([path.parent for path in paths]))
    names = _name_recordings(paths, base)
    depth = _find_person_depth(paths, headers, base)
    listings = []
    for path, name in names.items():
        folders = name.split("/")[:-1]
        subject = "/".join(folders[:depth]) if depth and folders else name
        if not depth and path in headers and (other := headers[path].same_tape):
            subject = min(name, names.get(path.with_stem(other), name), key=sort_naturally)
        listings.append(Listing(name, subject, path))
    listings.sort(key=lambda listing: (sort_naturally(listing.subject), sort_naturally(listing.name)))
    order = find_date_order(header.written_date or "" for header in headers.values())
    return FileSource(
        root.name, listings, "a folder per subject" if depth else "a subject per file", fs, order
    )


def _walk(root: Path) -> Iterator[Path]:
    """Yield every file that is not hidden, following each link to a folder once."""
    seen = {root.resolve()}

    def fail(error: OSError) -> None:
        raise UserError(f"Cannot read the folder {error.filename}: {error.strerror}.")

    for folder, folders, files in os.walk(root, onerror=fail, followlinks=True):
        wanted = []
        for name in sorted(folders):
            real = Path(folder, name).resolve()
            if not name.startswith((".", "__")) and real not in seen:
                seen.add(real)
                wanted.append(name)
        folders[:] = wanted
        yield from (Path(folder, name) for name in sorted(files) if not name.startswith((".", "~$")))


def _find_wfdb(files: list[Path]) -> tuple[dict[Path, Header], list[Path]]:
    """Return the headers that can be read, and every record that is not a segment of another."""
    headers, parts = {}, set()
    paths = [path for path in files if path.suffix.lower() == ".hea"]
    for path in paths:
        try:
            headers[path] = read_header(path)
        except UserError:
            continue  # reported when the recording is read
        parts.update(set(list_parts(headers[path])) - {path})
    return headers, [path for path in paths if path not in parts]


def _name_recordings(paths: list[Path], base: Path) -> dict[Path, str]:
    """Name each by its path without the suffix, or with it where two would share a name."""
    by_stem = defaultdict(list)
    for path in paths:
        by_stem[path.relative_to(base).with_suffix("").as_posix()].append(path)
    return {
        path: stem if len(same) == 1 else stem + path.suffix
        for stem, same in by_stem.items()
        for path in same
    }


def _find_person_depth(paths: list[Path], headers: dict[Path, Header], base: Path) -> int:
    """Return the highest level of folders that can be people, or 0 if there is none.

    Databases also use folders as mere shelves. Those show by holding both sexes.
    """
    folders = {path: path.relative_to(base).parts[:-1] for path in paths}
    for depth in range(1, max(map(len, folders.values())) + 1):
        sexes = defaultdict(set)
        for path in paths:
            if folders[path] and path in headers and (sex := headers[path].sex):
                sexes[folders[path][:depth]].add(sex)
        if sum(len(found) > 1 for found in sexes.values()) <= len(sexes) / 2:
            return depth
    return 0
