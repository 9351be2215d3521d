"""A plug-in that calls `sys.exit` has failed, whatever status it gives. It must not end its caller."""

import signal
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from workers.errors import UserError
from workers.plugins.code_hash import is_users_module


@contextmanager
def forbid_exit(what: str = "A plug-in") -> Iterator[None]:
    """Turn a call of `sys.exit` inside the block into a UserError. It serves as a decorator too."""
    try:
        yield
    except SystemExit as error:
        if _is_order_to_stop(error):
            raise
        call = f"sys.exit({'' if error.code is None else repr(error.code)})"
        raise UserError(
            f"{what} failed{locate_in_users_code(error)}: it called {call}. "
            "A plug-in must return, or raise an error."
        ) from error


def locate_in_users_code(error: BaseException) -> str:
    """The user's last line before an error, such as " at line 7 of parts.py", or "" if there is none."""
    places = [
        f" at line {line} of {Path(frame.f_code.co_filename).name}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if is_users_module(frame.f_globals.get("__name__"))
    ]
    return places[-1] if places else ""


def _is_order_to_stop(error: SystemExit) -> bool:
    """Whether Ray or a signal's handler is ending this process, which may happen on any line of a plug-in."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    handlers = {getattr(signal.getsignal(number), "__code__", None) for number in signal.valid_signals()}
    package = str(frames[-1].f_globals.get("__name__")).partition(".")[0]
    return package == "ray" or any(frame.f_code in handlers for frame in frames)
