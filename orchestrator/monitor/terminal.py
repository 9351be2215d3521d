"""Printing to a terminal or a pipe that may close at any moment."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import IO, Any, cast

from workers.errors import UserError, describe_os_error

_NOBODY_LISTENS = (errno.EPIPE, errno.EIO)  # as after `| head`, and in a closed terminal


class ForgivingStream:
    """Stands for standard output or error. After a failed write, it discards what it is given."""

    def __init__(self, stream: IO[str]) -> None:
        self.error: OSError | None = None
        self._stream = stream

    def write(self, text: str) -> int:
        with self._forgive():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._forgive():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _forgive(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error
            # Python flushes the stream once more as it exits.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def forgive_closed_output() -> Iterator[ForgivingStream]:
    """Yield standard output. Inside the block no printing fails, so the work is always saved."""
    output, errors = ForgivingStream(sys.stdout), ForgivingStream(sys.stderr)
    with redirect_stdout(cast(IO[str], output)), redirect_stderr(cast(IO[str], errors)):
        yield output
    if output.error and output.error.errno not in _NOBODY_LISTENS:
        raise UserError(describe_os_error("write to standard output", output.error))
