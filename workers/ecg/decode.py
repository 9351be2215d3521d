"""Text as editors, spreadsheets and devices save it."""

import codecs
import re
from pathlib import Path

from workers.ecg.limits import check_size
from workers.errors import UserError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_START_BYTES = 2**14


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
    advice = "Save it as plain text in UTF-8."
    try:
        text = raw.decode(detect_encoding(raw + b"\n"))
    except UnicodeDecodeError as error:
        raise UserError(
            f"{where} is not text in UTF-8, UTF-16 or Windows-1252 (see byte {error.start}). {advice}"
        ) from error
    if _BINARY.search(text):
        raise UserError(f"{where} holds binary data, not text. {advice}")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path, limit: int) -> str:
    """Read and decode a whole file of at most `limit` bytes."""
    try:
        check_size(path, limit)
        return decode_text(path.read_bytes(), str(path))
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror or error}.") from error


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
