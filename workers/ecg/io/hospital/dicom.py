"""DICOM waveform objects (PS3.3, C.10.9), decoded by pydicom."""

import io
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from workers.ecg.io.channels import Waveform, join_waveforms
from workers.ecg.io.libraries import decoding, inflate
from workers.ecg.io.metadata import count_years, parse_age, parse_sex, read_day
from workers.ecg.io.options import ReadOptions
from workers.ecg.limits import MAX_ARRAY_BYTES, check_size
from workers.ecg.recording import Recording
from workers.errors import UserError

# Leads by their number in the SCP-ECG code "5.6.3-9-N" and the MDC code "2:N". A code's meaning is free text.
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)([0-9]{1,3})")
_LEADS = {1: "I", 2: "II", 61: "III", 62: "aVR", 63: "aVL", 64: "aVF"} | {n + 2: f"V{n}" for n in range(1, 7)}
_AVERAGED = re.compile(r"median|average|representative", re.IGNORECASE)


def read_dicom(path: Path, options: ReadOptions) -> Recording:
    """Read the original waveforms, or derived ones if there are no others. Median beats are passed over."""
    check_size(path, MAX_ARRAY_BYTES)
    warnings: list[str] = []
    with decoding(path, "DICOM"):
        dataset = _parse(path)
        groups = [
            group
            for group in dataset.get("WaveformSequence") or []
            if not _AVERAGED.search(group.get("MultiplexGroupLabel") or "")
        ]
        if not groups:
            raise UserError(
                f"{path} is DICOM, but holds no rhythm waveform; it may be an image, a report or cut short. "
                "Export the ECG as a DICOM waveform."
            )
        originals = [group for group in groups if group.get("WaveformOriginality") != "DERIVED"]
        little_endian = dataset.original_encoding[1]
        waveforms = [lead for group in originals or groups for lead in _read_group(group, little_endian)]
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
    if meta.get("TransferSyntaxUID") == pydicom.uid.DeflatedExplicitVRLittleEndian:
        # pydicom would unpack it without a limit.
        inflate(file.getbuffer()[file.tell() :], path, window=-zlib.MAX_WBITS)
    file.seek(0)
    return pydicom.dcmread(file, force=True)


def _read_group(group: Any, little_endian: bool) -> list[Waveform]:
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
    waveforms: dict[str, Waveform] = {}
    for number, (values, channel) in enumerate(zip(rows.T, group.ChannelDefinitionSequence, strict=True), 1):
        name = _name_channel(channel) or f"channel {number}"
        name += f" ({number})" if name in waveforms else ""
        sensitivity, units = channel.get("ChannelSensitivity"), channel.get("ChannelSensitivityUnitsSequence")
        waveforms[name] = Waveform(
            name,
            values,
            fs=float(group.get("SamplingFrequency") or 0) or None,
            unit=str(units[0].CodeValue) if sensitivity and units else "",
            gain=float(sensitivity or 1) * float(channel.get("ChannelSensitivityCorrectionFactor") or 1),
            offset=float(channel.get("ChannelBaseline") or 0),
            start=float(group.get("MultiplexGroupTimeOffset") or 0) / 1000,
            missing=int(np.frombuffer(padding, dtype, 1)[0]) if padding else None,
        )
    return list(waveforms.values())


def _name_channel(channel: Any) -> str:
    source = (channel.get("ChannelSourceSequence") or [{}])[0]
    code = _LEAD_CODE.fullmatch(str(source.get("CodeValue")))
    if code and int(code[1]) in _LEADS:
        return _LEADS[int(code[1])]
    return str(channel.get("ChannelLabel") or source.get("CodeMeaning") or "")
