"""WFDB records, of one segment or many."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from workers.ecg.blocks import allocate, release
from workers.ecg.io.annotations import find_detector_file, has_labels, read_labels, read_labels_alone
from workers.ecg.io.channels import choose_channels, list_other_channels
from workers.ecg.io.metadata import read_day
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.rates import choose_rate
from workers.ecg.io.units import settle_scale
from workers.ecg.io.wfdb.files import count_frames, find_missing, iter_frames
from workers.ecg.io.wfdb.header import Channel, WfdbHeader, read_header
from workers.ecg.leads import scale_to_millivolts
from workers.ecg.limits import check_gaps, check_length
from workers.ecg.recording import Recording
from workers.errors import UserError

_USUAL_MILLIVOLTS = (0.05, 30)  # From the lowest to the highest sample.
_GLANCE_SAMPLES = 2**14
_SMALLEST_GAIN = 1e-6
_DEFAULT_GAIN = 200.0  # WFDB's rule for a channel that is not calibrated


@dataclass(frozen=True)
class _Segment:
    header: WfdbHeader | None  # None for a gap
    frames: int
    rows: dict[int, int]  # the lead that each of its channels fills


def read_wfdb(path: Path, options: ReadOptions) -> Recording:
    """Read the record whose header is `path`."""
    header = read_header(path)
    if not options.needs_signal and header.lacks_signal() and has_labels(path):
        return _read_without_signal(header, options)
    if not header.channels and not header.segments:
        raise UserError(f"{path} names no signal file, so the record holds no samples.")
    parts = _read_parts(header)
    channels = _list_channels([part for part, _ in parts if part])
    keys, names = list(channels), [channel.name for channel in channels.values()]
    units = [channel.unit for channel in channels.values()]
    rates = [channel.per_frame for channel in channels.values()]
    chosen, warnings = choose_channels(names, units, rates, options, str(path))
    leads = {keys[index]: channels[keys[index]] for index in chosen}
    per_frame = channels[keys[chosen[0]]].per_frame
    fs = choose_rate(header.fs and header.fs * per_frame, options.fs, str(path), warnings)
    if header.frames:
        check_length(len(leads), header.frames * per_frame, fs, str(path))

    segments = [_plan_segment(part, frames, leads) for part, frames in parts if frames != 0]
    length = sum(segment.frames for segment in segments) * per_frame
    check_length(len(leads), length, fs, str(path))
    held = sum(segment.frames for segment in segments if segment.rows) * per_frame
    check_gaps(len(leads), held, length, fs, str(path))
    signal = allocate(len(leads), length)
    start = 0
    for segment in segments:
        if segment.header and segment.rows:
            warnings += _fill(signal[:, start:], segment.header, segment.frames, segment.rows)
        start += segment.frames * per_frame
    for lead, channel in zip(signal, leads.values(), strict=True):
        if not _has_usual_scale(lead, channel.unit):
            warnings += settle_scale(lead, fs, channel.name, channel.unit)

    detected = None if options.needs_signal else find_detector_file(path, has_signal=True)
    return Recording(
        fs=fs,
        leads=tuple(channel.name for channel in leads.values()),
        signal=signal,
        **_read_facts(header, options, warnings),
        **read_labels(path, fs, length, per_frame, warnings, detected),
        warnings=tuple(dict.fromkeys(warnings)),
        other_channels=list_other_channels(names, [names[index] for index in chosen]),
    )


def _has_usual_scale(lead: np.ndarray, unit: str) -> bool:
    """A glance at a lead's start. It spares most records the full check, which takes as long as reading."""
    low, high = _USUAL_MILLIVOLTS
    return bool(scale_to_millivolts(unit) and low <= np.ptp(lead[:_GLANCE_SAMPLES]) <= high)


def _read_without_signal(header: WfdbHeader, options: ReadOptions) -> Recording:
    warnings: list[str] = []
    fs = choose_rate(header.fs, options.fs, str(header.path), warnings)
    if header.frames:
        check_length(0, header.frames, fs, str(header.path))
    labels, length = read_labels_alone(header.path, fs, header.frames, warnings)
    check_length(0, length, fs, str(header.path))
    facts = _read_facts(header, options, warnings)
    signal = np.empty((0, length), np.float32)
    return Recording(fs=fs, leads=(), signal=signal, **facts, **labels, warnings=tuple(warnings))


def _read_facts(header: WfdbHeader, options: ReadOptions, warnings: list[str]) -> dict[str, Any]:
    """Return the fields of a recording that the header alone gives."""
    date = read_day(header.base_date, "dmy", warnings)
    return {
        "name": header.path.stem,
        "subject": header.path.stem,
        "date": date or read_day(header.written_date, options.date_order, warnings),
        "sex": header.sex,
        "age": header.age,
        "targets": header.targets,
    }


def _read_parts(header: WfdbHeader) -> list[tuple[WfdbHeader | None, int | None]]:
    """Return the header and the claimed length of each segment."""
    if not header.segments:
        return [(header, header.frames)]
    parts: list[tuple[WfdbHeader | None, int | None]] = []
    for name, frames in header.segments:
        part = None if name == "~" else read_header(header.segment_path(name))
        if part and (part.segments or (frames and (part.frames or frames, part.fs) != (frames, header.fs))):
            raise UserError(f"{part.path} differs in length, rate or kind from its line in {header.path}.")
        parts.append((part, frames))
    return parts


def _name_channels(header: WfdbHeader) -> dict[tuple[str, int], int]:
    """Key each channel's row by its name and by how many before it have that name."""
    names = [channel.name for channel in header.channels]
    first = 1 if header.lost_lead else 0
    return {(names[row], names[:row].count(names[row])): row for row in range(first, len(names))}


def _list_channels(headers: list[WfdbHeader]) -> dict[tuple[str, int], Channel]:
    channels: dict[tuple[str, int], Channel] = {}
    for header in headers:
        for key, row in _name_channels(header).items():
            channels.setdefault(key, header.channels[row])
    return channels


def _plan_segment(
    header: WfdbHeader | None, frames: int | None, leads: dict[tuple[str, int], Channel]
) -> _Segment:
    if header is None:
        return _Segment(None, frames or 0, {})
    rows = {}
    for key, row in _name_channels(header).items():
        if key in leads:
            if header.channels[row].per_frame != leads[key].per_frame:
                raise UserError(f"{header.path} has '{key[0]}' at another rate than the other segments.")
            if 0 < abs(header.channels[row].gain) < _SMALLEST_GAIN:
                raise UserError(
                    f"{header.path} gives '{key[0]}' a gain too small to be real. Correct the header."
                )
            rows[row] = list(leads).index(key)
    held = count_frames(header, list(rows))
    return _Segment(header, frames or held, rows)


def _fill(signal: np.ndarray, header: WfdbHeader, frames: int, rows: dict[int, int]) -> list[str]:
    """Write one segment in mV at the start of `signal`, and return warnings."""
    sums = dict.fromkeys(rows, 0)
    for start, block in iter_frames(header, list(rows), frames):
        for (row, lead), values in zip(rows.items(), block, strict=True):
            channel = header.channels[row]
            sums[row] += int(values.sum(dtype=np.int64))
            scale = (scale_to_millivolts(channel.unit) or 1.0) / (channel.gain or _DEFAULT_GAIN)
            physical = (values.astype(np.float64) - channel.baseline) * scale
            physical[find_missing(values, channel.format)] = np.nan
            first = start * channel.per_frame
            signal[lead, first : first + len(values)] = physical
        release(signal)

    channels = {row: header.channels[row] for row in rows}
    wrong = [
        channel.name
        for row, channel in channels.items()
        if channel.checksum is not None and not channel.skew and (sums[row] - channel.checksum) % 2**16
    ]
    warnings = []
    if header.lost_lead:
        problem = "The first two lines of its header are merged"
        if wrong:
            raise UserError(
                f"{header.path}: {problem}, and the samples fail their checksum. Correct the header."
            )
        warnings.append(f"{problem}; lead {header.lost_lead} lost its gain and is left out.")
    if wrong:
        warnings.append(f"The samples of {', '.join(wrong)} do not match the header's checksum.")
    if uncalibrated := [channel.name for channel in channels.values() if not channel.gain]:
        warnings.append(f"No gain for {', '.join(uncalibrated)}; WFDB's default of 200 units per mV is used.")
    return warnings
