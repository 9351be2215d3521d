"""The common sample formats, decoded with NumPy. The wfdb package spends longer on a header alone."""

from pathlib import Path

import numpy as np

from workers.ecg.io.wfdb.header import Channel
from workers.errors import UserError

# The type of a stored sample, and what is added to each to make it unsigned.
_WHOLE_BYTES = {16: ("<i2", 0), 32: ("<i4", 0), 61: (">i2", 0), 80: ("u1", 2**7), 160: ("<u2", 2**15)}
_PACKED = 212  # Two samples of 12 bits share three bytes.


def is_plain(channels: list[Channel]) -> bool:
    """Whether `read_frames` can read a file that holds these channels."""
    formats = {channel.format for channel in channels}
    is_known = len(formats) == 1 and formats <= {*_WHOLE_BYTES, _PACKED}
    return is_known and not any(channel.skew for channel in channels)


def read_frames(path: Path, channels: list[Channel], start: int, stop: int) -> list[np.ndarray]:
    """Return the converter's values of each channel of a file, from frame `start` up to `stop`."""
    width = sum(channel.per_frame for channel in channels)
    first, count = start * width, (stop - start) * width
    if channels[0].format == _PACKED:
        samples = _read_packed(path, channels[0].offset, first, count)
    else:
        code, zero = _WHOLE_BYTES[channels[0].format]
        size = np.dtype(code).itemsize
        stored = _read_bytes(path, channels[0].offset + first * size, count * size)
        samples = np.frombuffer(stored, code)
        samples = samples.astype(np.int32) - zero if zero else samples
    frames = samples.reshape(-1, width)
    values, column = [], 0
    for channel in channels:
        values.append(frames[:, column : column + channel.per_frame].reshape(-1))
        column += channel.per_frame
    return values


def _read_packed(path: Path, offset: int, first: int, count: int) -> np.ndarray:
    skipped = first % 2
    total = skipped + count
    stored = _read_bytes(path, offset + 3 * (first // 2), (3 * total + 1) // 2)
    triples = np.frombuffer(stored + bytes(total % 2), np.uint8).reshape(-1, 3).astype(np.int16)
    pairs = np.empty((len(triples), 2), np.int16)
    pairs[:, 0] = triples[:, 0] | (triples[:, 1] & 0x0F) << 8
    pairs[:, 1] = triples[:, 2] | (triples[:, 1] & 0xF0) << 4
    unsigned = pairs.reshape(-1)[skipped:total]
    signed: np.ndarray = (unsigned ^ 0x800) - 0x800
    return signed


def _read_bytes(path: Path, offset: int, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        stored = file.read(size)
    if len(stored) < size:
        raise UserError(f"{path} ends before the samples that its header claims. Copy it again.")
    return stored
