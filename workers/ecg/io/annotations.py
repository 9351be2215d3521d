"""Reference beats and rhythms, from a WFDB `.atr` file or from the table that `rdann` prints."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from workers.ecg.given import BEAT_SYMBOLS
from workers.ecg.io.decode import read_text, strip_suffix
from workers.ecg.io.wfdb.files import read_annotations
from workers.ecg.limits import MAX_TABLE_BYTES, check_size
from workers.ecg.recording import BeatLabels, Episode
from workers.errors import UserError

_TABLE_ENDINGS = ("annotations.txt", "_annotations.txt", "annotations.csv", "_annotations.csv")
_TABLE_HEADER = re.compile(r"time\W{1,40}sample\W{1,40}type\b", re.IGNORECASE)
_TABLE_ROW = re.compile(r"\[?\d[\d:.]*(?:,\d{3}(?=[\s;]))?(?: [\d/]+\])?[\s,;]+(\d{1,15})[\s,;]+([^\s,;])")
_RHYTHM = re.compile(r"\((\w+)")


def is_label_table(text: str) -> bool:
    """Whether a file that starts with this text lists beats rather than samples."""
    return bool(_TABLE_HEADER.search(text[:1000]))


def list_label_files(record: Path) -> list[Path]:
    """Return where the labels of a recording may lie, the preferred place first."""
    return [record.with_name(strip_suffix(record).name + ending) for ending in (".atr", *_TABLE_ENDINGS)]


def read_labels(record: Path, fs: float, length: int, per_frame: int, warnings: list[str]) -> dict[str, Any]:
    """Return the fields `labels` and `episodes` of a recording of `length` samples, if a file gives them.

    Damaged ones are left out with a warning.
    """
    path = next((path for path in list_label_files(record) if path.is_file()), None)
    if path is None:
        return {}
    try:
        samples, symbols, notes, rate = _read_atr(path) if path.suffix == ".atr" else _read_table(path)
    except UserError as error:
        warnings.append(f"{error} Its beat labels are left out.")
        return {}
    at = np.rint(np.array(samples, np.float64) * (fs / rate if rate else per_frame)).astype(np.int64)
    beats = np.array([symbol in set(BEAT_SYMBOLS) for symbol in symbols], bool)
    inside = (at >= 0) & (at < length)
    if outside := np.count_nonzero(beats & ~inside):
        warnings.append(f"{outside} beat labels of {path.name} lie outside the signal and are left out.")
    keep = np.flatnonzero(beats & inside)
    keep = keep[np.argsort(at[keep], kind="stable")]
    labels = BeatLabels(at[keep], np.array([symbols[index] for index in keep], "U1"))
    return {"labels": labels, "episodes": _list_episodes(at, notes, fs, length)}


def _list_episodes(samples: np.ndarray, notes: list[str], fs: float, length: int) -> list[Episode]:
    """A note such as "(AFIB" starts a rhythm, which lasts until another one starts or the recording ends."""
    changes = [
        (min(max(int(sample), 0), length), match[1])
        for sample, note in zip(samples, notes, strict=True)
        if note and (match := _RHYTHM.match(note))
    ]
    changes.sort(key=lambda change: change[0])
    episodes: list[Episode] = []
    for (start, rhythm), (stop, _) in pairwise([*changes, (length, "")]):
        if start < stop and episodes and episodes[-1].rhythm == rhythm:
            episodes[-1] = episodes[-1]._replace(stop_seconds=stop / fs)
        elif start < stop:
            episodes.append(Episode(start / fs, stop / fs, rhythm))
    return episodes


def _read_atr(path: Path) -> tuple[list[int], list[str], list[str], float | None]:
    check_size(path, MAX_TABLE_BYTES)
    return read_annotations(path)


def _read_table(path: Path) -> tuple[list[int], list[str], list[str], None]:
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
    return samples, symbols, notes, None
