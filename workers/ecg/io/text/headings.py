"""Finding the row of headings, and the row of units, above a table's samples."""

import re
from dataclasses import dataclass

from workers.ecg.io.text.cells import is_comment, is_missing, is_value, split_cells
from workers.ecg.io.text.columns import TIME_NAME, is_unit
from workers.ecg.io.text.preamble import split_fact
from workers.ecg.leads import names_ecg
from workers.errors import UserError

_RULE = re.compile(r"[-=_*#!\s,;|]+")
_SAMPLE_COUNTS = re.compile(r"(?:[,;\t] ?\d+ samples)+[,;\t ]*")  # BIOPAC writes this below its headings.
_LINES_ABOVE = 6


@dataclass(frozen=True)
class Headings:
    names: list[str]
    units: list[str]
    rows: list[list[str]]  # as they are split, since they may come again further down


def find_headings(
    above: list[tuple[str, bool]], separator: str | None, used: int, width: int, where: str
) -> Headings:
    """Find the headings of a table whose rows have `width` cells, of which the first `used` are filled.

    `above` holds each line above the table, and whether it states a rate, a unit, the leads or the date.
    """
    above = [pair for pair in above if not _RULE.fullmatch(pair[0]) and not _SAMPLE_COUNTS.fullmatch(pair[0])]
    is_list_of_facts = used == 1 and sum(split_fact(line) is not None for line, _ in above) > 1
    found: list[tuple[str, list[str]]] = []  # from the samples upwards
    adjacent = True
    for line, states_fact in reversed(above[-_LINES_ABOVE:]):
        cells = _split_headings(line.lstrip("#% "), separator, used)
        while len(cells) > used and not cells[-1]:
            cells.pop()
        is_nearest = adjacent and not found
        fits = used <= len(cells) <= width and (used == 1 or any(cells[1:]) or are_units(cells))
        # Some loggers leave out the empty cells at the end of a row, so there are more headings than cells.
        may_be_ragged = separator is not None and not is_comment(line) and not states_fact
        fits |= may_be_ragged and is_nearest and len(cells) > width and _heads_columns(cells, used)
        if is_numbered_heading(cells):
            continue
        if _is_labelled_fact(line, cells, is_list_of_facts) or (states_fact and not (fits and used > 2)):
            adjacent = False
        elif (
            fits
            and (adjacent or used > 1)
            and (names_ecg_or_time(cells) or are_units(cells) or (adjacent and not is_comment(line)))
        ):
            if any(map(is_value, cells)) and not names_ecg_or_time(cells) and not found:
                if not re.search(r"\d", cells[0]):  # a fact, such as "Age,45"
                    continue
                raise UserError(
                    f"{where}: '{line[:60]}' is neither headings nor samples. Correct or remove it."
                )
            found.append((line, cells))
            if len(found) == 2 or (names_ecg_or_time(cells) and not are_units(cells)):
                break
        elif not is_comment(line):
            if is_nearest and names_ecg_or_time(cells) and any(cells[1:]) and separator is not None:
                raise UserError(
                    f"{where} has {len(cells)} headings ({', '.join(cells)[:200]}) for {used} columns. "
                    "Give each column one heading; with decimal commas, separate the columns with semicolons."
                )
            break
    names, units = _tell_names_from_units([cells for _, cells in found], used)
    return Headings(names, units, [split_cells(line, separator) for line, _ in found])


def _tell_names_from_units(rows: list[list[str]], used: int) -> tuple[list[str], list[str]]:
    """`rows` are up to two rows above the samples, the nearest first."""
    names: list[str] = []
    units: list[str] = []
    if len(rows) == 2 and (are_units(rows[0]) or (used > 1 and names_ecg_or_time(rows[1]))):
        units, names = rows
    elif rows and are_units(rows[0]) and rows[0] != ["V"]:
        units = rows[0]
    elif rows:
        names = rows[0]
    return names, [unit if is_unit(unit) else "" for unit in (cell.strip("()[] ") for cell in units)]


def _is_labelled_fact(line: str, cells: list[str], is_list_of_facts: bool) -> bool:
    """Whether the line is a label and its values, as "Range= 2 mV" and "enable: yes" are."""
    if len(cells) > 1:
        return cells[0].endswith(("=", ":")) and not cells[1].endswith(":")
    fact = split_fact(line)
    if fact is None:
        return False
    if names_ecg(fact.label):  # "ECG, mV" is a heading, but "Derivazione;II" is not.
        return is_list_of_facts and names_ecg(fact.text)
    return is_list_of_facts or fact.mark in ":="


def _heads_columns(cells: list[str], used: int) -> bool:
    return names_ecg_or_time(cells[:used]) and all(cells[:used]) and not any(map(is_value, cells))


def names_ecg_or_time(cells: list[str]) -> bool:
    """Whether a cell names an ECG lead or a time, as only a heading does."""
    return any(names_ecg(cell[:200]) or TIME_NAME.search(cell.casefold()) for cell in cells[:300])


def are_units(cells: list[str]) -> bool:
    return all(is_unit(cell.strip("()[] ")) for cell in cells if not is_missing(cell))


def is_numbered_heading(cells: list[str]) -> bool:
    """Whether this is the heading 0,1,2 that pandas gives to columns with no name."""
    cells = cells[1:] if cells[0] == "" else cells
    return len(cells) > 1 and cells == [str(number) for number in range(len(cells))]


def _split_headings(line: str, separator: str | None, used: int) -> list[str]:
    if separator is not None:
        return split_cells(line, separator)
    wide = split_cells(re.sub(r"\s{2,}", "\t", line.strip()), "\t")
    words = re.findall(r"""(?:"[^"]*"|'[^']*'|(?i:lead )?\S+)(?: [(\[]\S+[)\]])?""", line)
    return wide if len(wide) == used else [word.strip("'\"") for word in words]
