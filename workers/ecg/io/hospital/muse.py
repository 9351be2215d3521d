"""GE MUSE's XML export of a resting ECG."""

import base64
import zlib
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from workers.ecg.io.channels import Waveform, join_waveforms
from workers.ecg.io.hospital.safe_xml import find_text, parse_xml
from workers.ecg.io.libraries import decoding
from workers.ecg.io.metadata import find_date_order, parse_age, parse_sex, read_day
from workers.ecg.io.options import ReadOptions
from workers.ecg.recording import Recording
from workers.errors import UserError

# MUSE stores I and II. Each other limb lead is their sum with these weights (Einthoven, Goldberger).
_LIMB_WEIGHTS = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}


def read_muse(path: Path, options: ReadOptions) -> Recording:
    """Read the rhythm strip. The median beats are passed over."""
    warnings: list[str] = []
    with decoding(path, "GE MUSE XML"):
        root = parse_xml(path)
        strips = [s for s in root.iter("Waveform") if find_text(s, "WaveformType").casefold() != "median"]
        waveforms = _read_strip(strips[0], warnings) if strips else []
    if not waveforms:
        raise UserError(f"{path} is GE MUSE XML, but holds no rhythm waveform. Export it with its waveforms.")
    written = find_text(root, "TestDemographics/AcquisitionDate")
    # MUSE writes the month first.
    day = read_day(written, find_date_order([written]) or "mdy", warnings)
    sex = parse_sex(find_text(root, "PatientDemographics/Gender"))
    in_years = find_text(root, "PatientDemographics/AgeUnits").upper() in ("", "YEARS")
    age = parse_age(find_text(root, "PatientDemographics/PatientAge")) if in_years else None
    return join_waveforms(path, waveforms + _derive_limb_leads(waveforms), options, warnings, day, sex, age)


def _read_strip(strip: Element, warnings: list[str]) -> list[Waveform]:
    base, exponent = find_text(strip, "SampleBase"), find_text(strip, "SampleExponent")
    fs = float(base) * 10 ** float(exponent or 0) if base else None
    return [_read_lead(lead, fs, warnings) for lead in strip.iterfind("LeadData")]


def _read_lead(lead: Element, fs: float | None, warnings: list[str]) -> Waveform:
    name = find_text(lead, "LeadID").replace("AV", "aV")
    content = base64.b64decode(find_text(lead, "WaveFormData") + "==")
    values = np.frombuffer(content, f"<i{int(find_text(lead, 'LeadSampleSize') or 2)}")
    claimed = int(find_text(lead, "LeadSampleCountTotal") or 0)
    if claimed > len(values):
        raise ValueError(f"lead {name} claims {claimed:,} samples but holds {len(values):,}")
    if int(find_text(lead, "LeadDataCRC32") or 0) % 2**32 not in (0, zlib.crc32(content)):
        warnings.append(f"The samples of {name} do not match their checksum.")
    per_bit = find_text(lead, "LeadAmplitudeUnitsPerBit").replace(",", ".")
    unit = (find_text(lead, "LeadAmplitudeUnits") or "uV") if per_bit else "raw"
    return Waveform(name, values, fs, unit, float(per_bit or 1))


def _derive_limb_leads(stored: list[Waveform]) -> list[Waveform]:
    by_name = {waveform.name: waveform for waveform in stored}
    one, two = by_name.get("I"), by_name.get("II")
    if not (one and two) or (len(one.values), one.unit, one.gain) != (len(two.values), two.unit, two.gain):
        return []
    return [
        replace(one, name=name, values=weight_one * one.values + weight_two * two.values)
        for name, (weight_one, weight_two) in _LIMB_WEIGHTS.items()
        if name not in by_name
    ]
