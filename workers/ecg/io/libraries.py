"""Guards around the libraries that decode other people's formats."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from workers.ecg.limits import MAX_ARRAY_BYTES, check_size, check_unpacked
from workers.errors import UserError

_CHUNK_BYTES = 2**14  # Deflate unpacks this to 16 MiB at most.


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into one message, and silence its warnings."""
    with warnings.catch_warnings(action="ignore"):
        try:
            yield
        except UserError:
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise UserError(f"{path} is damaged, or is not {kind} ({cause}). Export it again.") from error


def check_zip(path: Path) -> dict[str, int]:
    """Refuse a ZIP archive that unpacks past the limits, and return the unpacked size of each member."""
    size = check_size(path, MAX_ARRAY_BYTES)
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    # Python stops at the size that a member claims, but only while it unpacks these two methods.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("it is packed by an unusual method")
    check_unpacked(path, sum(member.file_size for member in members), size)
    return {member.filename: member.file_size for member in members}


def inflate(packed: memoryview, path: Path, before: int = 0, window: int = zlib.MAX_WBITS) -> bytearray:
    """Unpack a zlib stream within the limits. `before` bytes of this file are unpacked already."""
    size = path.stat().st_size
    unpacker, unpacked = zlib.decompressobj(window), bytearray()
    for start in range(0, len(packed), _CHUNK_BYTES):
        unpacked += unpacker.decompress(packed[start : start + _CHUNK_BYTES])
        check_unpacked(path, len(unpacked), start + _CHUNK_BYTES)
        check_unpacked(path, before + len(unpacked), size)
        if unpacker.eof:
            break
    return unpacked
