"""Bringing the values that a user gives for a recording into the form that `Recording` holds."""

import datetime
import math
from typing import Any

import numpy as np

from workers.ecg.limits import MAX_CHANNELS, check_length, check_rate
from workers.errors import UserError

BEAT_SYMBOLS = "NLRBAaJSVrFejnE/fQ?"  # Those of WFDB's marks that are beats.

_MILLIVOLTS = {"V": 1e3, "mV": 1.0, "uV": 1e-3}
_SEXES = {"f": "female", "female": "female", "m": "male", "male": "male"}


def convert_rate(fs: Any) -> float:
    try:
        rate = float(fs)
    except (TypeError, ValueError):
        raise UserError(f"A recording needs its sampling rate in Hz, as in fs=500; not {fs!r:.60}.") from None
    check_rate(rate, "The recording")
    return rate


def convert_signal(
    signal: Any, leads: Any, fs: float, unit: str, copy: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the signal as float32 in mV of shape (leads, samples), and the leads' names."""
    if unit not in _MILLIVOLTS:
        raise UserError(f"unit should be one of {', '.join(_MILLIVOLTS)}, but is {unit!r:.60}.")
    try:
        if signal is None or np.iscomplexobj(signal):
            raise TypeError("it holds no real numbers")
        values = np.ma.asarray(signal, dtype=np.float32).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise UserError(f"A recording's signal should be an array of numbers: {error}.") from error
    if values.ndim not in (1, 2) or (values.ndim == 2 and min(values.shape) > MAX_CHANNELS):
        raise UserError(
            "A recording's signal should have the shape (samples,), (leads, samples) or (samples, leads), "
            f"but has {values.shape}. Make a Recording of each recording."
        )
    values = np.atleast_2d(values)
    if not len(values):  # A recording of labels alone.
        check_length(0, values.shape[1], fs, "The recording")
        return values, ()
    values = values.T if values.shape[0] > values.shape[1] > 0 else values
    check_length(len(values), values.shape[1] if values.size else 0, fs, "The recording")
    if copy:
        values = np.multiply(values, np.float32(_MILLIVOLTS[unit]), order="C")
        values[np.isinf(values)] = np.nan
    return values, _name_leads(getattr(signal, "columns", None) if leads is None else leads, len(values))


def _name_leads(leads: Any, count: int) -> tuple[str, ...]:
    if leads is None:
        return ("ECG",) if count == 1 else tuple(f"ECG {number + 1}" for number in range(count))
    names = (leads,) if isinstance(leads, str) else tuple(map(str, leads))
    if len(names) != count or len(set(names)) != count:
        raise UserError(f"The signal has {count} leads, so give as many different names; not {names!r:.200}.")
    return names


def convert_date(date: Any) -> str | None:
    if date is None or str(date) in ("NaT", "nan", ""):
        return None
    try:
        return datetime.date.fromisoformat(str(date)[:10]).isoformat()
    except ValueError:
        raise UserError(f"date should be a date, or text such as '2024-03-01'; not {date!r:.60}.") from None


def convert_sex(sex: Any) -> str | None:
    if sex is None or str(sex) in ("nan", ""):
        return None
    if str(sex).lower() not in _SEXES:
        raise UserError(f"sex should be 'female', 'male' or None, but is {sex!r:.60}.")
    return _SEXES[str(sex).lower()]


def convert_age(age: Any) -> float | None:
    try:
        return None if age is None or np.isnan(float(age)) else float(age)
    except (TypeError, ValueError):
        raise UserError(f"age should be a number of years, but is {age!r:.60}.") from None


def convert_labels(labels: Any, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the beats' samples in order, and their symbols. Marks that are not beats are left out."""
    rule = "labels should be a pair (samples, symbols) of equal lengths, as in ([310, 702], ['N', 'V'])"
    try:
        samples, symbols = (labels.samples, labels.symbols) if hasattr(labels, "samples") else labels
        samples, symbols = np.asarray(samples, dtype=float), np.array(list(symbols), dtype=str)
    except (TypeError, ValueError) as error:
        raise UserError(f"{rule}.") from error
    if samples.ndim != 1 or samples.shape != symbols.shape:
        raise UserError(f"{rule}; got {samples.size} and {symbols.size}.")
    wrong = samples[(samples != np.round(samples)) | (samples < 0) | (samples >= length)]
    if len(wrong):
        raise UserError(f"A label's place is a whole number of samples below {length}; not {wrong[0]:g}.")
    is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
    for symbol in symbols[~is_beat]:
        if len(symbol) != 1 or symbol.isdigit():
            raise UserError(f"A label is one of WFDB's symbols, such as N, A, V or F; not '{symbol:.60}'.")
    order = np.argsort(samples[is_beat], kind="stable")
    return samples[is_beat][order].astype(np.int64), symbols[is_beat][order].astype("U1")


def convert_targets(targets: Any) -> dict[str, Any]:
    """Return plain JSON values. A missing one, such as None or NaN, becomes empty text."""
    if targets is None:
        return {}
    if not hasattr(targets, "items"):
        raise UserError(f"targets should be a dictionary, as in {{'label': 'AF'}}; not {targets!r:.60}.")
    return {str(key): _convert_target(value) for key, value in targets.items()}


def _convert_target(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, list | tuple):
        return [_convert_target(item) for item in value]
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return "" if str(value) in ("None", "nan", "NaT", "<NA>") else str(value)


def convert_episodes(episodes: Any) -> list[tuple[float, float, str]]:
    """Return them in the order of time. A rhythm loses the bracket that WFDB's notes begin with."""
    rule = "episodes should be a list of (start_seconds, stop_seconds, rhythm), as in [(12.5, 80, 'AFIB')]"
    rows = episodes.to_numpy() if hasattr(episodes, "to_numpy") else episodes
    try:
        converted = [
            (float(start), float(stop), str(rhythm).strip("(\0 "))
            for start, stop, rhythm in (() if rows is None else rows)
        ]
    except (TypeError, ValueError) as error:
        raise UserError(f"{rule}.") from error
    for start, stop, rhythm in converted:
        if not (0 <= start < stop < math.inf and rhythm):
            raise UserError(f"{rule}; not {(start, stop, rhythm)!r:.80}.")
    return sorted(converted)
