"""Handing freed memory back to the system, so that a long-lived process does not stay at its peak."""

import ctypes
from contextlib import suppress


def return_free_memory() -> None:
    """The GNU C library keeps freed blocks for later use. With any other library this does nothing."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
