"""Errors that are the user's to fix."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class UserError(Exception):
    """Bad input. The message names the cause and the fix; the command line prints it and exits 2."""


class NotEnoughData(UserError):
    """The data cannot supply what a configuration asks for. A grid names such a cell and skips it."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that names the nearest valid name, or lists them all if none is near."""
    names = sorted(valid)
    nearest = difflib.get_close_matches(name, names, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Valid names: {', '.join(names)}."


def check_format_version(what: object, version: int, newest: int) -> None:
    """Refuse stored data that a later release wrote. `what` names the data, and begins the message."""
    if version > newest:
        raise UserError(
            f"{what} has format version {version}; this release reads up to {newest}. Upgrade ecgswarm."
        )


def describe_os_error(action: str, error: OSError) -> str:
    """A sentence such as "Cannot read a.csv: Permission denied.", for the action "read a.csv"."""
    return f"Cannot {action}: {error.strerror or error}."


@contextmanager
def explain_os_errors(action: str) -> Iterator[None]:
    """Turn an OSError inside the block into a UserError that names the action, such as "read a.csv"."""
    try:
        yield
    except OSError as error:
        raise UserError(describe_os_error(action, error)) from error
