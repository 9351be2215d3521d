"""Text with a row for each sample or each lead, and whatever can be written as such text."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from workers.ecg.io.annotations import is_label_table
from workers.ecg.io.channels import Waveform, join_waveforms, list_other_channels
from workers.ecg.io.decode import iter_lines, read_start
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.text.cells import is_value
from workers.ecg.io.text.columns import Column, split_unit
from workers.ecg.io.text.layout import Layout, find_layout, find_samples
from workers.ecg.io.text.long_format import RowKinds, find_row_kinds
from workers.ecg.io.text.rows import RowParser
from workers.ecg.io.text.sidecar import apply_sidecars
from workers.ecg.io.text.table import SampleTable, read_table
from workers.ecg.io.text.transposed import is_transposed, iter_transposed
from workers.ecg.leads import names_ecg, names_other, scale_to_millivolts
from workers.ecg.recording import Recording
from workers.errors import UserError

LineBlocks = Iterator[list[str]]

_LAYOUT_LINES = 3000


def read_text_recording(path: Path, options: ReadOptions) -> Recording:
    in_rows = is_transposed(read_start(path))
    iter_blocks = partial(iter_transposed if in_rows else iter_lines, path)
    return read_lines(path, iter_blocks, options, [], in_rows)


def read_lines(
    path: Path,
    iter_blocks: Callable[[], LineBlocks],
    options: ReadOptions,
    warnings: list[str],
    was_transposed: bool = False,
) -> Recording:
    """Read the lines that `iter_blocks` yields. It is called again for each lead of a long-format table."""
    blocks = iter_blocks()
    start = next(blocks, [])
    if is_label_table("\n".join(start[:20])):
        raise UserError(f"{path} holds beat labels, not a signal. Name the recording that lies beside it.")
    head = start[:_LAYOUT_LINES]
    first, separator = find_samples(head, str(path))
    kinds = find_row_kinds(head, first, separator, options.leads)
    if kinds is None:
        layout = apply_sidecars(path, find_layout(head, first, separator, str(path)))
        table = _make_table(path, layout, chain([start[first:]], blocks))
        return read_table(path, replace(table, was_transposed=was_transposed), options, warnings)

    recordings: list[Recording] = []
    for kind in kinds.chosen:
        layout = find_layout(head[:first] + kinds.keep(head[first:], kind), first, separator, str(path))
        if recordings:
            blocks = iter_blocks()
            next(blocks)
        body = (kinds.keep(lines, kind) for lines in chain([start[first:]], blocks))
        table = _make_table(path, _name_after_kind(layout, kinds, kind), body)
        recordings.append(read_table(path, table, options, warnings))
    return _join_kinds(path, recordings, kinds, options)


def _make_table(path: Path, layout: Layout, body: LineBlocks) -> SampleTable:
    def read_rows(columns: list[Column], warnings: list[str]) -> Iterator[np.ndarray]:
        return RowParser(layout, columns, str(path)).parse(body, warnings)

    return SampleTable(layout.columns, layout.preamble, read_rows)


def _name_after_kind(layout: Layout, kinds: RowKinds, kind: str) -> Layout:
    """Name the column of values after the kind of its rows, unless its own heading says more."""
    columns = [
        replace(column, kind="other") if column.index == kinds.column else column for column in layout.columns
    ]
    values = [column for column in columns if column.kind == "values" and not names_other(column.name)]
    named = [column for column in values if names_ecg(column.name)]
    if len(named or values) == 1 and not is_value(kind) and (not named or len(kinds.chosen) > 1):
        column = (named or values)[0]
        name, unit = split_unit(kind.rstrip(":="))
        # A long table often gives the unit in a column of its own.
        units = (
            other.first_cell
            for other in columns
            if scale_to_millivolts(other.first_cell) and other.index != kinds.column
        )
        columns[column.index] = replace(column, name=name, unit=column.unit or unit or next(units, ""))
    return replace(layout, columns=columns)


def _join_kinds(path: Path, recordings: list[Recording], kinds: RowKinds, options: ReadOptions) -> Recording:
    warnings = [warning for recording in recordings for warning in recording.warnings]
    others = list_other_channels(kinds.names, kinds.chosen)
    if others:
        warnings.append(f"Left out the rows of: {', '.join(others)}.")
    joined = recordings[0]
    if len(recordings) > 1:
        waveforms = [
            Waveform(name, lead, recording.fs, "mV")
            for recording in recordings
            for name, lead in zip(recording.leads, recording.signal, strict=True)
        ]
        joined = join_waveforms(path, waveforms, options, warnings, joined.date)
        warnings = list(joined.warnings)
    return replace(joined, warnings=tuple(warnings), other_channels=joined.other_channels + others)
