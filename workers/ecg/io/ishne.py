"""ISHNE 1.0, the Holter format: a header of 522 bytes, a block of free text, and 16-bit samples in turn."""

import binascii
import datetime
import struct
from pathlib import Path
from typing import IO

import numpy as np

from workers.ecg.blocks import BLOCK, allocate, release
from workers.ecg.io.annotations import read_labels
from workers.ecg.io.metadata import count_years
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.rates import choose_rate
from workers.ecg.io.units import settle_scale
from workers.ecg.limits import MAX_HEADER_BYTES, check_length, check_size
from workers.ecg.recording import Recording
from workers.errors import UserError

MARK = b"ISHNE1.0"

_HEADER_BYTES = 522
# Where each field starts. All are little-endian, and of 16 bits but for the first two.
_SAMPLES, _DATA_START = 14, 22
_CHECKSUM, _SEX, _BIRTH, _DAY, _LEADS, _CODES, _QUALITIES, _NANOVOLTS, _RATE = (
    8,
    128,
    132,
    138,
    156,
    158,
    182,
    206,
    272,
)
_MOST_LEADS = 12
_LEAD_FAULT = -32768  # The value of a sample while its lead is off.
_NAMES = dict(enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), 2))  # noqa: SIM905
_POOR_QUALITIES = {3: "often noisy", 5: "often disconnected"}
_SEXES = {1: "male", 2: "female"}


def read_ishne(path: Path, options: ReadOptions) -> Recording:
    size = check_size(path)
    warnings: list[str] = []
    with path.open("rb") as file:
        header = _read_header(file, path, size, warnings)
        (count,) = _read_numbers(header, _LEADS, 1)
        if not 0 < count <= _MOST_LEADS:
            raise UserError(
                f"{path} claims {count} leads; ISHNE has from 1 to {_MOST_LEADS}. Export it again."
            )
        (rate,) = _read_numbers(header, _RATE, 1)
        fs = choose_rate(rate if rate > 0 else None, options.fs, str(path), warnings)
        length = _count_samples(header, path, size, count, warnings)
        check_length(count, length, fs, str(path))
        nanovolts = np.array(_read_numbers(header, _NANOVOLTS, count))
        signal = _read_samples(file, length, np.where(nanovolts > 0, nanovolts / 1e6, 1.0))
    names = _name_leads(_read_numbers(header, _CODES, count))
    qualities = _read_numbers(header, _QUALITIES, count)
    for lead, name, resolution, quality in zip(signal, names, nanovolts, qualities, strict=True):
        warnings += settle_scale(lead, fs, name, "nV" if resolution > 0 else "raw")
        if quality in _POOR_QUALITIES:
            warnings.append(f"Its header marks '{name}' as {_POOR_QUALITIES[quality]}.")
    day, birth = _read_day(header, _DAY), _read_day(header, _BIRTH)
    return Recording(
        name=path.stem,
        subject=path.stem,
        fs=fs,
        leads=names,
        signal=signal,
        date=day,
        sex=_SEXES.get(_read_numbers(header, _SEX, 1)[0]),
        age=count_years(birth and birth.replace("-", ""), day),
        **read_labels(path, fs, length, 1, warnings),
        warnings=tuple(warnings),
    )


def _read_header(file: IO[bytes], path: Path, size: int, warnings: list[str]) -> bytes:
    """Return all that stands before the samples, and leave the file at the first of them."""
    header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES or not header.startswith(MARK):
        raise UserError(f"{path} is damaged, or is not an ISHNE file. Export it again, as ISHNE or EDF.")
    (data_start,) = struct.unpack_from("<i", header, _DATA_START)
    if not _HEADER_BYTES <= data_start <= min(size, MAX_HEADER_BYTES):
        raise UserError(f"{path} is damaged: its samples cannot start at byte {data_start:,}. Copy it again.")
    header += file.read(data_start - _HEADER_BYTES)
    stated = header[_CHECKSUM : _CHECKSUM + 2]
    computed = binascii.crc_hqx(header[_CHECKSUM + 2 :], 0xFFFF).to_bytes(2, "little")
    if any(stated) and stated not in (computed, computed[::-1]):
        warnings.append("Its header fails its checksum. It may be damaged, or was edited.")
    return header


def _count_samples(header: bytes, path: Path, size: int, leads: int, warnings: list[str]) -> int:
    """Return the samples in each lead. Programs state that, or the samples of all leads, or their bytes."""
    (claimed,) = struct.unpack_from("<i", header, _SAMPLES)
    held = (size - len(header)) // (2 * leads)
    if claimed in (held, held * leads, 2 * held * leads) or claimed <= 0:
        return held
    if claimed > held:
        raise UserError(f"{path} claims {claimed:,} samples but holds {held:,} a lead. Copy the file again.")
    warnings.append(f"Its header counts {claimed:,} samples; all {held:,} that it holds are read.")
    return held


def _read_samples(file: IO[bytes], length: int, gains: np.ndarray) -> np.ndarray:
    leads = len(gains)
    signal = allocate(leads, length)
    step = BLOCK // leads
    for first in range(0, length, step):
        count = min(step, length - first)
        values = np.frombuffer(file.read(2 * leads * count), "<i2").reshape(count, leads)
        signal[:, first : first + count] = np.where(values == _LEAD_FAULT, np.nan, values * gains).T
        release(signal)
    return signal


def _name_leads(codes: tuple[int, ...]) -> tuple[str, ...]:
    names: list[str] = []
    for number, code in enumerate(codes, 1):
        name = _NAMES.get(code, f"ECG {number}")
        names.append(f"{name} ({number})" if name in names else name)
    return tuple(names)


def _read_numbers(header: bytes, start: int, count: int) -> tuple[int, ...]:
    return struct.unpack_from(f"<{count}h", header, start)


def _read_day(header: bytes, start: int) -> str | None:
    """A date that is not known is written as zeros, or as -9."""
    day, month, year = _read_numbers(header, start, 3)
    try:
        return datetime.date(year, month, day).isoformat() if year >= 1900 else None
    except ValueError:
        return None
