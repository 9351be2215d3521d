"""Names of files and folders as text that can be stored and shown."""

import os
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from workers.errors import UserError

_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # This is how Python holds a byte of a name that is not UTF-8.


def spell_name(text: str) -> str:
    """Read the bytes of a name that are not UTF-8 as Latin-1, which old archives and shares leave behind."""
    return _STRAY_BYTE.sub(lambda match: chr(ord(match[0]) - 0xDC00), text)


def spell_path(path: Path) -> str:
    """Return an absolute path as text from which `find_path` gets it back."""
    text = spell_name(str(path))
    if text != str(path) and path.exists() and find_path(text) != path:
        raise UserError(f"There are two paths {text}, and the one that is named is not in UTF-8. Rename it.")
    return text


def find_path(text: str) -> Path:
    """Return the path, with each name that exists only in Latin-1 as it is on the disk."""
    if text.isascii():
        return Path(text)
    path = Path()
    for name in Path(text).parts:
        path /= name
        with suppress(ValueError):  # The name has no form in Latin-1.
            old = path.with_name(os.fsdecode(name.encode("latin-1")))
            if not os.path.lexists(path) and os.path.lexists(old):
                path = old
    return path


def fold_name(name: str) -> str:
    """Return what a name has in common with its other spellings: ann for Ann, and 7 for 007 or 7.0."""
    name = unicodedata.normalize("NFKC", spell_name(name)).casefold()
    number = re.fullmatch(r"0*([0-9]+)(?:[.,]0+)?", name)
    return number[1] if number else name


def list_some(names: list[str], shown: int = 5) -> str:
    more = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + more
