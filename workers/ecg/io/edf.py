"""EDF, EDF+ and BDF. The edfio package decodes them, a block of data records at a time."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from workers.ecg.blocks import BLOCK, allocate, release
from workers.ecg.io.annotations import read_labels
from workers.ecg.io.channels import choose_channels, list_other_channels
from workers.ecg.io.metadata import count_years, parse_sex, read_day
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.rates import choose_rate
from workers.ecg.io.units import settle_scale
from workers.ecg.leads import scale_to_millivolts
from workers.ecg.limits import MAX_CHANNELS, check_gaps, check_length, check_size
from workers.ecg.recording import Recording
from workers.errors import UserError

_FIXED = 256  # bytes of the header before the signals, and for each signal
_KIND, _COUNT, _DURATION, _SIGNALS = slice(192, 197), slice(236, 244), slice(244, 252), slice(252, 256)
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)  # Each field is written for all signals in turn.
_ONSET = re.compile(rb"\+(\d{1,9}(?:\.\d+)?)\x14")
_ANONYMOUS_DAY = "1985-01-01"


@dataclass(frozen=True)
class _Layout:
    """Where the data records lie. edfio does not tell this, nor when each record starts."""

    header: bytes  # without the signals that have no samples, which edfio cannot read
    first_byte: int
    record_bytes: int
    records: int
    duration: float  # s
    onset_byte: int | None  # where in each record its start time is written; None if the file has no gaps


def read_edf(path: Path, options: ReadOptions) -> Recording:
    size = check_size(path)
    try:
        with path.open("rb") as file:
            return _read(file, path, size, options)
    except (ValueError, ArithmeticError) as error:
        raise UserError(f"{path} is damaged, or is not EDF ({error}). Export it again.") from error


def _read(file: IO[bytes], path: Path, size: int, options: ReadOptions) -> Recording:
    layout, warnings = _read_layout(file, path, size)
    first = _decode(file, layout, 0, 1)
    channels = first.signals
    names = [channel.label.strip() for channel in channels]
    units = [channel.physical_dimension for channel in channels]
    rates = [channel.samples_per_data_record for channel in channels]
    chosen, more = choose_channels(names, units, rates, options, str(path))
    warnings += more
    per_record = channels[chosen[0]].samples_per_data_record
    fs = choose_rate(round(per_record / layout.duration, 6), options.fs, str(path), warnings)
    for channel in (channels[index] for index in chosen):
        span = channel.physical_max - channel.physical_min
        if channel.digital_min == channel.digital_max or not 0 < abs(span) < 1e12:
            raise ValueError(f"'{channel.label}' has no usable range")

    starts = _find_starts(file, layout, per_record)
    length = int(starts[-1]) + per_record
    check_length(len(chosen), length, fs, str(path))
    check_gaps(len(chosen), layout.records * per_record, length, fs, str(path))
    signal = allocate(len(chosen), length)
    step = max(1, 4 * BLOCK // layout.record_bytes)
    for record in range(0, layout.records, step):
        block = _decode(file, layout, record, min(step, layout.records - record)).signals
        places = (starts[record : record + step, None] + np.arange(per_record)).ravel()
        for lead, index in zip(signal, chosen, strict=True):
            lead[places] = block[index].data * (scale_to_millivolts(units[index]) or 1.0)
        release(signal)
    for lead, index in zip(signal, chosen, strict=True):
        warnings += settle_scale(lead, fs, names[index], units[index])

    patient = first.local_patient_identification.split()
    is_edf_plus = first.reserved.startswith(("EDF+", "BDF+")) or len(patient) >= 4
    day = _read_date(first, layout.header, warnings)
    return Recording(
        name=path.stem,
        subject=path.stem,
        fs=fs,
        leads=tuple(names[index] for index in chosen),
        signal=signal,
        date=day,
        sex=parse_sex(patient[1]) if is_edf_plus and len(patient) > 1 else None,
        age=_count_age(patient[2], day) if is_edf_plus and len(patient) > 2 else None,
        **read_labels(path, fs, length, 1, warnings),
        warnings=tuple(warnings),
        other_channels=list_other_channels(names, [names[index] for index in chosen]),
    )


def _read_layout(file: IO[bytes], path: Path, size: int) -> tuple[_Layout, list[str]]:
    header = file.read(_FIXED)
    if len(header) < _FIXED or header[:8].strip() not in (b"0", b"\xffBIOSEMI"):
        raise ValueError("it does not start with an EDF header")
    count, claimed, duration = int(header[_SIGNALS]), int(header[_COUNT]), float(header[_DURATION])
    if not 0 < count <= MAX_CHANNELS:
        raise UserError(f"{path} claims {count} signals; it must have from 1 to {MAX_CHANNELS}.")
    fields = file.read(_FIXED * count)
    width = 3 if header.startswith(b"\xff") else 2
    sizes = [width * int(fields[216 * count + 8 * index :][:8]) for index in range(count)]
    if min(sizes) < 0 or not any(sizes) or not duration > 0:
        raise ValueError("its data records hold no samples")
    held = (size - len(header) - len(fields)) // sum(sizes)
    if held < max(claimed, 1):
        raise UserError(f"{path} claims {claimed:,} data records but holds {held:,}. Copy the file again.")
    warnings = []
    if 0 <= claimed < held:
        warnings.append(f"Its header counts {claimed:,} data records; all {held:,} that it holds are read.")
    onset_byte = None
    if header[_KIND].endswith(b"+D"):
        labels = [fields[16 * index + 1 :][:15].strip() if sizes[index] else b"" for index in range(count)]
        if b"DF Annotations" not in labels:
            raise ValueError("it has gaps but no annotations that say where")
        onset_byte = sum(sizes[: labels.index(b"DF Annotations")])
    shown = _keep_signals(header, fields, [index for index in range(count) if sizes[index]])
    return _Layout(shown, len(header) + len(fields), sum(sizes), held, duration, onset_byte), warnings


def _keep_signals(header: bytes, fields: bytes, kept: list[int]) -> bytes:
    """Return the whole header as it would be with only these signals."""
    parts = [header[: _SIGNALS.start], f"{len(kept):<4}".encode()]
    count, start = len(fields) // _FIXED, 0
    for width in _FIELD_WIDTHS:
        parts += [fields[start + width * index : start + width * (index + 1)] for index in kept]
        start += width * count
    return b"".join(parts)


def _decode(file: IO[bytes], layout: _Layout, first: int, count: int) -> Any:
    """Present some data records to edfio as a file of their own."""
    import edfio

    header = bytearray(layout.header)
    header[_COUNT] = f"{count:<8}".encode()
    header[184:192] = f"{len(header):<8}".encode()
    file.seek(layout.first_byte + first * layout.record_bytes)
    read = edfio.read_bdf if header.startswith(b"\xff") else edfio.read_edf
    return read(bytes(header) + file.read(count * layout.record_bytes), header_encoding="latin-1")


def _find_starts(file: IO[bytes], layout: _Layout, per_record: int) -> np.ndarray:
    """Return the sample at which each data record starts."""
    if layout.onset_byte is None:
        return np.arange(layout.records) * per_record
    onsets = np.empty(layout.records)
    for record in range(layout.records):
        file.seek(layout.first_byte + record * layout.record_bytes + layout.onset_byte)
        if not (match := _ONSET.match(file.read(40))):
            raise ValueError(f"data record {record + 1} has no start time")
        onsets[record] = float(match[1])
    gaps = np.rint((np.diff(onsets) / layout.duration - 1) * per_record).astype(np.int64)
    if (gaps < 0).any():
        raise ValueError("its data records overlap in time")
    return np.concatenate([[0], np.cumsum(gaps + per_record)])


def _count_age(birth: str, day: str | None) -> float | None:
    """EDF+ writes a date of birth as 02-MAY-1951, and a hidden one as X."""
    born = read_day(birth, "dmy", []) if re.search("[0-9]{4}", birth) else None
    return count_years(born and born.replace("-", ""), day)


def _read_date(edf: Any, header: bytes, warnings: list[str]) -> str | None:
    words = edf.local_recording_identification.split()
    written = words[1] if len(words) > 1 and words[0] == "Startdate" else header[168:176].decode("latin-1")
    day = None if written == "X" else read_day(written, "dmy", warnings)
    return None if day == _ANONYMOUS_DAY else day
