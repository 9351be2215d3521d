"""Finding a recording among named arrays, as MATLAB and NumPy save them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from workers.ecg.blocks import BLOCK
from workers.ecg.io.metadata import parse_age, parse_sex
from workers.ecg.io.not_ecg import IF_BEATS
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.text.columns import SECONDS, Column, describe_numbers
from workers.ecg.io.text.preamble import Preamble
from workers.ecg.io.text.table import SampleTable, read_table
from workers.ecg.io.unnamed import TWELVE_LEADS, USUAL_ORDER_ASSUMED, obeys_einthoven
from workers.ecg.leads import find_leads, names_ecg, names_other
from workers.ecg.limits import MAX_TEXT_COLUMNS
from workers.ecg.recording import Recording
from workers.errors import UserError

Variables = dict[str, np.ndarray]  # A struct's field is named "struct.field".


class _Series(NamedTuple):
    name: str
    unit: str
    values: np.ndarray


_FEWEST_SAMPLES = 50
_JUDGED_SAMPLES = 3000
_RATE = re.compile(
    r"(?:e[ck]g_?)?(?:f_?s|s[rf]|hz|s?(?:ampl(?:e|ing)_?)?(?:rate|freq\w*))(?:_?(?:hz|e[ck]g))?"
)
_NAMES = re.compile(r"\w*(?:lead|label|channel|title|sig_?name|ch_?name|column)\w*|names?")
_UNITS = re.compile(r"(?:e[ck]g_?|signal_?)?units?")


def read_variables(path: Path, variables: Variables, options: ReadOptions, warnings: list[str]) -> Recording:
    """Read the arrays that are as long as the ECG as the columns of a table, and the rest as facts."""
    variables = {name: np.squeeze(array) for name, array in variables.items()}
    channels = _list_channels(path, variables, warnings)
    length = len(channels[_choose_main(channels, options)].values)
    channels = [channel for channel in channels if len(channel.values) == length]
    columns = [
        describe_numbers(index, name, unit, values[:_JUDGED_SAMPLES].astype(np.float64))
        for index, (name, unit, values) in enumerate(channels)
    ]

    def read_rows(chosen: list[Column], warnings: list[str]) -> Iterator[np.ndarray]:
        step = BLOCK // len(chosen)
        for start in range(0, length, step):
            block = [channels[column.index].values[start : start + step] for column in chosen]
            yield np.stack(block, axis=1, dtype=np.float64)

    facts = Preamble(fs=_find_rate(path, variables), date=_find_fact(variables, r"(?:record\w*_)?date"))
    if facts.fs is None and options.fs is None and list(variables) == ["val"]:
        raise UserError(
            f"{path} states no sampling rate, and looks like half of a WFDB record. "
            f"Put {path.stem}.hea beside it, or give the rate in Hz with --fs."
        )
    sex = parse_sex(_find_fact(variables, "sex|gender") or "")
    age = parse_age(_find_fact(variables, "age") or "")
    with np.errstate(invalid="ignore", over="ignore"):
        return read_table(path, SampleTable(columns, facts, read_rows, sex, age), options, warnings)


def _list_channels(path: Path, variables: Variables, warnings: list[str]) -> list[_Series]:
    """Return the name, unit and samples of each vector, and of each row or column of a matrix."""
    channels: list[_Series] = []
    for name, array in variables.items():
        if array.dtype.kind not in "iuf" or not 0 < array.ndim < 3 or max(array.shape) < _FEWEST_SAMPLES:
            continue
        rows = np.atleast_2d(array.T if array.shape[0] > array.shape[-1] else array)
        if 0 < len(rows) <= MAX_TEXT_COLUMNS:
            is_time = len(rows) == 1 and describe_numbers(0, _shorten(name), "", rows[0, :100]).kind == "time"
            names = [_shorten(name)] if is_time else _name_rows(name, rows, variables, warnings)
            units = _find_texts(variables, _UNITS, len(rows)) or _find_texts(variables, _UNITS, 1) * len(rows)
            channels += map(_Series, names, units if units and not is_time else [""] * len(rows), rows)
    if not channels:
        shapes = ", ".join(f"{name or 'an array'} {array.shape}" for name, array in variables.items())
        has_matrix = any(array.ndim > 1 and array.size > _FEWEST_SAMPLES for array in variables.values())
        raise UserError(
            f"{path} holds no vector of samples, nor a matrix of up to {MAX_TEXT_COLUMNS} leads; it has: "
            f"{shapes[:300] or 'nothing'}. Save each recording's numbers in a file of its own."
            + (f" {IF_BEATS}" if has_matrix else "")
        )
    return channels


def _choose_main(channels: list[_Series], options: ReadOptions) -> int:
    """Return the channel that the user asked for, else the longest of those likeliest to be ECG."""
    if asked := find_leads([name for name, _, _ in channels], options.leads):
        return asked[0]
    ranks = [(names_ecg(name), not names_other(name), len(values)) for name, _, values in channels]
    return ranks.index(max(ranks))


def _name_rows(name: str, rows: np.ndarray, variables: Variables, warnings: list[str]) -> list[str]:
    named = names_ecg(_shorten(name)) or names_other(_shorten(name))
    listed = _find_texts(variables, _NAMES, len(rows))
    if listed and (len(rows) > 1 or (names_ecg(listed[0]) and not names_other(_shorten(name)))):
        return listed
    if obeys_einthoven(rows):
        warnings.append(USUAL_ORDER_ASSUMED)
        return list(TWELVE_LEADS)
    name = _shorten(name) if named else name
    return [name] if len(rows) == 1 else [f"{name} {n}" if name else "" for n in range(1, len(rows) + 1)]


def _shorten(name: str) -> str:
    return name.rpartition(".")[2]


def _find_texts(variables: Variables, pattern: re.Pattern[str], count: int) -> list[str]:
    """Return the first list of `count` texts whose name fits the pattern."""
    for name, array in variables.items():
        if array.dtype.kind in "US" and array.size == count and pattern.fullmatch(_shorten(name).casefold()):
            return [_spell(text) for text in array.ravel().tolist()]
    return []


def _spell(value: object) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()[:200]


def _find_fact(variables: Variables, pattern: str) -> str | None:
    for name, array in variables.items():
        if array.ndim == 0 and re.fullmatch(pattern, _shorten(name).casefold()):
            return _spell(array.item())
    return None


def _find_rate(path: Path, variables: Variables) -> float | None:
    """Return the rate in Hz from a variable such as `fs`, or from an interval such as BIOPAC's `isi`."""
    rates = {}
    for name, array in variables.items():
        if array.ndim == 0 and array.dtype.kind in "iuf" and array > 0:
            short = _shorten(name).casefold()
            if _RATE.fullmatch(short):
                rates[name] = float(array)
            elif short in ("dt", "ts", "isi"):
                unit = SECONDS.get(_find_fact(variables, f"{short}_units?") or "s", 1.0)
                rates[name] = round(1 / float(array) / unit, 6)
    of_ecg = {name: rate for name, rate in rates.items() if re.search("e[ck]g", name.casefold())}
    rates = of_ecg or rates
    if len({f"{rate:.4g}" for rate in rates.values()}) > 1:
        listed = ", ".join(f"{name} gives {rate:g} Hz" for name, rate in rates.items())
        raise UserError(f"{path} states several sampling rates: {listed[:300]}. Save the ECG's as fs_ecg.")
    return next(iter(rates.values()), None)
