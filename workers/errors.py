"""Errors that are the user's to fix."""

import difflib
from collections.abc import Iterable


class UserError(Exception):
    """Bad input. The message names the cause and the fix; the command line prints it and exits 2."""


class NotEnoughData(UserError):
    """The data cannot supply what a configuration asks for. A grid names such a cell and skips it."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that names the nearest valid name, or lists them all if none is near."""
    names = sorted(valid)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Valid names: {', '.join(names)}."
