"""From the rows of a table to a recording: its leads, its rate and its gaps."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from workers.ecg.blocks import BLOCK, allocate, iter_blocks, release
from workers.ecg.io.annotations import read_labels
from workers.ecg.io.channels import list_other_channels
from workers.ecg.io.decode import strip_suffix
from workers.ecg.io.metadata import read_day
from workers.ecg.io.not_ecg import IF_BEATS, IF_INTERVALS, describe_several_recordings, refuse_intervals
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.rates import choose_rate
from workers.ecg.io.text.cells import find_clock_day, is_value
from workers.ecg.io.text.columns import SECONDS, Column
from workers.ecg.io.text.preamble import Preamble
from workers.ecg.io.text.repeats import drop_extra_rows
from workers.ecg.io.text.timeline import Timeline
from workers.ecg.io.units import LARGEST_SAMPLE, looks_like_ecg, settle_scale
from workers.ecg.io.unnamed import TWELVE_LEADS, USUAL_ORDER_ASSUMED, are_out_of_step, obeys_einthoven
from workers.ecg.leads import (
    find_leads,
    names_ecg,
    names_other,
    names_standard_lead,
    scale_to_millivolts,
    select_leads,
)
from workers.ecg.limits import MIN_FS, check_gaps, check_length
from workers.ecg.recording import Recording
from workers.errors import UserError

_LARGEST_TIME = 1e20  # Beyond this, a value stands for a missing one.
_SAME_RATE = 0.05  # Rates that differ by more than this share contradict each other.
_MOST_USUAL_LEADS = 15


@dataclass(frozen=True)
class SampleTable:
    columns: list[Column]
    preamble: Preamble
    # Given some columns and a list for warnings, it yields blocks of float64 (rows, those columns).
    read_rows: Callable[[list[Column], list[str]], Iterator[np.ndarray]]
    sex: str | None = None
    age: float | None = None
    was_transposed: bool = False  # Whether each column was a row of the file.


def read_table(path: Path, table: SampleTable, options: ReadOptions, warnings: list[str]) -> Recording:
    where = str(path)
    if not options.leads and not any(names_ecg(column.name) for column in table.columns):
        _refuse_intervals(table.columns, where)
    channels = _list_channels(table.columns, options, where)
    titles = [column.title for column in channels]
    chosen, about_names = select_leads(titles, [""] * len(titles), where, options.leads)
    asked = {titles[index] for index in find_leads(titles, options.leads, chosen)}
    leads = [
        replace(channels[i], kind="values", unit=channels[i].unit or table.preamble.unit) for i in chosen
    ]
    warnings = warnings + (about_names if names_ecg(leads[0].name) else [])
    signal, fs = _read_samples(table, leads, options.fs, where, warnings)
    if not (asked or any(lead.name for lead in leads)) and obeys_einthoven(signal):
        leads = [replace(lead, name=name) for lead, name in zip(leads, TWELVE_LEADS, strict=True)]
        titles = []
        warnings.append(USUAL_ORDER_ASSUMED)
    names = _keep_ecg(signal, leads, asked, fs, where, warnings)
    if not asked:
        _check_one_heart(signal[: len(names)], names, fs, table.was_transposed, where, warnings)
    days = [find_clock_day(column.first_cell) for column in table.columns if column.kind == "clock"]
    written = table.preamble.date or next(filter(None, days), None) or table.preamble.likely_date
    return Recording(
        name=strip_suffix(path).name,
        subject=strip_suffix(path).name,
        fs=fs,
        leads=names,
        signal=signal[: len(names)],
        date=read_day(written, options.date_order, warnings),
        sex=table.sex,
        age=table.age,
        **read_labels(path, fs, signal.shape[1], 1, warnings),
        warnings=tuple(warnings),
        other_channels=list_other_channels(titles, names),
    )


def _refuse_intervals(columns: list[Column], where: str) -> None:
    """A table that names RR intervals is taken for a list of them, unless a column could still be ECG."""
    if all(column.kind != "values" or names_other(column.name) for column in columns):
        refuse_intervals(where, [column.name for column in columns])


def _check_one_heart(
    signal: np.ndarray, names: tuple[str, ...], fs: float, are_rows: bool, where: str, warnings: list[str]
) -> None:
    """Leads that are not named as such may be separate recordings. Then their beats do not coincide."""
    are_named = len(set(names)) == len(names) and all(map(names_standard_lead, names))
    if len(names) < 2 or are_named or not are_out_of_step(signal, fs):
        return
    if are_rows:
        raise describe_several_recordings(where, len(names), "their beats do not coincide")
    warnings.append(
        "The beats of its leads do not coincide. If they are separate recordings, give each its own file."
    )


def _list_channels(columns: list[Column], options: ReadOptions, where: str) -> list[Column]:
    """Return the columns of samples, and any other column of numbers that the user asked for."""
    channels = [
        column
        for column in columns
        if column.kind == "values"
        or (column.title in options.leads and column.kind != "clock" and is_value(column.first_cell))
    ]
    if not channels:
        raise UserError(f"{where} has no column of samples, only times, counters or words.")
    return channels


def _read_samples(
    table: SampleTable, leads: list[Column], given: float | None, where: str, warnings: list[str]
) -> tuple[np.ndarray, float]:
    """Return these columns, in mV where their unit is a voltage, and their rate."""
    timer = _choose_timer(table, leads, given)
    timeline = Timeline(where, is_counter=timer is not None and timer.kind == "counter")
    scales = np.array([scale_to_millivolts(column.unit) or 1.0 for column in leads])
    blocks = _blank_outliers(table.read_rows([*leads, timer] if timer else leads, warnings), len(leads))
    with tempfile.SpooledTemporaryFile(16 * BLOCK) as spool:
        for rows in drop_extra_rows(blocks, warnings) if timer else blocks:
            spool.write((rows[:, : len(leads)] * scales).astype(np.float32).tobytes())
            if timer:
                timeline.add(rows[:, -1])
        timeline.finish()
        fs, gaps = _find_rate_and_gaps(
            table.preamble, timer, timeline, given, where, warnings, _hint_at_content(leads)
        )
        count = spool.tell() // (4 * len(leads))
        length = count + sum(missing for _, missing in gaps)
        check_length(len(leads), length, fs, where)
        check_gaps(len(leads), count, length, fs, where)
        return _lay_out(spool, len(leads), count, gaps), fs


def _blank_outliers(blocks: Iterator[np.ndarray], leads: int) -> Iterator[np.ndarray]:
    for rows in blocks:
        largest = [LARGEST_SAMPLE] * leads + [_LARGEST_TIME] * (rows.shape[1] - leads)
        rows[np.abs(rows) > largest] = np.nan
        yield rows


def _choose_timer(table: SampleTable, leads: list[Column], given: float | None) -> Column | None:
    """Prefer the device's own time to a clock, which often tells when a packet arrived."""
    has_rate = given or table.preamble.fs or table.preamble.likely_fs
    order = ("time", "clock", "counter") if has_rate else ("time", "clock", "rising", "counter")
    taken = {lead.index for lead in leads}
    timers = [column for column in table.columns if column.kind in order and column.index not in taken]
    return min(timers, key=lambda column: (order.index(column.kind), not column.unit), default=None)


def _find_rate_and_gaps(
    preamble: Preamble,
    timer: Column | None,
    timeline: Timeline,
    given: float | None,
    where: str,
    warnings: list[str],
    hint: str,
) -> tuple[float, list[tuple[int, int]]]:
    stated, timed, gaps = preamble.fs, None, timeline.list_gaps()
    if timer and timer.kind != "counter":
        timed = timeline.find_rate(1.0 if timer.kind == "clock" else SECONDS.get(timer.unit.casefold()))
    if timer and timed and timer.kind == "rising":
        warnings.append(
            f"Nothing states the rate; '{timer.title}' rises like a time, and gives {timed:g} Hz."
        )
    if timed and timeline.is_rough and (known := stated or given):
        # Times of arrival give only an estimate, so any other word on the rate outweighs them.
        if abs(known - timed) > _SAME_RATE * known:
            warnings.append(
                f"Its times are uneven, and give {timed:g} Hz. Its samples are taken as evenly spaced."
            )
            gaps = []
        timed = None
    elif timed and timeline.is_uneven:
        warnings.append(f"Its times are uneven; {timed:g} Hz is their average. --fs can give the true rate.")
    if stated and timed and abs(stated - timed) > _SAME_RATE * stated:
        raise UserError(
            f"{where} states {stated:g} Hz, but its times give {timed:g} Hz. Correct one of them."
        )
    if (likely := preamble.likely_fs) and not stated:
        if timed and abs(likely - timed) < 0.01 * likely:
            timed = likely
        elif not (timed or given):
            warnings.append(f"Its rate is taken from the line '{preamble.likely_fs_line[:80]}'.")
            stated = likely
    if hint and timed and not stated and timed < MIN_FS:
        raise UserError(f"{where}: its times give {timed:g} Hz, below the limit of {MIN_FS:g} Hz. {hint}")
    return choose_rate(timed if stated is None else stated, given, where, warnings, hint), gaps


def _hint_at_content(columns: list[Column]) -> str:
    """What a table that cannot be read may hold instead, by its shape."""
    if any(names_ecg(column.name) for column in columns):
        return ""
    return IF_INTERVALS if len(columns) == 1 else IF_BEATS if len(columns) > _MOST_USUAL_LEADS else ""


def _keep_ecg(
    signal: np.ndarray, columns: list[Column], asked: set[str], fs: float, where: str, warnings: list[str]
) -> tuple[str, ...]:
    """Move the rows that hold ECG to the top of `signal`, bring them to mV, and return their names."""
    names: list[str] = []
    for lead, column in zip(signal, columns, strict=True):
        filled = any(np.isfinite(block).any() for _, block in iter_blocks(lead))
        if not filled or not (names_ecg(column.name) or column.title in asked or looks_like_ecg(lead, fs)):
            continue
        name = column.title
        warnings += settle_scale(lead, fs, name, column.unit)
        for first, block in iter_blocks(lead):
            signal[len(names), first : first + len(block)] = block
        names.append(name)
    if not names:
        raise UserError(
            f"{where} has no filled column that is named as ECG or looks like it. "
            f"If one is, choose it, as in --lead '{columns[0].title}'. {_hint_at_content(columns)}".rstrip()
        )
    if not (names_ecg(names[0]) or asked):
        warnings.append(f"No column is named as ECG; by its shape, took {', '.join(names)}.")
    return tuple(names)


def _lay_out(spool: IO[bytes], leads: int, count: int, gaps: list[tuple[int, int]]) -> np.ndarray:
    """Turn the spooled rows into (leads, samples), leaving NaN in the gaps."""
    after = np.array([row for row, _ in gaps], np.int64)
    shifts = np.cumsum([0, *(missing for _, missing in gaps)])
    signal = allocate(leads, count + int(shifts[-1]))
    step = BLOCK // leads
    spool.seek(0)
    for first in range(0, count, step):
        rows = np.frombuffer(spool.read(4 * leads * step), np.float32).reshape(-1, leads)
        places = np.arange(first, first + len(rows))
        signal[:, places + shifts[np.searchsorted(after, places, "right")]] = rows.T
        release(signal)
    return signal
