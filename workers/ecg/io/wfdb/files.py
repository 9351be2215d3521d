"""WFDB's binary files, decoded by `plain` where it can, and else by the wfdb package.

The package misreads headers that are not ASCII or are damaged, and treats some characters of a path as
patterns. So it is shown links to the files in a temporary folder, beside a header that we write.
"""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from workers.ecg.blocks import BLOCK
from workers.ecg.io.wfdb.header import WfdbHeader
from workers.ecg.io.wfdb.plain import is_plain, read_frames
from workers.ecg.limits import check_size
from workers.errors import UserError

# Bytes per three samples (none if compressed), and bits per sample, whose lowest value marks a missing one.
_FORMATS = {
    8: (3, 32),
    16: (6, 16),
    24: (9, 24),
    32: (12, 32),
    61: (6, 16),
    80: (3, 8),
    160: (6, 16),
    212: (4.5, 12),
    310: (4, 10),
    311: (4, 10),
    508: (0, 8),
    516: (0, 16),
    524: (0, 24),
}
_DIFFERENCES = 8  # This format stores differences, so it can be read only from its start.
_BIG_ENDIAN = 61


def find_missing(values: np.ndarray, sample_format: int) -> np.ndarray:
    return values == _missing_value(sample_format)


def _missing_value(sample_format: int) -> int:
    return -(1 << (_FORMATS[sample_format][1] - 1))


def count_frames(header: WfdbHeader, rows: list[int]) -> int:
    """Return the length of a one-segment record, having checked that these channels' files hold it."""
    held = []
    for name in dict.fromkeys(header.channels[row].file for row in rows):
        channels = [channel for channel in header.channels if channel.file == name]
        if unknown := [channel.format for channel in channels if channel.format not in _FORMATS]:
            raise UserError(f"{header.path} names the format {unknown[0]}, which WFDB does not define.")
        size = check_size(header.path.parent / name) - channels[0].offset
        if bytes_per_three := _FORMATS[channels[0].format][0]:
            held.append(
                max(0, int(3 * size // (bytes_per_three * sum(channel.per_frame for channel in channels))))
            )
            if held[-1] < (header.frames or 0):
                raise UserError(
                    f"{header.path} claims {header.frames:,} samples, but {name} holds {held[-1]:,}. "
                    "Copy the file again, or correct the header."
                )
        elif header.frames:
            next(iter_frames(header, rows, header.frames, first=header.frames - 1))
    return header.frames or min(held, default=0)


def iter_frames(
    header: WfdbHeader, rows: list[int], frames: int, first: int = 0
) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Yield the first frame of each block, and the converter's values of these channels."""
    files: dict[str, list[int]] = {header.channels[row].file: [] for row in rows}
    for row, channel in enumerate(header.channels):
        files.get(channel.file, []).append(row)
    channels = {name: [header.channels[row] for row in held] for name, held in files.items()}
    if not all(map(is_plain, channels.values())):
        yield from iter_frames_by_package(header, rows, frames, first)
        return
    step = _count_block_frames(header)
    for start in range(first, frames, step):
        values: dict[int, np.ndarray] = {}
        for name, held in files.items():
            block = read_frames(header.path.parent / name, channels[name], start, min(start + step, frames))
            values.update(zip(held, block, strict=True))
        yield start, [values[row] for row in rows]


def _count_block_frames(header: WfdbHeader) -> int:
    return max(1, 2 * BLOCK // sum(channel.per_frame for channel in header.channels))


def iter_frames_by_package(
    header: WfdbHeader, rows: list[int], frames: int, first: int = 0
) -> Iterator[tuple[int, list[np.ndarray]]]:
    """The same for every format, and the yardstick for `plain`."""
    import wfdb  # This takes a second, which the common formats need not wait for.

    files = list(dict.fromkeys(channel.file for channel in header.channels))
    lines = [f"record {len(header.channels)} 1 {frames}"] + [
        f"{files.index(c.file)}.dat {c.format}x{c.per_frame}:{c.skew}+{c.offset} 1 0 0 {c.first_value}"
        for c in header.channels
    ]
    step = _count_block_frames(header)
    if any(header.channels[row].format == _DIFFERENCES for row in rows):
        step = max(1, frames)
    # The package fails on big-endian samples unless it scales them. With a gain of 1 that changes no value.
    as_floats = any(header.channels[row].format == _BIG_ENDIAN for row in rows)
    with _link_into_folder(
        {f"{n}.dat": header.path.parent / name for n, name in enumerate(files)}, header.path
    ) as record:
        record.with_suffix(".hea").write_text("\n".join(lines))
        for start in range(first, frames, step):
            stop = min(start + step, frames)
            part = wfdb.rdrecord(str(record), start, stop, rows, physical=as_floats, smooth_frames=False)
            if as_floats:
                pairs = zip(part.e_p_signal, (header.channels[row].format for row in rows), strict=True)
                yield start, [np.nan_to_num(values, nan=_missing_value(code)) for values, code in pairs]
            else:
                yield start, part.e_d_signal


@contextmanager
def _link_into_folder(files: dict[str, Path], where: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        for name, target in files.items():
            try:
                Path(folder, name).symlink_to(target.absolute())
            except OSError:  # Windows lets few users make links
                shutil.copyfile(target, Path(folder, name))
        try:
            yield Path(folder, "record")
        except Exception as error:  # the package raises plain Exception, among others
            raise UserError(f"{where} cannot be decoded ({error}). Copy the record again.") from error
