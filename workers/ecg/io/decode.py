"""Text as editors, spreadsheets and devices save it."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from workers.ecg.io.code_pages import WESTERN, guess_code_page
from workers.ecg.limits import MAX_FILE_BYTES, MAX_LINE_CHARACTERS, check_size, check_unpacked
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
_EXPORT = "Export the recording as EDF, WFDB or CSV."
_GZIP = b"\x1f\x8b\x08"
_GZIP_ERRORS = (gzip.BadGzipFile, EOFError, zlib.error)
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


def is_unicode(raw: bytes) -> bool:
    """Whether a whole file is in a Unicode encoding, perhaps with a few lines added in another."""
    if detect_encoding(raw) != WESTERN:
        return True
    lines = [line for line in raw[: 2**22].splitlines() if not line.isascii()]
    return sum("\ufffd" not in line.decode(errors="replace") for line in lines) > len(lines) / 2


def find_code_page(start: bytes) -> str | None:
    """Return the likeliest legacy code page of text that starts with these bytes, or None for Unicode."""
    return None if is_unicode(start) else guess_code_page(start)


def decode_text(raw: bytes, where: str, code_page: str | None = None) -> str:
    """Return the text without a byte-order mark, its lines ending in LF. `where` names it in errors."""
    try:
        text = raw.decode(*_choose_codec(raw)) if code_page in (None, WESTERN) else raw.decode(str(code_page))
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


def strip_suffix(path: Path) -> Path:
    """Return the path without its suffix, which is both of them in "a.csv.gz"."""
    bare = path.with_suffix("")
    return bare.with_suffix("") if path.suffix.lower() == ".gz" and bare.suffix[1:].isalpha() else bare


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_GZIP)) == _GZIP


def _open_unpacked(path: Path) -> IO[bytes]:
    return cast(IO[bytes], gzip.open(path)) if _is_gzip(path) else path.open("rb")


def _check_gzip(path: Path, limit: int) -> None:
    """Unpack a gzip file once without keeping anything, so that one past a limit is refused at once."""
    with path.open("rb") as packed, gzip.open(packed) as file:
        try:
            while file.read(2**20):
                check_unpacked(path, file.tell(), packed.tell(), limit)
        except _GZIP_ERRORS as error:
            raise UserError(f"{path} is a damaged gzip file ({error}). Copy it again.") from error


def read_start(path: Path) -> str:
    """Return the first few lines of a file, to tell its kind; "" if it is not readable text.

    The last line is whole, unless it is very long.
    """
    try:
        check_size(path)
        with _open_unpacked(path) as file:
            raw = file.read(_START_BYTES)
    except (UserError, OSError, *_GZIP_ERRORS):
        return ""
    text = raw.decode(find_code_page(raw) or detect_encoding(raw), "replace")
    if _BINARY.search(text):
        return ""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    whole, _, cut = text.rpartition("\n")
    return text if len(raw) < _START_BYTES or len(cut) > len(text) / 4 else whole


def iter_lines(
    path: Path, limit: int = MAX_FILE_BYTES, longest: int = MAX_LINE_CHARACTERS
) -> Iterator[list[str]]:
    """Yield the lines of a plain or gzipped file, without their ends, about a million characters at a time.

    `limit` is in unpacked bytes, and `longest` in characters a line.
    """
    check_size(path, limit)
    if _is_gzip(path):
        _check_gzip(path, limit)
    with _open_unpacked(path) as packed:
        start = packed.read(_START_BYTES)
    code_page = find_code_page(start)
    encoding, errors = _choose_codec(start) if code_page in (None, WESTERN) else (str(code_page), "replace")
    advice = "Unpack it first: only text is read through gzip." if _is_gzip(path) else _EXPORT
    binary = UserError(f"{path} holds binary data in a format that is not known. {advice}")
    if _BINARY.search(start.decode(encoding, "replace")):
        raise binary
    rest = ""
    with io.TextIOWrapper(_open_unpacked(path), encoding, errors) as file:
        while text := _read_block(file, path):
            if "\0" in text:
                raise binary
            *lines, rest = (rest + text).lstrip("\ufeff").rstrip("\x1a").split("\n")
            if max(map(len, [rest, *lines])) > longest:
                raise UserError(
                    f"{path} has a line of over {longest:,} characters, which is the limit. "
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
