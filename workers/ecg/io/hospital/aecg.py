"""HL7 annotated ECG (aECG), the XML format in which ECGs go to the FDA."""

import datetime
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from workers.ecg.io.channels import Waveform, join_waveforms
from workers.ecg.io.hospital.safe_xml import find_attribute, find_text, parse_xml
from workers.ecg.io.libraries import decoding
from workers.ecg.io.metadata import count_years, parse_sex, read_day
from workers.ecg.io.options import ReadOptions
from workers.ecg.leads import scale_to_millivolts
from workers.ecg.recording import Recording
from workers.errors import UserError

_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}
_TIMESTAMP = re.compile(r"([0-9]{14})(\.[0-9]+)?")
_DAY_PLACES = ("effectiveTime/center", "effectiveTime/low", "effectiveTime", "effectiveTime/high")


def read_aecg(path: Path, options: ReadOptions) -> Recording:
    """Read the first rhythm series. Median beats and annotations are passed over."""
    warnings = []
    with decoding(path, "HL7 aECG"):
        root = parse_xml(path)
        rhythms = [
            series
            for series in root.iterfind("component/series")
            if find_attribute(series, "code", "code") != "REPRESENTATIVE_BEAT"
        ]
        sets = rhythms[0].findall("component/sequenceSet") if rhythms else []
        waveforms = [waveform for sequences in sets for waveform in _read_set(sequences)]
    if not waveforms:
        raise UserError(f"{path} is HL7 aECG, but holds no rhythm waveform. Export it with its waveforms.")
    if len(rhythms) > 1:
        warnings.append(f"It holds {len(rhythms)} series of waveforms; only the first is read.")
    day = read_day(_find_day(root, rhythms[0]), None, warnings)
    sex = parse_sex(find_attribute(root, ".//administrativeGenderCode", "code"))
    age = count_years(find_attribute(root, ".//birthTime", "value"), day)
    return join_waveforms(path, waveforms, options, warnings, day, sex, age)


def _read_set(sequence_set: Element) -> list[Waveform]:
    """Return the leads of a set. They share its one sequence of times."""
    sequences = {
        find_attribute(sequence, "code", "code"): sequence
        for sequence in sequence_set.iterfind("component/sequence")
    }
    times = sequences.get("TIME_ABSOLUTE", sequences.get("TIME_RELATIVE"))
    fs, start = (None, 0.0) if times is None else _read_times(times)
    return [
        _read_lead(re.sub("^MDC_ECG_LEAD_", "", code).replace("AV", "aV"), sequence, fs, start)
        for code, sequence in sequences.items()
        if not code.startswith("TIME_") and find_text(sequence, "value/digits")
    ]


def _read_times(times: Element) -> tuple[float | None, float]:
    """Return the rate in Hz, if the times are evenly spaced, and the first time in seconds."""
    step, unit = _read_quantity(times, "value/increment", 0.0)
    fs = round(1 / (step * _SECONDS[unit]), 6) if step else None
    if find_attribute(times, "code", "code") == "TIME_RELATIVE":
        head, unit = _read_quantity(times, "value/head", 0.0)
        return fs, head * _SECONDS[unit]
    stamp = _TIMESTAMP.match(find_attribute(times, "value/head", "value"))
    try:
        moment = datetime.datetime.strptime(stamp[1], "%Y%m%d%H%M%S") if stamp else None
    except ValueError:  # Anonymisers write zeros.
        moment = None
    if not (stamp and moment):
        return fs, 0.0
    return fs, (moment - datetime.datetime(2000, 1, 1)).total_seconds() + float(stamp[2] or 0)


def _read_lead(name: str, sequence: Element, fs: float | None, start: float) -> Waveform:
    """A sample is origin + scale * digit."""
    scale, unit = _read_quantity(sequence, "value/scale", 1.0)
    origin, origin_unit = _read_quantity(sequence, "value/origin", 0.0)
    origin_millivolts, scale_millivolts = scale_to_millivolts(origin_unit), scale_to_millivolts(unit)
    if origin_millivolts and scale_millivolts:
        origin *= origin_millivolts / scale_millivolts
    digits = find_text(sequence, "value/digits")
    if stray := re.search(r"[^-+.0-9\s]", digits):
        raise ValueError(f"the digits of lead {name} hold '{stray[0]}'")
    return Waveform(name, np.fromstring(digits, sep=" "), fs, unit, scale, origin, start)


def _read_quantity(element: Element, path: str, default: float) -> tuple[float, str]:
    return float(find_attribute(element, path, "value") or default), find_attribute(element, path, "unit")


def _find_day(root: Element, series: Element) -> str | None:
    stamps = [find_attribute(element, place, "value") for element in (series, root) for place in _DAY_PLACES]
    stamps.append(find_attribute(series, "component/sequenceSet/component/sequence/value/head", "value"))
    return next((stamp[:8] for stamp in stamps if re.match("[12][0-9]{7}", stamp)), None)
