"""What a saved model of any kind offers to `ecgswarm predict`."""

import csv
import io
import math
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from workers.ecg.recording import Recording

_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Answer:
    """What a model makes of one recording."""

    summary: dict[str, Any]  # A few numbers and words: the recording's row in the table, and in the JSON.
    details: dict[str, Any] = field(default_factory=dict)  # Further keys of the JSON, such as a list.
    text: str = ""  # Further lines for people, which are shown if there is only one recording.
    files: Mapping[str, bytes] = field(default_factory=dict)  # By the end of the name, such as "beats.csv".
    warnings: Sequence[str] = ()


class Answering(Protocol):
    def answer(
        self, recording: Recording | str | Path, *, fs: float | None = None, lead: str | None = None
    ) -> Answer:
        """Read a recording and apply the model, or raise UserError. Write no file."""


def format_csv(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    """Return UTF-8. None and NaN become empty cells."""
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(map(_format_cell, row) for row in (header, *rows))
    return file.getvalue().encode(errors="backslashreplace")


def _format_cell(cell: Any) -> Any:
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else round(float(cell), 4)
    # The apostrophe keeps a spreadsheet from running a user's text as a formula.
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell


def format_marks(
    samples: np.ndarray, symbols: Sequence[str], fs: float | None, notes: Sequence[str] | None = None
) -> bytes:
    """Return a WFDB annotation file. A change of rhythm is the symbol "+" with a note such as "(AFIB"."""
    import wfdb

    if not len(samples):
        return bytes(2)  # wfdb refuses to write a file without marks, which is its end mark alone.
    with tempfile.TemporaryDirectory() as folder:
        options = {"aux_note": None if notes is None else list(notes), "fs": fs, "write_dir": folder}
        wfdb.wrann("marks", "ann", np.asarray(samples, np.int64), list(symbols), **options)
        return (Path(folder) / "marks.ann").read_bytes()
