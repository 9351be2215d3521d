"""Telling the recordings in a folder from its other files."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from workers.ecg.io.annotations import DETECTOR_SUFFIXES, is_label_table
from workers.ecg.io.decode import read_start, strip_suffix
from workers.ecg.io.formats import TEXT, WFDB, FileFormat, find_format, list_formats
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.read import is_interval_list, read_recording
from workers.ecg.io.text.layout import holds_samples
from workers.ecg.io.wfdb.header import WfdbHeader, list_record_files, read_header
from workers.ecg.sources import bids
from workers.ecg.sources.manifest import is_manifest
from workers.ecg.sources.names import list_some
from workers.ecg.sources.reference import is_reference
from workers.errors import UserError

_DOCUMENT = re.compile(
    r"(?:readme|licen[cs]e|sha\d+sums|md5sums|records|annotators|changelog|notes?)(?![a-z])", re.I
)
_TRIED_FILES = 20


@dataclass(frozen=True)
class FolderContents:
    recordings: list[Path]
    headers: dict[Path, WfdbHeader]  # of the WFDB records, where they can be read
    parts: dict[Path, tuple[Path, ...]]  # the other files of those records
    notes: list[str]  # for people: what was passed over
    references: list[Path]  # tables of labels


def list_contents(root: Path, options: ReadOptions) -> FolderContents:
    unreadable: list[OSError] = []
    files = bids.drop_other_files(list(_walk(root, unreadable)), root)
    headers = _read_headers(files)
    own_parts = {path: tuple(list_record_files(header)) for path, header in headers.items()}
    paths, parts = _find_wfdb(files, own_parts)
    references = [path for path in files if is_reference(path)]
    parts.update(references)
    others = [path for path in files if path not in parts and not _DOCUMENT.match(path.stem)]
    if options.rr_intervals:
        paths += [path for path in others if is_interval_list(path) and not _is_other_table(path)]
        others = [path for path in others if not is_interval_list(path)]
    groups = _group_by_format([path for path in others if not path.name.lower().endswith(WFDB.suffixes)])
    paths += [path for found, group in groups.items() if found.always_recording for path in group]
    general = {found: group for found, group in groups.items() if found.read and not found.always_recording}
    texts, passed = _find_text(general.pop(TEXT, []), bool(paths or general))
    paths += texts
    paths += _find_in_general_formats(general, paths, options)
    listed = _keep_listed(paths, root)
    passed += sorted({*paths, *(path for group in general.values() for path in group)} - set(listed))
    unread = [_describe_unread(found, group, root) for found, group in groups.items() if not found.read]
    if not listed:
        advice = " ".join(unread[:3]) or "Recordings can be WFDB, EDF, CSV, DICOM, XML, MATLAB and more."
        raise UserError(f"{root} holds no recording that can be read. {advice}")
    notes = [f"Cannot read the folder {error.filename}: {error.strerror}." for error in unreadable]
    notes += [f"Not taken for recordings: {_list_some(passed, root)}."] if passed else []
    return FolderContents(listed, headers, own_parts, notes + unread, references)


def _is_other_table(path: Path) -> bool:
    start = read_start(path)
    return is_manifest(start) or is_label_table(start)


def _list_some(paths: list[Path], root: Path, shown: int = 5) -> str:
    return list_some([path.relative_to(root).as_posix() for path in paths], shown)


def _describe_unread(found: FileFormat, paths: list[Path], root: Path) -> str:
    verb = "is" if len(paths) == 1 else "are each"
    return f"{_list_some(paths, root, 1)} {verb} {found.name}. That format is not read. {found.advice}"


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


def _read_headers(files: list[Path]) -> dict[Path, WfdbHeader]:
    headers = {}
    for path in filter(_is_header, files):
        with suppress(UserError):  # The fault is reported when the recording is read.
            headers[path] = read_header(path)
    return headers


def _is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hea"


def _find_wfdb(files: list[Path], own_parts: dict[Path, tuple[Path, ...]]) -> tuple[list[Path], set[Path]]:
    """Return the headers of the records that are not segments, and the other files of all records."""
    parts = {
        path for path in files if path.suffix in DETECTOR_SUFFIXES and path.with_suffix(".hea") in own_parts
    }
    headers = list(filter(_is_header, files))
    for path in headers:
        if path in own_parts:
            parts.update(part for part in own_parts[path] if part != path)
        else:
            parts.update(path.with_suffix(suffix) for suffix in (".dat", ".mat"))
    return [path for path in headers if path not in parts], parts


def _group_by_format(files: list[Path]) -> dict[FileFormat, list[Path]]:
    """Group the files that have a known suffix, or none, as DICOM files often do."""
    suffixes = tuple(suffix for found in list_formats() for suffix in found.suffixes)
    groups = defaultdict(list)
    for path in files:
        may_be_text = path.suffix.lower() in TEXT.suffixes
        if may_be_text or path.name.lower().endswith(suffixes) or not re.search("[A-Za-z]", path.suffix):
            try:
                found = find_format(path)
            except OSError:
                found = TEXT  # The fault is reported when the recording is read.
            if found is not TEXT or may_be_text:
                groups[found].append(path)
    return groups


def _find_in_general_formats(
    groups: dict[FileFormat, list[Path]], known: list[Path], options: ReadOptions
) -> list[Path]:
    """Return the recordings among files such as workbooks and arrays, which could hold anything.

    A format counts if one of its first files reads as ECG. If the folder has no other recording, the
    commonest format counts too, so that its faults are reported. A file that shares its name with a known
    recording is taken for a copy of it or for its labels.
    """
    taken = {strip_suffix(path) for path in known}
    candidates = [[path for path in group if strip_suffix(path) not in taken] for group in groups.values()]
    if known or len(candidates) > 1:
        readable = [
            group for group in candidates if any(_reads(path, options) for path in group[:_TRIED_FILES])
        ]
        if known or readable:
            return [path for group in readable for path in group]
    return max(candidates, key=len, default=[])


def _reads(path: Path, options: ReadOptions) -> bool:
    try:
        # Any rate will do: a recording that lacks only its rate is to be reported, not passed over.
        read_recording(path, options.fs or 500, None, options.leads)
    except UserError:
        return False
    return True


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
