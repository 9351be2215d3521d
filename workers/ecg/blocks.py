"""Working through signals of any length in a fixed amount of memory."""

import errno
import hashlib
import mmap
import shutil
import tempfile
from collections.abc import Iterator

import numpy as np

from workers.errors import UserError

BLOCK = 2**19  # samples
_SPILL_BYTES = 32 * 2**20


class _Spill(mmap.mmap):
    """A map that `allocate` made. Only of these do we know that dropping pages loses nothing."""


def allocate(leads: int, samples: int) -> np.ndarray:
    """Return a float32 array of NaN. A large one lives in a temporary file that has no name."""
    size = 4 * leads * samples
    if size <= _SPILL_BYTES:
        return np.full((leads, samples), np.nan, np.float32)
    folder = tempfile.gettempdir()
    if shutil.disk_usage(folder).free < size:
        raise UserError(
            f"A long recording needs {size >> 20:,} MiB in {folder}. Free some, or point TMPDIR elsewhere."
        ) from OSError(
            errno.ENOSPC, "No room"
        )  # This cause tells callers that the recording is not at fault.
    missing = np.full(BLOCK, np.nan, np.float32).tobytes()
    with tempfile.TemporaryFile() as file:
        for start in range(0, size, len(missing)):
            file.write(missing[: size - start])
        file.flush()
        return np.ndarray((leads, samples), np.float32, _Spill(file.fileno(), size))


def release(signal: np.ndarray) -> None:
    """Let the pages of an array from `allocate`, or of a view of one, leave memory. Its values stay."""
    owner: object = signal
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, _Spill) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)


def iter_blocks(signal: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the first sample and a view of each block of one lead."""
    for start in range(0, len(signal), BLOCK):
        yield start, signal[start : start + BLOCK]
        release(signal)


def digest_signal(signal: np.ndarray) -> bytes:
    """Return a digest of one lead in mV that is the same whichever format held it, to the microvolt."""
    digest = hashlib.sha256()
    for _, block in iter_blocks(signal):
        # The offset keeps the rounding edge away from the half microvolts that usual gains produce.
        microvolts = np.floor(block.astype(np.float64) * 1000 + 0.4871)
        microvolts[~np.isfinite(microvolts)] = np.inf
        digest.update(microvolts.tobytes())
    return digest.digest()
