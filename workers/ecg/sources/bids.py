"""BIDS: the subject stands in each name as `sub-LABEL`, and tables beside the recordings tell the rest."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from workers.ecg.io.decode import read_text
from workers.ecg.io.metadata import is_unknown, parse_age, parse_sex, read_day
from workers.ecg.limits import MAX_TABLE_BYTES
from workers.ecg.sources.catalogue import ListedRecording

_SUBJECT = re.compile(r"sub-[a-zA-Z0-9]+(?=_[a-z]+-|_physio\b|_ecg\b|_eeg\b)")
_SESSION = re.compile(r"(?<=_)ses-[a-zA-Z0-9]+")
_DESCRIPTION = "dataset_description.json"
_EXTRAS = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")
_RECORDING = re.compile(r"_(?:physio|ecg|eeg|ieeg|emg)(?:\.\w+)+$")
_TABLE = re.compile(
    r"sub-.*_(?:events|physioevents|sessions|scans|channels|electrodes|beh|stim)\.tsv(?:\.gz)?"
)


def drop_other_files(files: list[Path], root: Path) -> list[Path]:
    """Leave out BIDS's tables and, in a whole data set, its derived copies and what else is no recording."""
    files = [path for path in files if not _TABLE.fullmatch(path.name)]
    if not (root / _DESCRIPTION).is_file():
        return files
    raw = [path for path in files if path.relative_to(root).parts[0] not in _EXTRAS]
    return [path for path in raw if _RECORDING.search(path.name)] or files


def is_bids(paths: list[Path]) -> bool:
    return all(_SUBJECT.match(path.name) for path in paths)


def describe_recordings(listings: list[ListedRecording]) -> list[ListedRecording]:
    """Give each recording its subject, its date, and the subject's row of participants.tsv."""
    read_table = cache(_read_table)
    described = []
    for listing in listings:
        path = listing.path
        subject = path.name.partition("_")[0]
        session = "".join(_SESSION.findall(path.name)[:1])
        home = next((folder for folder in path.parents if folder.name == subject), path.parent / subject)
        visit = home / session
        scans = read_table(visit / "_".join(filter(None, [subject, session, "scans.tsv"])), "filename")
        scan = scans.get(path.relative_to(visit).as_posix(), {}) if path.is_relative_to(visit) else {}
        of_session = read_table(home / f"{subject}_sessions.tsv", "session_id").get(session, {})
        person = read_table(home.parent / "participants.tsv", "participant_id").get(subject, {})

        cells = person | of_session | scan
        warnings: list[str] = []
        facts: dict[str, Any] = {
            "date": read_day(cells.pop("acq_time", None), None, warnings),
            "sex": parse_sex(cells.get("sex", "")),
            "age": parse_age(cells.get("age", "")),
        }
        known = {key: value for key, value in facts.items() if value is not None}
        described.append(
            replace(listing, subject=subject, facts=known, targets=cells, warnings=tuple(warnings))
        )
    return described


def _read_table(path: Path, key: str) -> dict[str, dict[str, str]]:
    """Return the cells of each row that are known, by the row's cell under `key`."""
    if not path.is_file():
        return {}
    lines = read_text(path, MAX_TABLE_BYTES).split("\n")
    headings, *rows = ([cell.strip(' "') for cell in line.split("\t")] for line in lines)
    tables = [
        {name: cell for name, cell in zip(headings, row, strict=False) if not is_unknown(cell)}
        for row in rows
    ]
    return {cells.pop(key): cells for cells in tables if key in cells}
