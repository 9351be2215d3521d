"""What commands print. Results go to standard output; progress, notes and errors to standard error.

Text is printed as it is: never read as markup, with control characters made visible and secrets masked.
"""

import json
import math
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any

from orchestrator.common.redaction import redact

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SECONDS_BETWEEN_LINES = 10


def clean(text: str) -> str:
    """Make a text safe for a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], redact(text))


def _write(text: str, stream: IO[str]) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(clean(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def say(text: str = "") -> None:
    """Print a part of the result, for people."""
    _write(text, sys.stdout)


def note(text: str) -> None:
    _write(text, sys.stderr)


def warn(text: str) -> None:
    note(f"Warning: {text}")


def fail(text: str) -> None:
    note(f"Error: {text}")


def to_plain(value: Any) -> Any:
    """Convert to JSON's types. NaN and infinity become None."""
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return to_plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def print_json(document: Any) -> None:
    """Print the one JSON document of a command that was given --json."""
    print(json.dumps(to_plain(document), indent=2, allow_nan=False), flush=True)


def format_value(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def format_table(rows: Iterable[Sequence[object]], header: Sequence[str] = (), indent: str = "  ") -> str:
    """Lay rows out in aligned columns. Nothing is cut off or wrapped."""
    from rich.cells import cell_len

    cells = [
        [" ".join(clean(format_value(cell)).splitlines()) for cell in row]
        for row in ([header, *rows] if header else rows)
    ]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    padded = (
        "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        for row in cells
    )
    return "\n".join(f"{indent}{line}".rstrip() for line in padded)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[..., None]]:
    """Yield `update(done, total, detail="")`, which draws a bar, or off a terminal prints lines."""
    if not sys.stderr.isatty():
        yield _line_printer(label)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[detail]}", markup=False),
        console=Console(file=sys.stderr, markup=False, highlight=False, emoji=False, soft_wrap=True),
        redirect_stdout=False,
        refresh_per_second=2,
    )
    task = bar.add_task(clean(label), total=None, detail="")

    def update(done: int, total: int | None, detail: str = "") -> None:
        bar.update(task, completed=done, total=total, detail=clean(detail))
        bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


def _line_printer(label: str) -> Callable[..., None]:
    last = time.monotonic()
    shown: tuple[int, str] | None = None

    def update(done: int, total: int | None, detail: str = "") -> None:
        nonlocal last, shown
        due = time.monotonic() - last >= _SECONDS_BETWEEN_LINES or done == total or detail
        if due and shown != (done, detail):
            last, shown = time.monotonic(), (done, detail)
            note(f"{label} {done}/{'?' if total is None else total}  {detail}".rstrip())

    return update
