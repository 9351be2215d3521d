"""Which cell of a stream's lines holds the ECG, and which the time."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from workers.ecg.io.text.cells import is_clock, is_comment, is_missing, is_value, parse_number, split_cells
from workers.ecg.io.text.columns import SECONDS, TIME_NAME, split_unit
from workers.ecg.leads import names_ecg, names_other, normalise_lead, scale_to_millivolts, select_leads
from workers.errors import UserError

WHERE = "Standard input"

_COUNTER_NAME = re.compile(r"(?:samples?|index|idx|n|n?seq|count(?:er)?)(?:[ _]?(?:#|no|nr|number|index))?")
_LEAD_NAME = re.compile(
    r"(?:e[ck]g[ _-]?)?(?:lead[ _-]?)?(?:(?:ml)?i{1,3}|av[rlf]|v\dr?|mcl\d)", re.IGNORECASE
)
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class TimeColumn:
    index: int
    seconds: float | None  # in one of its units, if that is stated
    is_stated: bool  # whether its heading or its form says that it is a time; else it may be anything


@dataclass(frozen=True)
class Columns:
    separator: str | None  # None stands for any blanks
    width: int
    names: tuple[str, ...]  # empty without a header
    ecg: int
    lead: str  # the ECG's name, or ""
    time: TimeColumn | None
    millivolts: float | None  # in the first unit that a header stated for the ECG
    scale: float = 1.0  # from the latest unit to the first
    is_lead_absent: bool = False


def read_number(cell: str, separator: str | None) -> float | None:
    return parse_number(cell, "," if "," in cell and separator != "," else ".")


def holds_samples(line: str, labels_allowed: bool) -> bool:
    """Whether a line has a number. Unless `labels_allowed`, one such as "Rate, 250" does not count."""
    cells = _split(line, _find_separator(line))
    if is_comment(line) or not any(cell and read_number(cell, ";") is not None for cell in cells):
        return False
    return labels_allowed or not cells[0][:1].isalpha() or is_missing(cells[0])


def is_header(line: str) -> bool:
    """Whether a line may be headings: it names an ECG lead, and has no value."""
    cells = _split(line.lstrip("#% "), _find_separator(line))
    return not any(map(is_value, cells)) and any(names_ecg(cell[:_LONGEST_HEADING]) for cell in cells)


def is_plain_header(line: str) -> bool:
    return is_header(line) and all(map(_is_heading, _split(line, _find_separator(line))))


def find_columns(header: list[str], lines: list[str], lead: str | None, column: int | None) -> Columns:
    """Learn the columns from most of the first lines, so that one which is cut short does no harm."""
    headings = next((line for line in reversed(header) if any(map(str.isalpha, line))), None)
    lines = [line for line in lines if holds_samples(line, labels_allowed=True)]
    shapes = [_measure(line, headings, may_be_decimal=not column) for line in lines]
    votes = Counter(width for _, width in shapes)
    width = max(votes, key=lambda width: (votes[width], width))
    chosen = max(index for index, shape in enumerate(shapes) if shape[1] == width)
    separator = shapes[chosen][0]
    names = _name_columns(headings, separator, width)
    if column is None:
        column = 0 if width == 1 else _choose_column(names, width, lead)
    elif column >= width:
        raise UserError(f"{WHERE} has {width} column(s), so there is no --column {column + 1}.")
    name, unit = split_unit(names[column]) if names else ("", "")
    if width == 1 and not _is_heading(name):
        name = ""  # It was a greeting.
    time = _find_time(names, split_cells(lines[chosen], separator)[:width], column)
    return Columns(separator, width, names, column, name, time, scale_to_millivolts(unit))


def follow_header(old: Columns, header: str, line: str, lead: str | None) -> Columns | None:
    """Find the same lead under a later header. Return None if that was only a message among the samples."""
    separator, width = _measure(line, header, may_be_decimal=old.width == 1)
    names = _name_columns(header, separator, width)
    if not names or not _is_convincing(old, header, names):
        return None
    ecg: int | None
    if old.lead:
        ecg = _find_lead(names, old.lead)
    else:
        ecg = old.ecg if width == old.width else _choose_column(names, width, lead)
    if ecg is None:
        stand_in = next((index for index, name in enumerate(names) if names_ecg(name)), 0)
        new = replace(old, ecg=stand_in, is_lead_absent=True)
    else:
        name, unit = split_unit(names[ecg])
        millivolts = scale_to_millivolts(unit)
        scale = millivolts / old.millivolts if millivolts and old.millivolts else 1.0
        first_unit = old.millivolts or millivolts
        new = replace(old, ecg=ecg, lead=name, millivolts=first_unit, scale=scale, is_lead_absent=False)
    time = _find_time(names, split_cells(line, separator)[:width], new.ecg)
    return replace(new, separator=separator, width=width, names=names, time=time)


def _find_separator(line: str) -> str | None:
    return next((mark for mark in ";\t," if mark in line), None)


def _split(line: str, separator: str | None) -> list[str]:
    return split_cells(line.rstrip(";, \t"), separator)


def _measure(line: str, headings: str | None, may_be_decimal: bool) -> tuple[str | None, int]:
    """Return a line's separator, and how many columns it has."""
    separator = _find_separator(line)
    filled = len(_split(line, separator))
    if headings is None:
        return separator, filled
    named = len(_split(headings, separator))
    if separator == "," and named == 1 and may_be_decimal and parse_number(line.strip(), ",") is not None:
        return ";", 1  # Under one heading, a comma is a decimal mark.
    ends_in_empty_cells = filled < named <= len(split_cells(line, separator))
    return separator, named if ends_in_empty_cells else filled


def _name_columns(headings: str | None, separator: str | None, width: int) -> tuple[str, ...]:
    if headings is None:
        return ()
    text = headings.lstrip("#% ")
    names = _split(text, _find_separator(text) or ";" if width == 1 else separator)
    return tuple(name[:_LONGEST_HEADING] for name in names) if len(names) == width else ()


def _is_heading(cell: str) -> bool:
    """Whether a cell names a time or a known channel. A message such as "lead off" names neither."""
    name, unit = split_unit(cell)
    is_ecg = _LEAD_NAME.fullmatch(name) or (names_ecg(name) and " " not in name)
    is_other = TIME_NAME.search(name.casefold()) or _COUNTER_NAME.fullmatch(name) or names_other(name)
    return bool(is_ecg or is_other or unit)


def _is_convincing(old: Columns, header: str, names: tuple[str, ...]) -> bool:
    """Whether a later line that fits the columns is their headings, and no message."""
    known = [name in old.names for name in names]
    if is_comment(header):
        return all(known)
    if len(names) == 1:
        name, unit = split_unit(names[0])
        return bool(known[0] or unit or _LEAD_NAME.fullmatch(name))
    has_lead = bool(old.lead) and _find_lead(names, old.lead) is not None
    if has_lead and (sum(known) > 1 or (_find_separator(header) and _LEAD_NAME.fullmatch(old.lead))):
        return True
    return all(is_known or _is_heading(name) for name, is_known in zip(names, known, strict=True))


def _find_lead(names: tuple[str, ...], lead: str) -> int | None:
    """The very same name wins over another spelling, since "II raw" and "II" may stand side by side."""
    for spell in (str, normalise_lead):
        spelled = [spell(split_unit(name)[0]) for name in names]
        if spell(lead) in spelled:
            return spelled.index(spell(lead))
    return None


def _choose_column(names: tuple[str, ...], width: int, lead: str | None) -> int:
    if not names:
        raise UserError(
            f"{WHERE} has {width} columns and no header that names them. Say which holds the ECG, as in "
            f"--column {width}. (If its commas are decimal marks, send a line 'ECG' first.)"
        )
    leads, _ = select_leads(names, [""] * width, WHERE, [lead] if lead else [])
    wanted = normalise_lead(lead or "II")
    named = [index for index in leads if normalise_lead(names[index].partition("(")[0]) == wanted]
    if lead and not named:
        raise UserError(f"{WHERE} has no lead '{lead}'. Choose one of: {', '.join(names)}.")
    return (named or leads)[0]


def _find_time(names: tuple[str, ...], cells: list[str], ecg: int) -> TimeColumn | None:
    """Prefer a time, then a count of the samples, and then a first column that is not named as a lead."""
    headings = [split_unit(name.casefold()) for name in names] or [("", "")] * len(cells)
    others = [index for index in range(len(cells)) if index != ecg]
    for index in others:
        name, unit = headings[index]
        if is_clock(cells[index]):
            return TimeColumn(index, 1.0, is_stated=True)
        if TIME_NAME.search(name) or (unit in SECONDS and not name):
            return TimeColumn(index, SECONDS.get(unit), is_stated=True)
    counters = [index for index in others if _COUNTER_NAME.fullmatch(headings[index][0])]
    unnamed = [index for index in others[:1] if not names_ecg(headings[index][0])]
    return next((TimeColumn(index, None, is_stated=False) for index in counters + unnamed), None)
