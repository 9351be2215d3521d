"""What a column of a table holds: samples, a time or something else."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from workers.ecg.io.text.cells import is_clock, is_missing, parse_number
from workers.ecg.leads import names_ecg, names_other, scale_to_millivolts

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "seg"), 1.0),
    **dict.fromkeys(("\N{CYRILLIC SMALL LETTER ES}", "сек", "秒", "초"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "milliseconds", "мс", "毫秒", "ミリ秒"), 1e-3),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "micros", "microsec", "microseconds", "мкс"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
TIME_NAME = re.compile(r"time|zeit|temps|tiempo|elapsed|время|時間|时间|시간|^t$")

_OTHER_UNIT = re.compile(
    r"mmhg|%|bpm|g|nu|adu|adc|a\.?u\.?|raw|counts?|lsb|samples?|sample interval|[hms:.]{5,}"
)
_COUNTER = re.compile(r"(?:samples?|index|idx|n)(?:[ _]?(?:#|no\.?|nr\.?|number|index|interval))?")

# A "rising" column climbs like a time, but neither its name nor its unit says that it is one.
ColumnKind = Literal["values", "time", "clock", "counter", "rising", "other"]


@dataclass(frozen=True)
class Column:
    index: int
    name: str  # "" if it has no heading
    unit: str
    kind: ColumnKind
    decimal: str = "."
    first_cell: str = ""

    @property
    def title(self) -> str:
        return self.name or f"column {self.index + 1}"


def describe_cells(index: int, heading: str, unit: str, cells: Sequence[str], decimal: str) -> Column:
    """Judge a column of text by its heading and its first cells."""
    name, unit_in_heading = split_unit(heading)
    unit = unit or unit_in_heading
    filled = [cell for cell in cells if not is_missing(cell)]
    parsed = [parse_number(cell, decimal) for cell in filled]
    values = np.array([value for value in parsed if value is not None])
    values = values[np.isfinite(values)]
    kind: ColumnKind
    if sum(map(is_clock, filled)) > len(filled) / 2:
        kind = "clock"
    elif len(values) > len(filled) / 2:
        kind = _judge_numbers(name, unit, values)
    else:
        # A lead may start with a long stretch of missing samples, or of marks that it is off.
        is_words = sum(map(names_ecg, filled[:50])) > 0
        kind = "values" if names_ecg(name) and not is_words else "other"
    return Column(index, name, unit, kind, decimal, filled[0] if filled else "")


def describe_numbers(index: int, heading: str, unit: str, values: np.ndarray) -> Column:
    """Judge a column of numbers by its heading and its first values."""
    name, unit_in_heading = split_unit(heading)
    unit = unit_in_heading or unit
    return Column(index, name, unit, _judge_numbers(name, unit, values[np.isfinite(values)]), ".", "0")


def _judge_numbers(name: str, unit: str, values: np.ndarray) -> ColumnKind:
    folded = name.casefold()
    if TIME_NAME.search(folded) or unit.casefold() in SECONDS:
        if not rises(values) and len(values) >= 3:
            return "other"
        return "counter" if unit.casefold().startswith("sample") else "time"
    if not rises(values) or (
        names_ecg(name) and not (len(values) > 100 and (values[1:] > values[:-1]).all())
    ):
        return "values"
    is_whole = bool((values == np.rint(values)).all())
    if is_whole and _COUNTER.fullmatch(folded):
        return "counter"
    if not is_whole and not name:
        return "time"
    counts_rows = is_whole and np.median(values[1:] == values[:-1] + 1) == 1
    return "other" if counts_rows or names_other(name) else "rising"


def rises(values: np.ndarray) -> bool:
    """Whether the values climb as a time or a counter does, even one that starts again now and then."""
    later, earlier = values[1:], values[:-1]
    return bool(np.count_nonzero(later > earlier) > 12 * np.count_nonzero(later < earlier) + 1)


def is_unit(text: str) -> bool:
    folded = text.casefold()
    return bool(scale_to_millivolts(text) or folded in SECONDS or _OTHER_UNIT.fullmatch(folded))


def split_unit(heading: str) -> tuple[str, str]:
    """Split "ecg [uV]", "II in mV" or "time_ms". In "lead V" the V is no unit."""
    if match := re.fullmatch(r"(.*?) ?[(\[] ?(?:in )?([^()\[\]]+?) ?[)\]]", heading[:200]):
        return (match[1], match[2]) if is_unit(match[2]) else (heading, "")
    match = re.fullmatch(r"(?:(.+?)(?: in |, | ?/ ?|[_ ]))?([^\W\d_]{1,12})", heading[:200])
    if (
        match
        and match[2].casefold() != "v"
        and (scale_to_millivolts(match[2]) or match[2].casefold() in SECONDS)
    ):
        return match[1] or "", match[2]
    return heading, ""
