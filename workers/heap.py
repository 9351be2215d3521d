"""Handing freed memory back to the system, and keeping the garbage collector from wasting time."""

import atexit
import ctypes
import gc
from contextlib import suppress

_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # Python's own 700 makes loading a large library a quarter slower.


def return_free_memory() -> None:
    """The GNU C library keeps freed blocks for later use. With any other library this does nothing."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def collect_garbage_rarely() -> None:
    """For a process that is ours alone. Most of its objects belong to libraries, and stay to its end."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Otherwise Python walks through all of them several times as it exits.
