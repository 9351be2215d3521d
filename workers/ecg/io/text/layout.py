"""Working out, from its first lines, how a text file lays out its samples."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from workers.ecg.io.text.cells import (
    choose_decimals,
    is_blank,
    is_clock,
    is_comment,
    is_missing,
    is_value,
    parse_number,
    split_cells,
)
from workers.ecg.io.text.preamble import Preamble
from workers.ecg.leads import names_ecg, scale_to_millivolts
from workers.ecg.limits import MAX_TEXT_COLUMNS
from workers.errors import UserError

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
_WHOLE_LINE = "\n"  # the separator of a file with one column
_SEPARATORS = (";", "\t", "|", ",", None, _WHOLE_LINE)
_OTHER_UNIT = re.compile(
    r"mmhg|%|bpm|g|nu|adu|adc|a\.?u\.?|raw|counts?|lsb|samples?|sample interval|[hms:.]{5,}"
)
_RULE = re.compile(r"[-=_*#\s,;|]+")
_TIME = re.compile(r"time|zeit|temps|tiempo|elapsed|^t$")
_COUNTER = re.compile(r"(?:samples?|index|idx|n)(?:[ _]?(?:#|no\.?|nr\.?|number|index|interval))?")


@dataclass(frozen=True)
class Column:
    index: int
    name: str  # "" if it has no heading
    unit: str
    kind: Literal["values", "time", "clock", "counter", "other"]
    decimal: str
    first_cell: str


@dataclass(frozen=True)
class Layout:
    first_line: int  # of the samples, from 0
    separator: str | None  # None for any blanks
    columns: list[Column]
    preamble: Preamble
    headings: list[list[str]]  # rows that may come again further down


def holds_samples(start: str) -> bool:
    """Whether a file that starts with this text has rows of numbers rather than prose or a table of facts."""
    lines = [line for line in start.split("\n") if not is_blank(line)][-40:]
    cells = [cell for line in lines for cell in re.split(r"[\s,;|]+", line[:1000]) if cell]
    return len(lines) >= 40 and sum(is_value(cell.strip("'\"")) for cell in cells) >= 0.5 * len(cells)


def find_layout(lines: list[str], where: str) -> Layout:
    content = [line for line in lines if not is_blank(line) and not is_comment(line)]
    separator = _choose_separator(content[len(content) // 2 :][:200])
    first = _find_first_row(lines, separator)
    if first is None:
        raise UserError(f"{where} has no rows of samples: expected a line of numbers for each sample.")
    preamble = Preamble()
    stated = [preamble.take(line) for line in lines[:first]]
    above = [(line, said) for line, said in zip(lines, stated, strict=False) if not is_blank(line)]
    body = [line for line in lines[first:] if not is_blank(line) and not is_comment(line)]
    body = body[: len(body) if len(body[0]) < 200 else 500]
    if separator == "," and _is_one_column(body, above, where):
        separator = _WHOLE_LINE
    rows = [split_cells(line, separator) for line in body]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    cells = list(zip(*(row for row in rows if len(row) == width), strict=True))
    used = max((index + 1 for index, column in enumerate(cells) if any(column)), default=1)
    if used > MAX_TEXT_COLUMNS:
        raise UserError(
            f"{where} has {used} columns; the limit is {MAX_TEXT_COLUMNS}. "
            "Give each sample a row and each lead a column."
        )
    names, units, headings = _find_headings(above, separator, used, width, where)
    if not any(names) and len(preamble.names) == used:
        names = preamble.names
    described = zip(names, units, cells, choose_decimals(cells), strict=False)
    columns = [_describe(index, *parts) for index, parts in enumerate(described)]
    columns += [Column(index, "", "", "other", ".", "") for index in range(len(columns), width)]
    return Layout(first, separator, columns, preamble, headings)


def _is_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells[: 2 * MAX_TEXT_COLUMNS] if not is_missing(cell)]
    return bool(filled) and 2 * sum(map(is_value, filled)) >= len(filled)


def _choose_separator(lines: list[str]) -> str | None:
    """Return the separator under which most cells are values; of equals, the first that splits a line."""

    def score(separator: str | None) -> tuple[float, bool]:
        rows = [split_cells(line[:2000], separator) for line in lines]
        if (
            separator in (";", "\t", "|")
            and sum(len(row) > 1 and _is_row(row) for row in rows) > len(rows) / 2
        ):
            return 2.0, True
        cells = [cell for row in rows for cell in row if not is_missing(cell)]
        splits = sum(len(row) > 1 for row in rows) > len(rows) / 2
        share = round(sum(map(is_value, cells)) / max(len(cells), 1), 1)
        return share, splits or (separator == "," and any(len(row) > 1 for row in rows))

    best = max(_SEPARATORS, key=score)
    return best if score(best)[1] else _WHOLE_LINE


def _find_first_row(lines: list[str], separator: str | None) -> int | None:
    """Return the first line of the first run of rows of values that no text interrupts."""
    run: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines):
        if is_blank(line) or is_comment(line):
            continue
        cells = split_cells(line, separator)
        if all(map(is_missing, cells)) or (_is_row(cells) and not Preamble().take(line)):
            run.append((number, cells))
            if len(run) > 20 and _is_row(cells):
                break
        else:
            run = []
    if not any(_is_row(cells) for _, cells in run):
        return None
    starts_with_value = is_value(run[-1][1][0])
    for number, cells in run:
        is_fact = starts_with_value and not is_value(cells[0]) and not is_missing(cells[0])  # as "Age,45" is
        if not (is_fact or _is_numbered_heading(cells) or (set(cells) <= {"", "-"} and number == run[0][0])):
            return number
    return None


def _is_numbered_heading(cells: list[str]) -> bool:
    """Whether this is the heading 0,1,2 that pandas gives to columns with no name."""
    cells = cells[1:] if cells[0] == "" else cells
    return len(cells) > 1 and cells == [str(number) for number in range(len(cells))]


def _is_one_column(body: list[str], above: list[tuple[str, bool]], where: str) -> bool:
    """Whether lines such as -85,057 are one number with a decimal comma, not two numbers."""
    pairs = [line.strip().split(",") for line in body if not is_missing(line.strip())]
    pairs = [
        pair
        for pair in pairs
        if re.fullmatch(r"[-+\u2212]?[0-9]+(?:,[0-9]+(?:[eE][-+]?[0-9]+)?)?", ",".join(pair))
    ]
    if len(pairs) < 0.99 * len(body) - 2:
        return False
    padded = any(re.match("[-\u2212]0$", pair[0]) or re.match("0[0-9]", pair[-1]) for pair in pairs)
    if above and not above[-1][1] and len(split_cells(above[-1][0], ",")) == 2:
        if padded:
            raise UserError(
                f"{where} has two headings, but its rows look like one number with a decimal comma. "
                "Separate its columns with semicolons."
            )
        return False
    firsts = [int(pair[0].replace("\u2212", "-")) for pair in pairs]
    if padded or (above and not _rises(np.array(firsts, float))):
        return True
    if not _rises(np.array(firsts, float)):
        raise UserError(
            f"{where}: '{body[0][:40]}' may be two numbers, or one with a decimal comma. Add a heading row."
        )
    return False


def _find_headings(
    above: list[tuple[str, bool]], separator: str | None, used: int, width: int, where: str
) -> tuple[list[str], list[str], list[list[str]]]:
    """Return each column's heading and the unit below it, and those rows as they are split."""
    found: list[tuple[str, list[str]]] = []  # from the samples upwards
    adjacent = True
    for line, said in reversed([pair for pair in above if not _RULE.fullmatch(pair[0])][-6:]):
        cells = _split_headings(line.lstrip("#% "), separator, used)
        while len(cells) > used and not cells[-1]:
            cells.pop()
        fits = used <= len(cells) <= width and (used == 1 or any(cells[1:]) or _are_units(cells))
        if _is_numbered_heading(cells):
            continue
        if said and not (fits and used > 2):
            adjacent = False
        elif (
            fits
            and (adjacent or used > 1)
            and (_names_ecg_or_time(cells) or _are_units(cells) or (adjacent and not is_comment(line)))
        ):
            if any(map(is_value, cells)) and not _names_ecg_or_time(cells) and not found:
                if not re.search(r"\d", cells[0]):  # a fact, such as "Age,45"
                    continue
                raise UserError(
                    f"{where}: '{line[:60]}' is neither headings nor samples. Correct or remove it."
                )
            found.append((line, cells))
            if len(found) == 2 or (_names_ecg_or_time(cells) and not _are_units(cells)):
                break
        elif not is_comment(line):
            if (
                adjacent
                and not found
                and _names_ecg_or_time(cells)
                and any(cells[1:])
                and separator is not None
            ):
                raise _heading_error(where, cells, used)
            break
    names = units = [""] * width
    if len(found) == 2 and (_are_units(found[0][1]) or (used > 1 and _names_ecg_or_time(found[1][1]))):
        units, names = found[0][1], found[1][1]
    elif found and _are_units(found[0][1]) and found[0][1] != ["V"]:
        units = found[0][1]
    elif found:
        names = found[0][1]
    units = [unit if _is_unit(unit) else "" for unit in (cell.strip("()[] ") for cell in units)]
    return names, units + [""] * width, [split_cells(line, separator) for line, _ in found]


def _names_ecg_or_time(cells: list[str]) -> bool:
    """Whether a cell names an ECG lead or a time, as only a heading does."""
    return any(names_ecg(cell) or _TIME.search(cell.casefold()) for cell in cells)


def _are_units(cells: list[str]) -> bool:
    bare = [cell.strip("()[] ") for cell in cells if not is_missing(cell)]
    return all(map(_is_unit, bare))


def _heading_error(where: str, cells: list[str], used: int) -> UserError:
    return UserError(
        f"{where} has {len(cells)} headings ({', '.join(cells)[:200]}) for {used} columns. "
        "Give each column one heading; with decimal commas, separate the columns with semicolons."
    )


def _split_headings(line: str, separator: str | None, used: int) -> list[str]:
    if separator is not None:
        return split_cells(line, separator)
    wide = split_cells(re.sub(r"\s{2,}", "\t", line.strip()), "\t")
    words = re.findall(r"""(?:"[^"]*"|'[^']*'|(?i:lead )?\S+)(?: [(\[]\S+[)\]])?""", line)
    return wide if len(wide) == used else [word.strip("'\"") for word in words]


def _is_unit(text: str) -> bool:
    folded = text.casefold()
    return bool(scale_to_millivolts(text) or folded in SECONDS or _OTHER_UNIT.fullmatch(folded))


def _split_unit(heading: str) -> tuple[str, str]:
    """Split "ecg [uV]", "II in mV" or "time_ms". In "lead V" the V is no unit."""
    if match := re.fullmatch(r"(.*?) ?[(\[] ?(?:in )?([^()\[\]]+?) ?[)\]]", heading[:200]):
        return (match[1], match[2]) if _is_unit(match[2]) else (heading, "")
    match = re.fullmatch(r"(?:(.+?)(?: in |, | ?/ ?|[_ ]))?([^\W\d_]{1,12})", heading[:200])
    if (
        match
        and match[2].casefold() != "v"
        and (scale_to_millivolts(match[2]) or match[2].casefold() in SECONDS)
    ):
        return match[1] or "", match[2]
    return heading, ""


def _rises(values: np.ndarray) -> bool:
    """Whether the values climb as a time or a counter does, even one that starts again now and then."""
    steps = np.diff(values)
    return bool(np.count_nonzero(steps > 0) > 12 * np.count_nonzero(steps < 0) + 1)


def _describe(index: int, heading: str, unit: str, cells: tuple[str, ...], decimal: str) -> Column:
    name, stated = _split_unit(heading)
    unit = unit or stated
    filled = [cell for cell in cells if not is_missing(cell)]
    parsed = [parse_number(cell, decimal) for cell in filled]
    values = np.array([value for value in parsed if value is not None])
    values = values[np.isfinite(values)]
    folded = name.casefold()
    kind: Literal["values", "time", "clock", "counter", "other"]
    if sum(map(is_clock, filled)) > len(filled) / 2:
        kind = "clock"
    elif _TIME.search(folded) or unit.casefold() in SECONDS:
        rising = _rises(values) or len(values) < 3
        kind = "time" if rising and len(values) > len(filled) / 2 else "other"
    elif names_ecg(name) and not (len(values) > 100 and (np.diff(values) > 0).all()):
        kind = "values"
    elif len(values) <= len(filled) / 2:
        kind = "other"
    elif _rises(values) and not (values == np.rint(values)).all():
        kind = "other" if name else "time"
    elif _rises(values):
        kind = "counter" if _COUNTER.fullmatch(folded) else "other"
    else:
        kind = "values"
    if kind == "time" and unit.casefold().startswith("sample"):
        kind = "counter"
    return Column(index, name, unit, kind, decimal, filled[0] if filled else "")
