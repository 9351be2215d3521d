"""Turning a table's cells, as people type them, into classes."""

import math
import operator
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from workers.errors import UserError, suggest

_MISSING = {"", "?", "na", "n/a", "#n/a", "nan", "<na>", "null", "unknown"}
_DASHES = {"-", "--"}  # They are missing too, unless "+" is a class.
_SEXES = {"f": "female", "m": "male", "female": "female", "male": "male"}
_TRUTHS = {True: {"true", "yes", "y", "1"}, False: {"false", "no", "n", "0"}}

_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})(e[+-]?\d{1,2})?|\d{1,30},0+", re.ASCII)
_COMPARISON = re.compile(r"(<=|>=|<|>) ?(.+)")
_COMPARE = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}

OTHER = "other"  # The class of all that `positive` does not ask for.
MOST_CLASSES = 100
# A column of numbers is a measurement if it has more different ones than this: with fractions, or without.
_MOST_FRACTIONS, _MOST_WHOLE_NUMBERS = 5, 12
_MOST_NUMBERED_CLASSES = 30  # Classes that are numbered from 0 or 1 may be more.
_SMALLEST_CODE = 10_000  # Whole numbers from here on are codes, such as SNOMED's, and measure nothing.
_MOSTLY = 0.9
_SHOWN = 5


@dataclass(frozen=True)
class Labels:
    classes: list[str | None]  # One for each cell. None stands for no label.
    warnings: list[str]


def fold(cell: Any) -> str:
    """Return what the spellings of one label share. Case and blanks do not count, and 1.0 is 1."""
    text = _tidy(cell).casefold()
    if not _NUMBER.fullmatch(text) or re.fullmatch(r"[1-9]\d*", text):
        return text
    number = float(text.replace(",", "."))
    return str(int(number)) if number.is_integer() else repr(number)


def choose_target(names: Collection[str], wanted: str) -> str | None:
    """Return the name that `wanted` stands for. An exact spelling wins."""
    return wanted if wanted in names else next((name for name in names if fold(name) == fold(wanted)), None)


def read_labels(cells: Sequence[Any], target: str, positive: str | bool | None = None) -> Labels:
    """`target` names the cells' column. With `positive`, there are two classes: it, and all else."""
    if fold(target) in ("sex", "gender"):
        cells = [_SEXES.get(fold(cell), cell) for cell in cells]
        positive = _SEXES.get(fold(positive), positive)
    folded = [None if cell is None else fold(cell) for cell in cells]
    missing = _MISSING if "+" in folded else _MISSING | _DASHES
    missing = missing - {fold(positive)}
    places = [place for place, key in enumerate(folded) if key is not None and key not in missing]
    if not places:
        raise UserError(f"'{target}' is empty for every recording. Fill it in, or choose another target.")
    known = [cells[place] for place in places]
    named = _name_classes(known, target) if positive is None else _ask_for(known, target, positive)
    classes: list[str | None] = [None] * len(cells)
    for place, name in zip(places, named.classes, strict=True):
        classes[place] = name
    blanks = {_tidy(cell) for cell, key in zip(cells, folded, strict=True) if key and key in missing}
    warning = f"In '{target}', {list_some(sorted(blanks))} is taken for no label, and is not a class."
    return Labels(classes, [warning] * bool(blanks) + named.warnings)


def list_codes(cell: Any) -> list[str]:
    """Split a cell such as "AF, PVC", "['AF', 'PVC']" or PTB-XL's "{'AFIB': 100.0, 'PVC': 0.0}"."""
    if isinstance(cell, list):
        return [code for item in cell for code in list_codes(item)]
    text = _tidy(cell)
    if _NUMBER.fullmatch(text):
        return [text]
    brackets = text[:1] + text[-1:]
    parts = re.split(r"[,;|]", text[1:-1] if brackets in ("{}", "[]") else text)
    if brackets == "{}":
        parts = [part.partition(":")[0] for part in parts]
    return [code for part in parts if (code := part.strip(" '\""))]


def list_some(names: Iterable[str]) -> str:
    quoted = [f"'{name:.40}'" for name in names]
    more = f" and {len(quoted) - _SHOWN} more" if len(quoted) > _SHOWN else ""
    return ", ".join(quoted[:_SHOWN]) + more


def _name_classes(cells: Sequence[Any], target: str) -> Labels:
    _refuse_measurements([fold(cell) for cell in cells], target)
    _refuse_lists(cells, target)
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for cell in cells:
        spellings[fold(cell)][_tidy(cell)] += 1
    # A number is shown in its plainest form, and a word as it is typed most often.
    names = {key: key if _NUMBER.fullmatch(key) else _rank(typed)[0] for key, typed in spellings.items()}
    warnings = [
        f"In '{target}', {list_some(_rank(typed))} are taken for one class, '{names[key]:.40}'."
        for key, typed in spellings.items()
        if len(typed) > 1
    ]
    return Labels([names[fold(cell)] for cell in cells], warnings)


def _refuse_measurements(keys: Sequence[str], target: str) -> None:
    numbers = sorted(number for number in map(_read_number, keys) if not math.isnan(number))
    if len(numbers) < _MOSTLY * len(keys):
        return
    different = len(set(numbers))
    if all(number.is_integer() for number in numbers):
        are_numbered = numbers[0] in (0, 1) and numbers[-1] <= _MOST_NUMBERED_CLASSES
        if different <= _MOST_WHOLE_NUMBERS or are_numbered or numbers[0] >= _SMALLEST_CODE:
            return
    elif different <= _MOST_FRACTIONS:
        return
    raise UserError(
        f"'{target}' holds {different} different numbers, from {numbers[0]:g} to {numbers[-1]:g}: it is "
        "continuous, and this task needs classes. Group the numbers in the table, or cut them in two, "
        f"as with --set 'positive=>={numbers[len(numbers) // 2]:g}'."
    )


def _refuse_lists(cells: Sequence[Any], target: str) -> None:
    """A comma may also be part of a name. In a list, the same code turns up in different company."""
    lists = [list_codes(cell) for cell in cells]
    companies = {frozenset(map(fold, codes)) for codes in lists}
    uses = Counter(code for company in companies for code in company)
    if any(len(company) > 1 and any(uses[code] > 1 for code in company) for company in companies):
        counts = Counter(code for codes in lists for code in codes)
        commonest = ", ".join(f"{code:.40} ({counts[code]})" for code in _rank(counts)[:_SHOWN])
        raise UserError(
            f"'{target}' lists several codes in a cell. Ask for one with --set positive=CODE. "
            f"The commonest are {commonest}."
        )


def _ask_for(cells: Sequence[Any], target: str, positive: str | bool) -> Labels:
    name = _tidy(positive)
    other = OTHER if fold(name) != OTHER else f"not {OTHER}"
    test = _make_test(positive)
    found = [test(cell) for cell in cells]
    unread = sorted({_tidy(cell) for cell, result in zip(cells, found, strict=True) if result is None})
    warning = f"In '{target}', {list_some(unread)} is no number, and is taken for no label."
    classes = [None if result is None else name if result else other for result in found]
    return Labels(classes, [warning] * bool(unread))


def _make_test(positive: str | bool) -> Callable[[Any], bool | None]:
    """The test gives None for a cell that it cannot judge."""
    wanted = _TRUTHS[positive] if isinstance(positive, bool) else set(map(fold, list_codes(positive)))
    comparison = _COMPARISON.fullmatch(_tidy(positive))
    limit = _read_number(fold(comparison[2])) if comparison else math.nan

    def test(cell: Any) -> bool | None:
        if fold(cell) == fold(positive):
            return True
        if comparison is None or math.isnan(limit):
            return not wanted.isdisjoint(map(fold, list_codes(cell)))
        number = _read_number(fold(cell))
        return None if math.isnan(number) else bool(_COMPARE[comparison[1]](number, limit))

    return test


def suggest_code(cells: Sequence[Any], positive: str | bool) -> str:
    """Return a sentence on what `positive` might have been, if no cell has it."""
    counts = Counter(code for cell in cells if cell is not None for code in list_codes(cell))
    hint = suggest(str(positive), counts)
    return hint if hint.endswith("?") else f"Its commonest values are {list_some(_rank(counts))}."


def _read_number(key: str) -> float:
    """A decimal comma is read too, if few digits follow it."""
    is_number = _NUMBER.fullmatch(key) or re.fullmatch(r"-?\d{1,4},\d{1,3}", key, re.ASCII)
    return float(key.replace(",", ".")) if is_number else math.nan


def _rank(counts: Counter[str]) -> list[str]:
    return sorted(counts, key=lambda name: (-counts[name], name))


def _tidy(cell: Any) -> str:
    if isinstance(cell, list):
        return ", ".join(sorted(map(_tidy, cell))) or "[]"
    visible = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", str(cell)))
    return " ".join(visible.split())
