"""Checksums, by which stored data that has changed is told from whole data.

CRC-32 finds every flipped bit and every short burst, and costs less than reading the bytes does. It is no
defence against someone who changes data on purpose.
"""

import json
import zlib
from typing import Any

_KEY = "checksum"
_OPENING = '{{"checksum": "{:08x}", '
_OPENING_LENGTH = len(_OPENING.format(0))


def seal_json(content: dict[str, Any], indent: int | None = None) -> bytes:
    """Return a mapping that is not empty as JSON, whose first key holds the checksum of all that follows."""
    rest = json.dumps(content, indent=indent).removeprefix("{").encode()
    return _OPENING.format(zlib.crc32(rest)).encode() + rest


def unseal_json(stored: bytes) -> dict[str, Any]:
    """Undo `seal_json`, or raise ValueError. JSON without a checksum, as earlier releases wrote, passes."""
    try:
        content = json.loads(stored)
    except (ValueError, RecursionError):
        raise ValueError("is not JSON" if stored else "is empty") from None
    if not isinstance(content, dict):
        raise ValueError("is not a JSON object")
    stated = content.pop(_KEY, None)
    if stated is not None and stated != f"{zlib.crc32(memoryview(stored)[_OPENING_LENGTH:]):08x}":
        version = content.get("version")
        raise ChecksumError(version if isinstance(version, int) else 0)
    return content


class ChecksumError(ValueError):
    def __init__(self, version: int) -> None:
        super().__init__("fails its checksum")
        self.version = version  # The format version that the content claims, or 0.


def describe_fault(error: Exception, newest: int) -> str:
    """Say what is wrong with a JSON file, after its name. `newest` is the version that this release reads."""
    if isinstance(error, ChecksumError) and error.version > newest:
        return f"{error}, and claims the format version {error.version}. Upgrade ecgswarm if that is true"
    return str(error) if type(error) in (ValueError, ChecksumError) else "lacks a part"
