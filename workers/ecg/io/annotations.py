"""Reference beats and rhythms, from a WFDB `.atr` file or from the table that `rdann` prints."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from workers.ecg.given import BEAT_SYMBOLS
from workers.ecg.io.decode import read_text, strip_suffix
from workers.ecg.io.wfdb.marks import Marks, read_marks
from workers.ecg.limits import MAX_TABLE_BYTES
from workers.ecg.recording import BeatLabels, Episode
from workers.errors import UserError

_TABLE_ENDINGS = ("annotations.txt", "_annotations.txt", "annotations.csv", "_annotations.csv")
_TABLE_HEADER = re.compile(r"time\W{1,40}sample\W{1,40}type\b", re.IGNORECASE)
_TABLE_ROW = re.compile(r"\[?\d[\d:.]*(?:,\d{3}(?=[\s;]))?(?: [\d/]+\])?[\s,;]+(\d{1,15})[\s,;]+([^\s,;])")
# The annotators under which PhysioNet keeps beats that a detector found and nobody checked.
DETECTOR_SUFFIXES = (".qrs", ".ecg")
_RHYTHM = re.compile(r"\((\w+)")


def is_label_table(text: str) -> bool:
    """Whether a file that starts with this text lists beats rather than samples."""
    return bool(_TABLE_HEADER.search(text[:1000]))


def list_label_files(record: Path) -> list[str]:
    """Return where the labels of a recording may lie, the preferred place first.

    They are text, since making so many `Path` objects takes as long as reading a short record.
    """
    bare = str(strip_suffix(record))
    return [bare + ending for ending in (".atr", *_TABLE_ENDINGS)]


def _list_detector_files(header: Path) -> list[Path]:
    """Return where a WFDB record's unaudited beats may lie, the preferred place first."""
    return [header.with_suffix(suffix) for suffix in DETECTOR_SUFFIXES]


def find_detector_file(header: Path, has_signal: bool) -> Path | None:
    """Return the file whose beats stand in for those that a record's labels lack, as in the AF Database.

    A signal with no labels at all needs none, since its beats can be detected.
    """
    found = _find_file(_list_detector_files(header))
    labels = found and _find_file(list_label_files(header))
    if not labels:
        return None if has_signal else found
    with suppress(UserError):
        return None if _find_beats(_read_file(labels)).any() else found
    return None  # Reading the labels reports their fault.


def read_labels(
    record: Path, fs: float, length: int, per_frame: int, warnings: list[str], detected: Path | None = None
) -> dict[str, Any]:
    """Return the fields `labels` and `episodes` of a recording of `length` samples, if a file gives them.

    The beats come from the file `detected`, if there is one. Damaged labels are left out with a warning.
    """
    try:
        files = _read_files(record, detected, fs, per_frame, warnings)
    except UserError as error:
        warnings.append(f"{error} Its beat labels are left out.")
        return {}
    return _make_fields(files, detected, fs, length, warnings) if files else {}


def read_labels_alone(
    record: Path, fs: float, length: int | None, warnings: list[str]
) -> tuple[dict[str, Any], int]:
    """Return the same fields for a record with no signal, and its length: if unknown, up to the last mark."""
    detected = find_detector_file(record, has_signal=False)
    files = _read_files(record, detected, fs, 1, warnings)
    length = length or 1 + max(int(marks.samples.max(initial=0)) for marks in files.values())
    fields = _make_fields(files, detected, fs, length, warnings)
    if not len(fields["labels"].samples):
        raise UserError(
            f"{record} has no signal, and its labels mark no beat. Put {record.stem}.qrs beside it."
        )
    return fields, length


def has_labels(header: Path) -> bool:
    return bool(_find_file([*list_label_files(header), *_list_detector_files(header)]))


def _find_file(paths: Iterable[str | Path]) -> Path | None:
    return next(map(Path, filter(os.path.isfile, paths)), None)


def _read_file(path: Path) -> Marks:
    return _read_table(path) if path.name.endswith(_TABLE_ENDINGS) else read_marks(path)


def _read_files(
    record: Path, detected: Path | None, fs: float, per_frame: int, warnings: list[str]
) -> dict[Path, Marks]:
    """Return the marks of the label file and then of the detector's, in samples at the rate `fs`."""
    files = {}
    for path in filter(None, (_find_file(list_label_files(record)), detected)):
        marks = _read_file(path)
        if marks.is_cut_short:
            warnings.append(f"{path.name} lacks its end, so later labels may be missing. Copy it again.")
        scale = fs / marks.rate if marks.rate else per_frame
        files[path] = replace(marks, samples=np.rint(marks.samples * float(scale)).astype(np.int64))
    return files


def _find_beats(marks: Marks) -> np.ndarray:
    return np.isin(marks.symbols, list(BEAT_SYMBOLS))


def _make_fields(
    files: dict[Path, Marks], detected: Path | None, fs: float, length: int, warnings: list[str]
) -> dict[str, Any]:
    first = next(iter(files))
    path = detected or first
    marks = files[path]
    is_beat = _find_beats(marks)
    is_inside = (marks.samples >= 0) & (marks.samples < length)
    if outside := np.count_nonzero(is_beat & ~is_inside):
        warnings.append(f"{outside} beat labels of {path.name} lie outside the signal and are left out.")
    keep = np.flatnonzero(is_beat & is_inside)
    keep = keep[np.argsort(marks.samples[keep], kind="stable")]
    labels = BeatLabels(marks.samples[keep], marks.symbols[keep], audited=detected is None)
    return {"labels": labels, "episodes": _list_episodes(files[first], fs, length)}


def _list_episodes(marks: Marks, fs: float, length: int) -> list[Episode]:
    """A note such as "(AFIB" starts a rhythm, which lasts until another one starts or the recording ends."""
    changes = [
        (min(max(int(marks.samples[place]), 0), length), match[1])
        for place, note in marks.notes.items()
        if (match := _RHYTHM.match(note))
    ]
    changes.sort(key=lambda change: change[0])
    episodes: list[Episode] = []
    for (start, rhythm), (stop, _) in pairwise([*changes, (length, "")]):
        if start < stop and episodes and episodes[-1].rhythm == rhythm:
            episodes[-1] = episodes[-1]._replace(stop_seconds=stop / fs)
        elif start < stop:
            episodes.append(Episode(start / fs, stop / fs, rhythm))
    return episodes


def _read_table(path: Path) -> Marks:
    samples: list[int] = []
    symbols, notes = [], []
    for number, line in enumerate(read_text(path, MAX_TABLE_BYTES).split("\n"), 1):
        row = re.sub(r"\"(?=\S)|(?<=\S)\"", "", line).strip(" \t,;")
        if match := _TABLE_ROW.match(row[:200]):
            samples.append(int(match[1]))
            symbols.append(match[2])
            notes.append("".join(row[match.end() :].partition("(")[1:]))
        elif row and (samples or row[0].isdigit()):
            raise UserError(f"{path}, line {number}: expected a time, a sample and a type, not '{row[:60]}'.")
    if not samples:
        raise UserError(f"{path} has no line with a time, a sample and a type.")
    return Marks(np.array(samples, np.int64), np.array(symbols, "U1"), dict(enumerate(notes)))
