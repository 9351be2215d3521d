"""One recording, and a collection of them."""

import datetime
import inspect
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any, Literal, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from workers.ecg import given


@dataclass(frozen=True)
class BeatLabels:
    """Reference beats. Marks that are not beats, such as `+` and `~`, are left out."""

    samples: np.ndarray  # int64, ascending
    symbols: np.ndarray  # one-character strings, in WFDB's alphabet


@dataclass(frozen=True, init=False)
class Recording:
    """The raw ECG leads of one recording: `Recording(signal, fs=500, subject="ann")`.

    `signal` is an array or a DataFrame of one or several leads, with time along its longer axis, and NaN
    where a sample is missing. It is copied. Its `unit` is "mV", unless you say "uV" or "V".
    `leads` names the leads, `date` is the day, and `labels` is a pair (samples, symbols) of reference beats.
    """

    name: str  # unique in its source, such as "Person_01/rec_1"
    subject: str
    fs: float  # Hz
    leads: tuple[str, ...]  # as the file spells them
    signal: np.ndarray  # float32, (leads, samples), mV; NaN where a sample is missing
    date: str | None = None  # ISO 8601 day
    sex: str | None = None  # "female" or "male"
    age: float | None = None  # years
    labels: BeatLabels | None = None
    warnings: tuple[str, ...] = ()
    other_channels: tuple[str, ...] = ()  # the file's channels that were not read
    synthetic: bool = False  # whether it was generated, which every result then says

    @overload
    def __init__(
        self,
        signal: ArrayLike,
        *,
        fs: float,
        subject: str | int = "",
        name: str = "",
        leads: str | Sequence[str] | None = None,
        unit: Literal["V", "mV", "uV"] = "mV",
        date: str | datetime.date | None = None,
        sex: str | None = None,
        age: float | None = None,
        labels: BeatLabels | tuple[ArrayLike, Sequence[str]] | None = None,
        synthetic: bool = False,
    ) -> None: ...

    @overload
    def __init__(
        self,
        name: str,
        subject: str,
        fs: float,
        leads: tuple[str, ...],
        signal: np.ndarray,
        *more: Any,
        **named: Any,
    ) -> None: ...

    def __init__(self, *values: Any, **named: Any) -> None:
        if values and not isinstance(values[0], str):
            if len(values) > 1 or "signal" in named:
                raise TypeError("Give the signal first and the rest by name: Recording(signal, fs=500, ...).")
            named["signal"] = values[0]
            values = values[1:]
        bound = _SIGNATURE.bind(*values, **named)
        is_whole = _is_whole(bound.arguments)
        bound.apply_defaults()
        unit = bound.arguments.pop("unit")
        vars(self).update(bound.arguments if is_whole else convert_fields(bound.arguments, unit))

    @property
    def seconds(self) -> float:
        return float(self.signal.shape[1] / self.fs)


def _describe_constructor() -> inspect.Signature:
    """Every field in its order, and `unit`."""
    parameter = inspect.Parameter
    parameters = [
        parameter(
            one.name, parameter.POSITIONAL_OR_KEYWORD, default=None if one.default is MISSING else one.default
        )
        for one in fields(Recording)
    ]
    return inspect.Signature([*parameters, parameter("unit", parameter.KEYWORD_ONLY, default="mV")])


_SIGNATURE = Recording.__signature__ = _describe_constructor()  # type: ignore[attr-defined]


def _is_whole(values: dict[str, Any]) -> bool:
    """Whether the fields are as a reader gives them. They are then kept, and a long signal not copied."""
    if len(values) == len(fields(Recording)) and "unit" not in values:  # As from `dataclasses.replace`.
        return True
    signal, leads = values.get("signal"), values.get("leads")
    return (
        all(isinstance(values.get(key), str) for key in ("name", "subject"))
        and isinstance(values.get("date"), str | None)
        and isinstance(values.get("labels"), BeatLabels | None)
        and isinstance(signal, np.ndarray)
        and isinstance(leads, tuple)
        and signal.shape[:-1] == (len(leads),)
        and "fs" in values
        and "unit" not in values
    )


def convert_fields(values: dict[str, Any], unit: str = "mV", copy: bool = True) -> dict[str, Any]:
    """Check what a user gave for each of a recording's fields, and return it in the field's form."""
    fs = given.convert_rate(values["fs"])
    signal, leads = given.convert_signal(values["signal"], values["leads"], fs, unit, copy)
    labels = values["labels"]
    return values | {
        "name": "" if values["name"] is None else str(values["name"]),
        "subject": "" if values["subject"] is None else str(values["subject"]),
        "fs": fs,
        "leads": leads,
        "signal": signal,
        "date": given.convert_date(values["date"]),
        "sex": given.convert_sex(values["sex"]),
        "age": given.convert_age(values["age"]),
        "labels": None if labels is None else BeatLabels(*given.convert_labels(labels, signal.shape[1])),
    }


class Source(Protocol):
    """Recordings in a fixed order: by subject, then from first to last. It can be sent to a process."""

    @property
    def name(self) -> str:
        """For people: a folder's name, or "synthetic cohort"."""

    @property
    def synthetic(self) -> bool:
        """Whether the recordings are generated."""

    def fingerprint(self) -> str:
        """A digest of the content and of how it is read. It does not depend on where the folder lies."""

    def names(self) -> list[str]:
        """The name of every recording, broken ones included."""

    def load(self, index: int) -> Recording:
        """Read one recording, or raise UserError with the cause."""
