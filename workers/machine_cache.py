"""Files that are slow to make and the same for every home, such as compiled kernels.

They can be deleted at any time, so no fault of the disk is an error here. Each file begins with a checksum
of the rest.
"""

import hashlib
import os
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def list_folders(kind: str) -> list[Path]:
    """Where files of this kind may lie, the preferred place first."""
    beside_the_code = Path(__file__).parent / "__pycache__" / kind
    try:
        users_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    except RuntimeError:  # A container's user may have no home.
        return [beside_the_code]
    return [users_cache / "ecgswarm" / kind, beside_the_code]


def read_first(paths: Sequence[Path]) -> bytes | None:
    """The content of the first of these files that is whole, if any is."""
    for path in paths:
        with suppress(OSError):
            stored = path.read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                return content
    return None


def write_first(paths: Sequence[Path], content: bytes) -> None:
    """Write the first of these files that can be written, if any can."""
    for path in paths:
        draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(path)
                return
            finally:
                draft.unlink(missing_ok=True)
