"""The MIT-BIH Arrhythmia Database, and its usual split into DS1 and DS2 (de Chazal et al. 2004)."""

from collections.abc import Iterable, Sequence
from typing import Literal

from workers.store.interface import Entry

Part = Literal["DS1", "DS2", "paced"]

# fmt: off
DS1 = ("101", "106", "108", "109", "112", "114", "115", "116", "118", "119", "122",
       "124", "201", "203", "205", "207", "208", "209", "215", "220", "223", "230")
DS2 = ("100", "103", "105", "111", "113", "117", "121", "123", "200", "202", "210",
       "212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234")
# fmt: on
PACED = ("102", "104", "107", "217")  # in neither half

_LEADS = {"MLII", "V1", "V2", "V4", "V5"}
_PARTS: dict[Part, tuple[str, ...]] = {"DS1": DS1, "DS2": DS2, "paced": PACED}


def find_half(name: str) -> Part | None:
    """Return the part that a recording such as "100" or "mitdb/100" belongs to; None for another name."""
    record = name.rpartition("/")[2]
    return next((part for part, records in _PARTS.items() if record in records), None)


def is_mitdb(names: Iterable[str]) -> bool:
    """Whether these names are those of MIT-BIH, or of some of it: each is one of its records, none twice.

    A partial copy may lack DS1 or DS2 altogether. The extra excerpts in the published `x_mitdb` folder are
    allowed, and belong to no part.
    """
    records = [name.rpartition("/")[2] for name in names]
    originals = [record for record in records if not (record.startswith("x_") and find_half(record[2:]))]
    return bool(originals) and len(set(originals)) == len(originals) and all(map(find_half, originals))


def holds_mitdb(entries: Sequence[Entry]) -> bool:
    """Whether prepared data is MIT-BIH: it has its names, its leads, and a person for each record but 202.

    Other data with files numbered from 100 must not be split into DS1 and DS2.
    """
    subjects = [
        entry.subject for entry in entries if find_half(entry.name) and not entry.name.endswith("202")
    ]
    return (
        is_mitdb(entry.name for entry in entries)
        and len(set(subjects)) == len(subjects)
        and all(entry.meta["lead"].upper() in _LEADS for entry in entries)
    )
