"""Working out, from its first lines, how a text file lays out its samples."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from workers.ecg.io.not_ecg import describe_too_wide
from workers.ecg.io.text.cells import choose_decimals, is_blank, is_comment, is_missing, is_value, split_cells
from workers.ecg.io.text.columns import Column, describe_cells, rises
from workers.ecg.io.text.headings import are_units, find_headings, is_numbered_heading, names_ecg_or_time
from workers.ecg.io.text.preamble import Preamble, list_channels, read_preamble
from workers.ecg.io.text.transposed import is_transposed
from workers.ecg.leads import names_ecg, scale_to_millivolts
from workers.ecg.limits import MAX_TEXT_COLUMNS
from workers.errors import UserError

WHOLE_LINE = "\n"  # the separator of a file with one column
_SEPARATORS = (";", "\t", "|", ",", None, WHOLE_LINE)
_STEADY_ROWS = 20  # So many rows with no text between them are surely samples.
_DIGIT = re.compile("[0-9]")


@dataclass(frozen=True)
class Layout:
    first_line: int  # of the samples, from 0
    separator: str | None  # None for any blanks
    columns: list[Column]
    preamble: Preamble
    headings: list[list[str]]  # rows that may come again further down


def holds_samples(start: str) -> bool:
    """Whether a file that starts with this text has rows of numbers rather than prose or a table of facts."""
    lines = [line for line in start.split("\n") if not is_blank(line) and line.strip() != "!"][-40:]
    cells = [cell for line in lines for cell in re.split(r"[\s,;|]+", line[:1000]) if cell]
    numbers = sum(is_value(cell.strip("'\"")) for cell in cells)
    return (len(lines) >= 40 and numbers >= 0.5 * len(cells)) or is_transposed(start)


def find_samples(lines: list[str], where: str) -> tuple[int, str | None]:
    """Return the first line of samples, and the separator of their cells."""
    content = [line for line in lines if _DIGIT.search(line) and not is_comment(line)]
    middle = content[len(content) // 2 :][:200]
    separator = _choose_separator(middle)
    first = _find_first_row(lines, separator, 0.5)
    if first is None and len(middle) > _STEADY_ROWS and separator not in (None, WHOLE_LINE):
        first = _find_first_row(lines, separator, 0.1)  # Most of its columns hold words.
    if first is None:
        raise UserError(f"{where} has no rows of samples: expected a line of numbers for each sample.")
    return first, separator


def find_layout(lines: list[str], first: int, separator: str | None, where: str) -> Layout:
    """Describe the columns of the samples that start at line `first`."""
    lines_above = [line for line in lines[:first] if not is_blank(line)]
    above = [(line, Preamble().take(line)) for line in lines_above]
    body = _pick_rows(lines[first:], separator, where)
    if separator == "," and _is_one_column(body, above, where):
        separator = WHOLE_LINE
    rows = [split_cells(line, separator) for line in body]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    cells = list(zip(*(row for row in rows if len(row) == width), strict=True))
    used = max((index + 1 for index, column in enumerate(cells) if any(column)), default=1)
    if used > MAX_TEXT_COLUMNS:
        raise describe_too_wide(where, used)
    preamble = read_preamble(lines_above)
    headings = find_headings(above, separator, used, width, where)
    names = preamble.names if not any(headings.names) and len(preamble.names) == used else headings.names
    width = max(width, len(names))
    names, units = names + [""] * width, headings.units + [""] * width
    decimals = choose_decimals(cells)

    def describe(index: int, name: str, unit: str) -> Column:
        return describe_cells(index, name, unit, cells[index], decimals[index])

    columns = [describe(index, names[index], units[index]) for index in range(len(cells))]
    if not any(names_ecg(column.name) for column in columns):
        for index, (name, unit) in _match_channels(lines_above, columns[:used]).items():
            columns[index] = describe(index, name, unit or columns[index].unit)
    for column in columns:
        # A table may repeat its rate in a column of its own. One that is called just "rate" is the heart's.
        is_constant = len(set(cells[column.index])) == 1
        if is_constant and column.name.casefold() != "rate" and preamble.fs is None:
            stated = read_preamble([f"{column.name}: {column.first_cell}"])
            preamble.fs = stated.fs
    columns += [Column(index, "", "", "other") for index in range(len(columns), width)]
    return Layout(first, separator, columns, preamble, headings.rows)


def _match_channels(lines_above: list[str], columns: list[Column]) -> dict[int, tuple[str, str]]:
    """Return the name and unit of each column that a list of channels above the table describes."""
    signals = [column for column in columns if column.kind == "values"]
    for described in (signals, columns[1:], columns):
        if channels := list_channels(lines_above, len(described)):
            return {column.index: channel for column, channel in zip(described, channels, strict=True)}
    return {}


def _is_row(cells: list[str], share: float = 0.5) -> bool:
    """Whether at least this share of the filled cells are numbers or times."""
    filled = [cell for cell in cells[: 2 * MAX_TEXT_COLUMNS] if not is_missing(cell)]
    return bool(filled) and sum(map(is_value, filled)) >= share * len(filled)


def _pick_rows(lines: list[str], separator: str | None, where: str) -> list[str]:
    """Return the lines by which to judge the columns: those that start as most of them do."""
    body = [line for line in lines if _DIGIT.search(line) and not is_comment(line)]
    if not body:
        raise UserError(f"{where} has no rows of samples: expected a line of numbers for each sample.")
    body = body if len(body[0]) < 200 else body[:500]
    numeric = [line for line in body if not line.lstrip(" \"'")[:1].isalpha()]
    return numeric if len(numeric) > len(body) / 2 else body


def _choose_separator(lines: list[str]) -> str | None:
    """Return the separator under which most cells are values; of equals, the first that splits a line."""

    def score(separator: str | None) -> tuple[float, bool]:
        rows = [split_cells(line[:2000], separator) for line in lines]
        if (
            separator in (";", "\t", "|")
            and sum(len(row) > 1 and _is_row(row, 0.3) for row in rows) > len(rows) / 2
        ):
            return 2.0, True
        cells = [cell for row in rows for cell in row if not is_missing(cell)]
        splits = sum(len(row) > 1 for row in rows) > len(rows) / 2
        share = round(sum(map(is_value, cells)) / max(len(cells), 1), 1)
        return share, splits or (separator == "," and any(len(row) > 1 for row in rows))

    best = max(_SEPARATORS, key=score)
    return best if score(best)[1] else WHOLE_LINE


def _find_first_row(lines: list[str], separator: str | None, share: float) -> int | None:
    """Return the line at which the samples start: the first steady run of rows, and rows just before it."""
    runs: list[list[tuple[int, list[str]]]] = [[]]  # of rows that no text interrupts
    interruptions: list[list[str]] = []  # the text after each run
    for number, line in enumerate(lines):
        if is_blank(line) or is_comment(line):
            continue
        cells = split_cells(line, separator)
        if all(map(is_missing, cells)) or (_is_row(cells, share) and not Preamble().take(line)):
            runs[-1].append((number, cells))
            if len(runs[-1]) > _STEADY_ROWS and _is_row(cells, share):
                break
        else:
            runs.append([])
            interruptions.append(cells)
    while len(runs) > 1 and not runs[-1]:  # a footer
        del runs[-1], interruptions[-1]
    run = runs.pop()
    if not any(_is_row(cells, share) for _, cells in run):
        return None
    usual = run[-1][1]
    run = _join_earlier_runs(run, runs, interruptions)
    for position, (number, cells) in enumerate(run):
        is_fact = is_value(usual[0]) and not is_value(cells[0]) and not is_missing(cells[0])  # "Age,45"
        is_rule = position == 0 and set(cells) <= {"", "-"}
        is_counts = position == 0 and _counts_samples(cells, run[1:3])
        if not (is_fact or is_rule or is_counts or is_numbered_heading(cells)):
            return number
    return None


def _join_earlier_runs(
    run: list[tuple[int, list[str]]],
    earlier: list[list[tuple[int, list[str]]]],
    interruptions: list[list[str]],
) -> list[tuple[int, list[str]]]:
    """Extend a run upwards over odd lines, for as long as rows like its own stand above them."""
    shape = list(map(is_value, run[-1][1]))
    lines_between = 0
    for index in reversed(range(len(earlier))):
        text, rows = interruptions[index], earlier[index]
        lines_between += 1
        is_heading = len(text) >= len(shape) and (names_ecg_or_time(text) or are_units(text))
        if is_heading or lines_between > 3:
            break
        alike = sum(list(map(is_value, cells)) == shape for _, cells in rows)
        below_heading = index > 0 and names_ecg_or_time(interruptions[index - 1])
        if alike >= 3 or (alike and below_heading and len(interruptions[index - 1]) == len(shape)):
            run, lines_between = rows + run, 0
        elif rows:
            break
    return run


def _counts_samples(cells: list[str], next_rows: list[tuple[int, list[str]]]) -> bool:
    """Whether this is the row in which BIOPAC gives each channel's length, below an empty time."""
    lengths = [cell for cell in cells[1:] if cell]
    has_times = bool(next_rows) and all(is_value(row[0]) for _, row in next_rows)
    return not cells[0] and has_times and all(re.fullmatch("[0-9]{3,}", cell) for cell in lengths)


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
    heading = split_cells(above[-1][0], ",") if above and not above[-1][1] else []
    if len(heading) > 2 and any(line.count(",") > 1 for line in body) and names_ecg(heading[0]):
        return False  # Most rows leave out their empty last cells.
    padded = any(re.match("[-\u2212]0$", pair[0]) or re.match("0[0-9]", pair[-1]) for pair in pairs)
    firsts = [float(pair[0].replace("\u2212", "-")) for pair in pairs]
    # A line such as "Enhet,µV" gives the unit of one column, unless the first numbers are times.
    gives_unit = len(heading) == 2 and scale_to_millivolts(heading[1]) and not are_units(heading)
    if len(heading) == 2 and not (gives_unit and not rises(np.array(firsts))):
        if padded:
            raise UserError(
                f"{where} has two headings, but its rows look like one number with a decimal comma. "
                "Separate its columns with semicolons."
            )
        return False
    if padded or (above and not rises(np.array(firsts))):
        return True
    if not rises(np.array(firsts)):
        raise UserError(
            f"{where}: '{body[0][:40]}' may be two numbers, or one with a decimal comma. Add a heading row."
        )
    return False
