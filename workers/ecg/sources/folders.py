"""A folder of recordings, and whose they are."""

import os
from collections import defaultdict
from pathlib import Path

from workers.ecg.io.decode import strip_suffix
from workers.ecg.io.metadata import find_date_order, natural_sort_key
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.wfdb.header import WfdbHeader
from workers.ecg.sources.catalogue import FileSource, ListedRecording
from workers.ecg.sources.contents import list_contents
from workers.ecg.sources.reference import add_reference_labels


def open_folder(root: Path, options: ReadOptions) -> FileSource:
    """List a folder's recordings: a folder for each subject or, without such folders, a file for each."""
    contents = list_contents(root, options)
    paths, headers = contents.recordings, contents.headers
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
    source = FileSource(root.name, listings, layout, options.fs, order, tuple(contents.notes))
    return add_reference_labels(source, contents.references)


def _name_recordings(paths: list[Path], base: Path) -> dict[Path, str]:
    """Name each by its path without the suffix, or with it where two would share a name."""
    by_stem = defaultdict(list)
    for path in paths:
        by_stem[strip_suffix(path.relative_to(base)).as_posix()].append(path)
    return {
        path: stem if len(same) == 1 else path.relative_to(base).as_posix()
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
