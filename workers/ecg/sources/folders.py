"""Finding the recordings in a folder, and whose they are."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from workers.ecg.io.annotations import is_label_table
from workers.ecg.io.decode import read_start
from workers.ecg.io.metadata import find_date_order, natural_sort_key
from workers.ecg.io.read import EDF_SUFFIXES
from workers.ecg.io.text.layout import holds_samples
from workers.ecg.io.wfdb.header import WfdbHeader, list_parts, read_header
from workers.ecg.sources.catalogue import FileSource, ListedRecording
from workers.ecg.sources.manifest import is_manifest
from workers.errors import UserError

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_DOCUMENT = re.compile(
    r"(?:readme|licen[cs]e|sha\d+sums|md5sums|records|annotators|changelog|notes?)(?![a-z])", re.I
)


def open_folder(root: Path, fs: float | None) -> FileSource:
    """List a folder's recordings: a folder for each subject or, without such folders, a file for each."""
    unreadable: list[OSError] = []
    files = list(_walk(root, unreadable))
    headers, paths, parts = _find_wfdb(files)
    others = [path for path in files if path not in parts and not _DOCUMENT.match(path.stem)]
    paths += [path for path in others if path.suffix.lower() in EDF_SUFFIXES]
    texts, passed = _find_text(
        [path for path in others if path.suffix.lower() in _TEXT_SUFFIXES], bool(paths)
    )
    paths += texts
    listed = _keep_listed(paths, root)
    passed += sorted(set(paths) - set(listed))
    paths = listed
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
            subject = min(name, names.get(path.with_stem(other), name), key=natural_sort_key)
        listings.append(ListedRecording(name, subject, path))
    listings.sort(key=lambda listing: (natural_sort_key(listing.subject), natural_sort_key(listing.name)))
    order = find_date_order(header.written_date or "" for header in headers.values())
    layout = "a folder per subject" if depth else "a subject per file"
    notes = [f"Cannot read the folder {error.filename}: {error.strerror}." for error in unreadable]
    return FileSource(root.name, listings, layout, fs, order, (*notes, *_describe_passed(passed, root)))


def _describe_passed(passed: list[Path], root: Path) -> tuple[str, ...]:
    names = ", ".join(path.relative_to(root).as_posix() for path in passed[:5])
    more = f" and {len(passed) - 5:,} more" if len(passed) > 5 else ""
    return (f"Not taken for recordings: {names}{more}.",) if passed else ()


def _walk(root: Path, errors: list[OSError]) -> Iterator[Path]:
    """Yield every file that is not hidden, following each link to a folder once."""
    seen = {root.resolve()}
    for folder, folders, files in os.walk(root, onerror=errors.append, followlinks=True):
        wanted = []
        for name in sorted(folders):
            real = Path(folder, name).resolve()
            if not name.startswith((".", "__")) and real not in seen:
                seen.add(real)
                wanted.append(name)
        folders[:] = wanted
        yield from (Path(folder, name) for name in sorted(files) if not name.startswith((".", "~$")))


def _find_wfdb(files: list[Path]) -> tuple[dict[Path, WfdbHeader], list[Path], set[Path]]:
    """Return the headers that can be read, the records that are not segments, and their other files."""
    headers, parts = {}, set()
    paths = [path for path in files if path.suffix.lower() == ".hea"]
    for path in paths:
        try:
            headers[path] = read_header(path)
        except UserError:
            parts.add(path.with_suffix(".dat"))  # the fault is reported when the recording is read
        else:
            parts.update(set(list_parts(headers[path])) - {path})
    return headers, [path for path in paths if path not in parts], parts


def _find_text(files: list[Path], other_formats: bool) -> tuple[list[Path], list[Path]]:
    """Split text files into recordings and the rest.

    A file without samples counts as a broken recording, so that it is reported, if files like it hold
    samples, if nothing else does, or if it is a `.dat` that has lost its header.
    """
    holding: list[Path] = []
    doubtful: list[Path] = []
    passed = []
    for path in files:
        start = read_start(path)
        if is_manifest(start):
            passed.append(path)
        elif not is_label_table(start):
            (holding if holds_samples(start) else doubtful).append(path)
    suffixes = {".dat", *(path.suffix.lower() for path in holding)}
    if not holding and not other_formats:
        suffixes |= {".csv", ".tsv"}
    broken = [path for path in doubtful if path.suffix.lower() in suffixes]
    return holding + broken, passed + [path for path in doubtful if path.suffix.lower() not in suffixes]


def _keep_listed(paths: list[Path], root: Path) -> list[Path]:
    """Leave out the subfolders of a PhysioNet database whose RECORDS file names none: they hold extras."""
    listed = read_start(root / "RECORDS")
    beside = [path for path in paths if path.parent == root]
    return beside if listed and beside and "/" not in listed else paths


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


def _find_person_depth(paths: list[Path], headers: dict[Path, WfdbHeader], base: Path) -> int:
    """Return the highest level of folders that can be people, or 0 if there is none.

    Databases also use folders only to keep them small. If most folders at one level hold both sexes, that
    level is not used as the subject.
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
