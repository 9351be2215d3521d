"""A folder of recordings that no manifest lists."""

import os
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from workers.ecg.io.decode import strip_suffix
from workers.ecg.io.metadata import find_date_order
from workers.ecg.io.options import ReadOptions
from workers.ecg.sources import bids
from workers.ecg.sources.catalogue import FileSource, ListedRecording, sort_listings
from workers.ecg.sources.contents import list_contents
from workers.ecg.sources.layout import apply_layout
from workers.ecg.sources.names import spell_name
from workers.ecg.sources.reference import add_reference_labels
from workers.ecg.sources.subjects import find_subjects, write_note

# CYBHi names its files by the day, the person's initials, the moment and the device: 20110715-MLS-A1-8B.
_CYBHI_NAME = re.compile(r"(?:19|20)[0-9]{6}-[A-Z]+[0-9]?-[A-Z][A-Z0-9]-[0-9][A-Z0-9]")
_CYBHI_LAYOUT = "{date}-{subject}-*"


def open_folder(root: Path, options: ReadOptions) -> FileSource:
    """List a folder's recordings, and tell their subjects by a known convention or else by their paths."""
    contents = list_contents(root, options)
    paths = contents.recordings
    names = _name_recordings(paths)
    headers = {names[path]: header for path, header in contents.headers.items() if path in names}
    subjects = find_subjects(list(names.values()), headers)
    listings = [
        ListedRecording(name, subjects.by_name[name], path, parts=contents.parts.get(path))
        for path, name in names.items()
    ]
    order = find_date_order(header.written_date or "" for header in contents.headers.values())
    source = FileSource(
        root.name,
        sort_listings(listings),
        subjects.layout,
        options.fs,
        order,
        tuple(contents.notes),
        layout_note=subjects.note,
    )
    if bids.is_bids(paths):
        listings = sort_listings(bids.describe_recordings(listings))
        source = replace(source, listings=listings, layout="named as in BIDS", layout_note=None)
    elif subjects.note and all(_CYBHI_NAME.fullmatch(path.stem) for path in paths):
        source = apply_layout(source, _CYBHI_LAYOUT)
        taken = [listing.subject for listing in source.listings]
        source = replace(
            source, layout_note=write_note(taken, "named as in CYBHi", _CYBHI_LAYOUT, "{subject}")
        )
    return add_reference_labels(source, contents.references)


def _name_recordings(paths: list[Path]) -> dict[Path, str]:
    """Name each by its path below the common folder, with the suffix only where two would share a name."""
    base = Path(os.path.commonpath(list({path.parent for path in paths})))
    by_stem = defaultdict(list)
    for path in paths:
        by_stem["/".join(strip_suffix(path).parts[len(base.parts) :])].append(path)
    return {
        path: spell_name(stem if len(same) == 1 else path.relative_to(base).as_posix())
        for stem, same in by_stem.items()
        for path in same
    }
