"""The cells of a text file of samples: numbers and clock times."""

import csv
import datetime
import math
import re
from collections.abc import Sequence

from workers.ecg.io.metadata import parse_date

# The sketches for the AD8232 board print "!" while a lead is off.
_MISSING = {"", "-", "--", "?", "!", "na", "n/a", "nan", "-nan", "null", "none", "inf", "-inf"}
_SHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]{3,6}[!?])")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*")
_HUNDREDS = re.compile("[-+]?[0-9]{3}")
_MARKED = re.compile("[^:]*[.,][0-9eE+-]+")
_CLOCK = re.compile(
    r"\[?(?:(?P<day>[0-9][0-9./-]{5,9})(?:T|,? +))?(?:(?P<hours>[0-9]{1,4}):)?(?P<minutes>[0-9]{1,6}):"
    r"(?P<seconds>[0-9]{2}(?:[.,][0-9]+)?) ?(?P<half>[AP]M)?"
    r"(?:Z|UTC|(?P<zone>[-+][0-9]{2}):?(?P<part>[0-9]{2})?)?"
    r"(?: (?P<day_after>[0-9/]{8,10}))?\]?",
    re.IGNORECASE,
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})


def split_cells(line: str, separator: str | None) -> list[str]:
    """Split a line, at any blanks if `separator` is None, and trim each cell's blanks and quotes."""
    if not line.isascii():
        line = line.translate(_TYPOGRAPHY)
    if separator and '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("'\"").strip() for cell in cells]


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING or (cell[0] == "#" and bool(_SHEET_ERROR.fullmatch(cell)))


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0')


def is_comment(line: str) -> bool:
    text = line.lstrip(' "')
    return text.startswith(("#", "%")) and not _SHEET_ERROR.match(text)


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the value, NaN for a missing one, or None if the cell is neither."""
    if decimal == "." and _NUMBER.fullmatch(cell):  # Most cells take this short way.
        return float(cell)
    whole, mark, fraction = cell.partition(decimal)
    if _GROUPED.fullmatch(whole):
        whole = re.sub("[.,' ]", "", whole)
    text = f"{whole}.{fraction}" if mark else whole
    if _NUMBER.fullmatch(text) and (mark or "." not in text):
        return float(text)
    return math.nan if is_missing(cell) else None


def is_value(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark, or a clock time."""
    if _NUMBER.fullmatch(cell):
        return True
    if is_missing(cell):
        return False
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None or is_clock(cell)


def choose_decimals(columns: Sequence[Sequence[str]]) -> list[str]:
    """Return the decimal mark of each column. One whose cells do not show it follows the others."""
    shown = [_find_decimal(cells) for cells in columns]
    written = ("," if "," in cell else "." for cells in columns for cell in cells if _GROUPED.fullmatch(cell))
    usual = next(filter(None, shown), None) or next(written, ".")
    return [mark or usual for mark in shown]


def _find_decimal(cells: Sequence[str]) -> str | None:
    """A cell such as 1,007 shows nothing alone. Beside numbers such as 998 it is a thousand and seven."""
    marked = [
        (cell, "," if cell.rfind(",") > cell.rfind(".") else ".") for cell in cells if _MARKED.fullmatch(cell)
    ]
    if certain := [mark for cell, mark in marked if not _GROUPED.fullmatch(cell)]:
        return max(".,", key=certain.count)
    large = any(_HUNDREDS.fullmatch(cell) for cell in cells)
    return next(("," if mark == "." else "." for cell, mark in marked if large or cell.count(mark) > 1), None)


def is_clock(cell: str) -> bool:
    return ":" in cell and bool(_CLOCK.fullmatch(cell))


def find_clock_day(cell: str) -> str | None:
    """Return the date of a clock time as it is written, if it has one."""
    match = _CLOCK.fullmatch(cell)
    return (match["day"] or match["day_after"]) if match else None


class ClockReader:
    """Turns a column's clock times into seconds, counting on over midnight."""

    def __init__(self) -> None:
        self._first_day: datetime.datetime | None = None
        self._days: dict[str | None, int] = {None: 0}
        self._last = -math.inf
        self._midnights = 0

    def parse(self, cell: str) -> float | None:
        match = _CLOCK.fullmatch(cell)
        if not match:
            return math.nan if is_missing(cell) else None
        hours = int(match["hours"] or 0)
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"].upper() == "PM")
        minutes = 60 * hours + int(match["minutes"])
        if zone := match["zone"]:
            minutes -= 60 * int(zone) + int(zone[0] + (match["part"] or "0"))
        day = match["day"] or match["day_after"]
        if day not in self._days:
            self._days[day] = self._count_days(day)
        seconds = 86_400 * self._days[day] + 60 * minutes + float(match["seconds"].replace(",", "."))
        self._midnights += day is None and 43_200 < self._last - seconds <= 86_400
        self._last = seconds
        return seconds + 86_400 * self._midnights

    def _count_days(self, written: str) -> int:
        """Days since the first date. Where day and month could be swapped, a new date is the next day."""
        try:
            day = parse_date(written)
        except ValueError:
            return max(self._days.values()) + (len(self._days) > 1)
        if self._first_day is None:
            self._first_day = day - datetime.timedelta(len(self._days) - 1)
        return (day - self._first_day).days
