"""Recordings on disk, and who they are of."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from workers.ecg.io.annotations import find_detector_file, list_label_files
from workers.ecg.io.formats import find_user_reader
from workers.ecg.io.metadata import natural_sort_key
from workers.ecg.io.read import is_interval_list, read_recording
from workers.ecg.io.text.sidecar import list_sidecars
from workers.ecg.io.wfdb.header import list_record_files, read_header
from workers.ecg.limits import MAX_FILE_BYTES
from workers.ecg.recording import Recording
from workers.ecg.sources.names import spell_name
from workers.errors import UserError

ONE_FILE = "one file"  # the layout of a source that is a single recording
_CHUNK_BYTES = 2**16


@dataclass(frozen=True)
class ListedRecording:
    """Where one recording lies."""

    name: str
    subject: str
    path: Path  # absolute
    facts: dict[str, Any] = field(default_factory=dict)  # a manifest's date, sex and age
    fs: float | None = None  # a manifest's rate
    problem: str | None = None  # why it cannot be used, if that is known without reading it
    warnings: tuple[str, ...] = ()
    targets: dict[str, str] = field(default_factory=dict)  # a manifest's cells, by their headings
    time: str = ""  # of the day, as in "09:30:00", which orders the recordings of one date
    parts: tuple[Path, ...] | None = None  # a WFDB record's other files, if its header was read already


@dataclass(frozen=True)
class FileSource:
    """A `Source` of files."""

    name: str
    listings: list[ListedRecording]
    layout: str  # for people: how subjects are told apart
    fs: float | None = None
    date_order: str | None = None
    notes: tuple[str, ...] = ()  # for people: what was passed over
    leads: tuple[str, ...] = ()  # channels to read even if they are not named as ECG
    needs_signal: bool = True
    warnings: tuple[str, ...] = ()  # about the whole collection, which every command shows
    layout_note: str | None = None  # what was taken for the subjects, if something else could be
    rr_intervals: bool = False  # whether its text files list RR intervals

    synthetic = False

    def fingerprint(self) -> str:
        return self._fingerprint

    def names(self) -> list[str]:
        return [listing.name for listing in self.listings]

    @property
    def given_targets(self) -> list[dict[str, str]]:
        return [listing.targets for listing in self.listings]

    def load(self, index: int) -> Recording:
        listing = self.listings[index]
        if listing.problem:
            raise UserError(listing.problem)
        recording = read_recording(
            listing.path,
            listing.fs or self.fs,
            self.date_order,
            self.leads,
            needs_signal=self.needs_signal,
            rr_intervals=self.rr_intervals,
        )
        warnings = tuple(map(spell_name, (*listing.warnings, *recording.warnings)))
        return replace(
            recording,
            name=listing.name,
            subject=listing.subject,
            warnings=warnings,
            targets=recording.targets | listing.targets,
            # A message must not offer channels that this source cannot be asked for.
            other_channels=recording.other_channels if self.leads else (),
            **listing.facts,
        )

    def with_labels_only(self) -> "FileSource":
        return self._with_labels_only if self.needs_signal else self

    @cached_property
    def _with_labels_only(self) -> "FileSource":
        return replace(self, needs_signal=False)

    @cached_property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256()
        reader_codes: dict[str, str] = {}
        for listing in self.listings:
            fs = listing.fs or self.fs
            described = [
                listing.name,
                listing.subject,
                listing.facts,
                fs and float(fs),
                bool(listing.problem),
            ]
            if self.rr_intervals and is_interval_list(listing.path):
                described.append("RR intervals")
            contents = [_digest_file(path) for path in _list_files(listing, self.needs_signal)]
            if reader := find_user_reader(listing.path):
                # A mended reader gives other samples from the same file.
                if reader.name not in reader_codes:
                    reader_codes[reader.name] = reader.code
                described.append(reader_codes[reader.name])
            digest.update(json.dumps([described, contents], sort_keys=True).encode())
        return digest.hexdigest()


def sort_listings(listings: list[ListedRecording]) -> list[ListedRecording]:
    """Order them by subject, then by their listed dates if all of a subject's have one, then by name."""
    undated = {listing.subject for listing in listings if "date" not in listing.facts}
    return sorted(
        listings,
        key=lambda listing: (
            natural_sort_key(listing.subject),
            () if listing.subject in undated else (listing.facts["date"], listing.time),
            natural_sort_key(listing.name),
        ),
    )


def _list_files(listing: ListedRecording, needs_signal: bool) -> list[str | Path]:
    """Return every file that a recording depends on, whether or not it exists."""
    path = listing.path
    if not path.name:
        return []
    parts = list(listing.parts or ())
    if path.suffix.lower() != ".hea":
        parts = list_sidecars(path)
    elif listing.parts is None or not needs_signal:
        with suppress(UserError):
            header = read_header(path)
            parts = list_record_files(header)
            if not needs_signal and (detected := find_detector_file(path, not header.lacks_signal())):
                parts.append(detected)
    return [path, *parts, *list_label_files(path)]


def _digest_file(path: str | Path) -> str | None:
    """Return None for a file that is absent, or has a fault that reading the recording reports."""
    if not os.path.isfile(path):  # noqa: PTH113
        return None
    digest = hashlib.sha256()
    try:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123
            if os.fstat(file.fileno()).st_size > MAX_FILE_BYTES:
                return None
            while chunk := file.read(_CHUNK_BYTES):
                digest.update(chunk)
    except OSError:
        return None
    return digest.hexdigest()
