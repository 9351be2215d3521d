"""Text as editors, spreadsheets and devices save it."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from workers.ecg.limits import MAX_LINE_CHARACTERS, check_size
from workers.errors import UserError, explain_os_errors

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_NOT_TEXT = "is not text in UTF-8, UTF-16 or Windows-1252. Save it as plain text in UTF-8."
_START_BYTES = 2**14
_BLOCK_CHARACTERS = 2**20


def _decode_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError) or error.encoding != "utf-8":
        raise error
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error("ecgswarm-cp1252", _decode_stray_bytes)


def _choose_codec(start: bytes) -> tuple[str, str]:
    """Read Windows-1252 as UTF-8 with stray bytes, so that a file edited in both reads right throughout."""
    return detect_encoding(start).replace("cp1252", "utf-8"), "ecgswarm-cp1252"


def detect_encoding(start: bytes) -> str:
    """Name the codec of text that starts with these bytes, which may end within a character.

    A byte-order mark decides. Without one: UTF-16 if every other byte is zero, UTF-8 if valid, else
    Windows-1252.
    """
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:4096:2], start[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode_text(raw: bytes, where: str) -> str:
    """Return the text without a byte-order mark, its lines ending in LF. `where` names it in errors."""
    try:
        text = raw.decode(*_choose_codec(raw))
    except UnicodeError as error:
        raise UserError(f"{where} {_NOT_TEXT}") from error
    if _BINARY.search(text):
        raise UserError(f"{where} holds binary data, not text. Save it as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path, limit: int) -> str:
    """Read and decode a whole file of at most `limit` bytes."""
    with explain_os_errors(f"read {path}"):
        check_size(path, limit)
        return decode_text(path.read_bytes(), str(path))


def read_start(path: Path) -> str:
    """Return the first few whole lines of a file, to tell its kind; "" if it is not readable text."""
    try:
        check_size(path)
        with path.open("rb") as file:
            raw = file.read(_START_BYTES)
    except (UserError, OSError):
        return ""
    text = raw.decode(detect_encoding(raw), "replace").replace("\r\n", "\n").replace("\r", "\n")
    if _BINARY.search(text):
        return ""
    return text if len(raw) < _START_BYTES else text.rpartition("\n")[0]


def iter_lines(path: Path) -> Iterator[list[str]]:
    """Yield the lines of a file of any size, without their ends, about a million characters at a time."""
    check_size(path)
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    encoding, errors = _choose_codec(start)
    binary = UserError(f"{path} holds binary data. Recordings can be WFDB, EDF, BDF or plain text.")
    if _BINARY.search(start.decode(encoding, "replace")):
        raise binary
    rest = ""
    with path.open(encoding=encoding, errors=errors) as file:
        while text := _read_block(file, path):
            if "\0" in text:
                raise binary
            *lines, rest = (rest + text).lstrip("\ufeff").rstrip("\x1a").split("\n")
            if max(map(len, [rest, *lines])) > MAX_LINE_CHARACTERS:
                raise UserError(
                    f"{path} has a line of over {MAX_LINE_CHARACTERS:,} characters, which is the limit. "
                    "Give each sample a row and each lead a column."
                )
            if len(text) < _BLOCK_CHARACTERS:
                lines, rest = [*lines, rest], ""
            yield lines
    if rest:
        yield [rest]


def _read_block(file: IO[str], path: Path) -> str:
    try:
        return file.read(_BLOCK_CHARACTERS)
    except UnicodeError as error:
        raise UserError(f"{path} {_NOT_TEXT}") from error
