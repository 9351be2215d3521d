"""DICOM waveform objects (PS3.3, C.10.9), decoded by pydicom."""

import io
import re
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workers.ecg.io.channels import Waveform, join_waveforms
from workers.ecg.io.hospital.dicom_parts import check_parts
from workers.ecg.io.libraries import decoding, inflate
from workers.ecg.io.metadata import count_years, parse_age, parse_sex, read_day
from workers.ecg.io.options import ReadOptions
from workers.ecg.limits import MAX_ARRAY_BYTES, MAX_CHANNELS, check_size
from workers.ecg.recording import Recording
from workers.errors import UserError

# Leads by their number in the SCP-ECG code "5.6.3-9-N" and the MDC code "2:N". A code's meaning is free text.
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)([0-9]{1,3})")
_LEADS = {1: "I", 2: "II", 61: "III", 62: "aVR", 63: "aVL", 64: "aVF", 65: "-aVR"}
_LEADS |= {n + 2: f"V{n}" for n in range(1, 7)}
_AVERAGED = re.compile(r"median|average|representative", re.IGNORECASE)
_LONGEST_BEAT_SECONDS = 2.4  # A median beat is shorter, and the shortest rhythm on a printed ECG takes 2.5 s.
_UNUSABLE = {"DISCONNECTED", "INVALID", "TEST DATA"}  # These are values of Channel Status.
_PAUSE_SECONDS = 0.1  # Between groups whose times are not known. It is too long to be bridged.


def read_dicom(path: Path, options: ReadOptions) -> Recording:
    """Read the original waveforms, or derived ones if there are no others. Median beats are passed over."""
    check_size(path, MAX_ARRAY_BYTES)
    warnings: list[str] = []
    with decoding(path, "DICOM"):
        dataset = _parse(path)
        little_endian = dataset.original_encoding[1]
        waveforms: list[Waveform] = []
        for group in _choose_groups(path, dataset, warnings):
            waveforms += _place_group(_read_group(group, little_endian, warnings), waveforms, warnings)
            if len(waveforms) > MAX_CHANNELS:
                break  # Joining them refuses so many.
        if not waveforms:
            raise UserError(f"{path} has no channel that can be used. {' '.join(warnings[:3])}")
        dates = (dataset.get(key) for key in ("AcquisitionDateTime", "ContentDate", "StudyDate"))
        day = read_day(next((str(date)[:8] for date in dates if date), None), None, warnings)
        sex = parse_sex(str(dataset.get("PatientSex")))
        age = parse_age(str(dataset.get("PatientAge")))
        age = age or count_years(str(dataset.get("PatientBirthDate")), day)
    return join_waveforms(path, waveforms, options, warnings, day, sex, age)


def _parse(path: Path) -> Any:
    import pydicom
    from pydicom.filereader import read_dataset, read_preamble

    # From memory, an element that claims gigabytes gets only the bytes that are there.
    file = io.BytesIO(path.read_bytes())
    read_preamble(file, force=True)
    meta = read_dataset(file, False, True, stop_when=lambda tag, *_: tag.group != 2)
    syntax, content = meta.get("TransferSyntaxUID"), file.getbuffer()[file.tell() :]
    if syntax == pydicom.uid.DeflatedExplicitVRLittleEndian:
        # pydicom would unpack it without a limit.
        content = memoryview(inflate(content, path, window=-zlib.MAX_WBITS))
    check_parts(path, content, little_endian=syntax != pydicom.uid.ExplicitVRBigEndian)
    content.release()
    file.seek(0)
    return pydicom.dcmread(file, force=True)


def _choose_groups(path: Path, dataset: Any, warnings: list[str]) -> list[Any]:
    groups = [group for group in dataset.get("WaveformSequence") or [] if not _is_one_beat(group)]
    if not groups:
        raise UserError(
            f"{path} is DICOM, but holds no rhythm waveform; it may be an image, a report, a derived median "
            "beat or cut short. Export the ECG as a DICOM waveform."
        )
    if originals := [group for group in groups if not _is_derived(group)]:
        return originals
    warnings.append("It holds only derived waveforms, which may be filtered or averaged, not as recorded.")
    return groups


def _is_derived(group: Any) -> bool:
    return bool(group.get("WaveformOriginality") == "DERIVED")


def _is_one_beat(group: Any) -> bool:
    """Whether a group is labelled as a median beat, or is derived, short and not labelled as rhythm."""
    label = group.get("MultiplexGroupLabel") or ""
    if _AVERAGED.search(label):
        return True
    if not _is_derived(group) or "rhythm" in label.casefold():
        return False
    rate = float(group.get("SamplingFrequency") or 0)
    return int(group.NumberOfWaveformSamples) <= _LONGEST_BEAT_SECONDS * rate


def _place_group(group: list[Waveform], earlier: list[Waveform], warnings: list[str]) -> list[Waveform]:
    """Move a group behind the earlier ones if it starts with one of their leads, yet has other samples."""
    if not any(_collide(new, old) for new in group for old in earlier):
        return group
    warnings.append(
        "Several waveform groups hold one lead, and no time offset tells them apart. They are read one "
        "after the other, with a gap, so the later ones' times are not true."
    )
    end = max(old.start + len(old.values) / old.fs for old in earlier if old.fs)
    shift = end + _PAUSE_SECONDS - min(new.start for new in group)
    return [replace(new, start=new.start + shift) for new in group]


def _collide(one: Waveform, other: Waveform) -> bool:
    if not one.fs or (one.name, one.fs, one.start) != (other.name, other.fs, other.start):
        return False
    shorter, longer = sorted((one.values.tobytes(), other.values.tobytes()), key=len)
    return shorter not in longer  # A rhythm strip repeats the samples of its lead in the 12-lead group.


def _read_group(group: Any, little_endian: bool, warnings: list[str]) -> list[Waveform]:
    """Return the channels of a multiplex group. A sample is value * sensitivity * correction + baseline."""
    from pydicom.waveforms.numpy_handler import WAVEFORM_DTYPES

    # pydicom's own waveform_array minds neither the byte order nor the padding value.
    coding = (group.WaveformBitsAllocated, group.WaveformSampleInterpretation)
    if coding not in WAVEFORM_DTYPES or coding[1] in ("MB", "AB"):
        raise ValueError(f"its samples are coded as {coding[0]}-bit {coding[1]}")
    dtype = np.dtype(WAVEFORM_DTYPES[coding]).newbyteorder("<" if little_endian else ">")
    samples, channels = int(group.NumberOfWaveformSamples), int(group.NumberOfWaveformChannels)
    if samples * channels * dtype.itemsize > len(group.WaveformData):
        raise ValueError(f"it claims {samples:,} samples in each of {channels} channels, but holds fewer")
    rows = np.frombuffer(group.WaveformData, dtype, samples * channels).reshape(samples, channels)
    padding = group.get("WaveformPaddingValue")
    fs = float(group.get("SamplingFrequency") or 0) or None
    group_start = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
    waveforms: dict[str, Waveform] = {}
    for number, (values, channel) in enumerate(zip(rows.T, group.ChannelDefinitionSequence, strict=True), 1):
        name = _name_channel(channel) or f"channel {number}"
        name += f" ({number})" if name in waveforms else ""
        statuses = _list_statuses(channel)
        if statuses:
            fate = ", so it is left out" if _UNUSABLE.intersection(statuses) else ""
            warnings.append(f"Its device marks '{name}' as {' and '.join(statuses).lower()}{fate}.")
            if fate:
                continue
        sensitivity, units = channel.get("ChannelSensitivity"), channel.get("ChannelSensitivityUnitsSequence")
        unit = str(units[0].CodeValue) if sensitivity and units else ""
        waveforms[name] = Waveform(
            name,
            values,
            fs=fs,
            unit="raw" if "UNCALIBRATED" in statuses else unit,
            gain=float(sensitivity or 1) * float(channel.get("ChannelSensitivityCorrectionFactor") or 1),
            offset=float(channel.get("ChannelBaseline") or 0),
            start=group_start + _find_delay(channel, fs),
            missing=int(np.frombuffer(padding, dtype, 1)[0]) if padding else None,
        )
    return list(waveforms.values())


def _list_statuses(channel: Any) -> list[str]:
    """What the device says of a channel, other than that it is OK."""
    stated = channel.get("ChannelStatus") or []
    statuses = [stated] if isinstance(stated, str) else list(stated)
    return [status[:16] for status in statuses[:8] if status not in ("", "OK")]


def _find_delay(channel: Any, fs: float | None) -> float:
    """How many seconds after its group's start a channel's first sample lies: its skew and its offset."""
    skew = float(channel.get("ChannelTimeSkew") or 0)
    if not skew and fs:
        skew = float(channel.get("ChannelSampleSkew") or 0) / fs
    return skew + float(channel.get("ChannelOffset") or 0)


def _name_channel(channel: Any) -> str:
    source = (channel.get("ChannelSourceSequence") or [{}])[0]
    code = _LEAD_CODE.fullmatch(str(source.get("CodeValue")))
    if code and int(code[1]) in _LEADS:
        return _LEADS[int(code[1])]
    return str(channel.get("ChannelLabel") or source.get("CodeMeaning") or "")
