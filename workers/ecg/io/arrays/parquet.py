"""Parquet tables, decoded by PyArrow. A table is read as the text that it would export to."""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from workers.ecg.io.libraries import decoding
from workers.ecg.io.not_ecg import describe_several_recordings, describe_too_wide
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.text.read import read_lines
from workers.ecg.io.text.transposed import FEWEST_SAMPLES
from workers.ecg.leads import names_ecg
from workers.ecg.limits import MAX_ARRAY_BYTES, MAX_TEXT_COLUMNS, check_size, check_unpacked
from workers.ecg.recording import Recording

_BLOCK_ROWS = 2**15
_LONGEST_CELL = 100  # characters
_WHOSE = re.compile(
    r"(?:subject|patient|person|participant|record(?:ing)?|study|exam|ecg)[ _]?(?:id)?|name|day", re.I
)
_BREAKS = r'[\s"]+'  # what may not stand in a cell of the text


def read_parquet(path: Path, options: ReadOptions) -> Recording:
    def iter_blocks() -> Iterator[list[str]]:
        blocks = _iter_blocks(path)
        while True:
            with decoding(path, "Parquet"):
                block = next(blocks, None)
            if block is None:
                return
            yield block

    return read_lines(path, iter_blocks, options, [])


def _iter_blocks(path: Path) -> Iterator[list[str]]:
    from pyarrow import parquet

    size = check_size(path, MAX_ARRAY_BYTES)
    with path.open("rb") as file:
        metadata = parquet.read_metadata(file)
        _check_claims(path, metadata, size)
        # As a dictionary, a long text that many rows share is held once.
        leaves = [metadata.schema.column(index) for index in range(metadata.num_columns)]
        texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
        table = parquet.ParquetFile(file, metadata=metadata, read_dictionary=texts)
        above = _list_facts(table.schema_arrow.metadata or {})
        has_headings = False
        for batch in table.iter_batches(_BLOCK_ROWS, use_threads=False):
            _refuse_several_recordings(path, batch)
            columns = _simplify_columns(batch)
            if not has_headings:
                above.append("\t".join(re.sub(_BREAKS, " ", name) for name in columns))
                has_headings = True
            for lines in _spell_rows(columns):
                yield above + lines
                above = []


def _check_claims(path: Path, metadata: Any, size: int) -> None:
    if metadata.num_columns > MAX_TEXT_COLUMNS:
        raise describe_too_wide(path, metadata.num_columns)
    unpacked = 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for index in range(group.num_columns):
            chunk, width = group.column(index), max(metadata.schema.column(index).length, 8)
            unpacked += max(chunk.total_uncompressed_size, width * max(chunk.num_values, group.num_rows))
    check_unpacked(path, unpacked, size)


def _list_facts(metadata: dict[bytes, bytes]) -> list[str]:
    """Return the table's metadata and a DataFrame's `attrs` as comment lines, such as "# fs: 500"."""
    facts = {key.decode(errors="replace"): value.decode(errors="replace") for key, value in metadata.items()}
    facts |= json.loads(facts.get("PANDAS_ATTRS", "{}"))
    lines = (" ".join(f"# {key}: {value}".split()) for key, value in facts.items())
    return [line for line in lines if len(line) < _LONGEST_CELL and "{" not in line][:100]


def _is_list(kind: Any) -> bool:
    from pyarrow import types

    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def _refuse_several_recordings(path: Path, batch: Any) -> None:
    """Rows with long lists of samples are packets of one recording only if they agree on whose they are."""
    lengths = [len(column.flatten()) for column in batch.columns if _is_list(column.type)]
    if max(lengths, default=0) < FEWEST_SAMPLES * batch.num_rows:
        return
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if _WHOSE.fullmatch(name) and not _is_list(column.type):
            values = column.unique()
            if len(values) > 1 and not names_ecg(str(values[0])[:_LONGEST_CELL]):
                raise describe_several_recordings(path, len(values), f"they differ in '{name}'")


def _simplify_columns(batch: Any) -> dict[str, Any]:
    """Return the columns of numbers, times and words. A list of samples becomes a row for each."""
    import pyarrow as pa
    from pyarrow import compute, types

    lists = [column for column in batch.columns if _is_list(column.type)]
    longest = max(lists, key=lambda column: len(column.flatten()), default=None)
    columns = {}
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if _is_list(column.type):
            if longest is None or not column.value_lengths().equals(longest.value_lengths()):
                continue
            column = column.flatten()
        elif longest is not None:
            column = column.take(compute.list_parent_indices(longest))
        if types.is_dictionary(column.type) and "string" in str(column.type.value_type):
            words = compute.utf8_slice_codeunits(column.dictionary, 0, _LONGEST_CELL)
            columns[name] = compute.replace_substring_regex(words, _BREAKS, " ").take(column.indices)
        elif types.is_duration(column.type):
            columns[f"{name} [{column.type.unit}]"] = column.cast(pa.int64())
        elif types.is_floating(column.type):
            columns[name] = column.cast(pa.float32()) if types.is_float16(column.type) else column
        elif types.is_integer(column.type) or types.is_decimal(column.type) or types.is_temporal(column.type):
            columns[name] = column
    if not columns:
        raise ValueError("it has no column of numbers")
    return columns


def _spell_rows(columns: dict[str, Any]) -> Iterator[list[str]]:
    import pyarrow as pa
    from pyarrow import csv

    style = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    for batch in pa.table(columns).to_batches(_BLOCK_ROWS):
        text = io.BytesIO()
        csv.write_csv(batch, text, style)
        # With one column, an empty line would be passed over, so a missing sample is spelled out.
        yield [line or "NaN" for line in text.getvalue().decode().split("\n")[:-1]]
