"""One recording, and a collection of them."""

import datetime
import hashlib
import inspect
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Literal, NamedTuple, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from workers.ecg import given
from workers.errors import UserError


@dataclass(frozen=True)
class BeatLabels:
    """Reference beats. Marks that are not beats, such as `+` and `~`, are left out."""

    samples: np.ndarray  # int64, ascending
    symbols: np.ndarray  # one-character strings, in WFDB's alphabet
    audited: bool = True  # False for a detector's beats, whose symbols say nothing of their type


class Episode(NamedTuple):
    """A stretch of one rhythm."""

    start_seconds: float
    stop_seconds: float
    rhythm: str  # As WFDB names it, without the bracket: "AFIB", "N".


@dataclass(frozen=True, init=False)
class Recording:
    """The raw ECG leads of one recording: `Recording(signal, fs=500, subject="ann")`.

    `signal` is an array or a DataFrame of one or several leads, with time along its longer axis, and NaN
    where a sample is missing. It is copied. Its `unit` is "mV", unless you say "uV" or "V".
    `leads` names the leads, `date` is the day, and `labels` is a pair (samples, symbols) of reference beats.
    `targets` are labels of the whole recording, as in {"diagnosis": "AF"}. `episodes` are its known rhythms,
    each as (start_seconds, stop_seconds, rhythm). A recording of labels alone has no leads, and a signal of
    the shape (0, samples).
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
    targets: dict[str, Any] = field(default_factory=dict)  # each is text, a number, or a list of those
    episodes: tuple[Episode, ...] = ()  # in the order of time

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
        targets: Mapping[str, Any] | None = None,
        episodes: Iterable[tuple[float, float, str]] = (),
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
        vars(self).update(_bind_fields(values, named))
        episodes = tuple(map(Episode._make, given.convert_episodes(self.episodes)))
        vars(self).update(targets=given.convert_targets(self.targets), episodes=episodes)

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
_DEFAULTS = {name: parameter.default for name, parameter in _SIGNATURE.parameters.items()}


def _bind_fields(values: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
    """Return every field from the constructor's arguments."""
    # Python's own binding is slow, and is needed only for arguments by position and to refuse unknown ones.
    arguments = _SIGNATURE.bind(*values, **named).arguments if values or named.keys() - _DEFAULTS else named
    complete = _DEFAULTS | arguments
    unit = complete.pop("unit")
    return complete if _is_whole(arguments) else convert_fields(complete, unit)


def _is_whole(values: dict[str, Any]) -> bool:
    """Whether the fields are as a reader gives them. They are then kept, and a long signal not copied."""
    if len(values) == len(_DEFAULTS) - 1 and "unit" not in values:  # As from `dataclasses.replace`.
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
    if labels is not None:
        audited = getattr(labels, "audited", True)
        labels = BeatLabels(*given.convert_labels(labels, signal.shape[1]), audited)
    if not leads and (labels is None or not len(labels.samples)):
        raise UserError("The recording holds no samples. One with no leads needs the labels of its beats.")
    return values | {
        "name": "" if values["name"] is None else str(values["name"]),
        "subject": "" if values["subject"] is None else str(values["subject"]),
        "fs": fs,
        "leads": leads,
        "signal": signal,
        "date": given.convert_date(values["date"]),
        "sex": given.convert_sex(values["sex"]),
        "age": given.convert_age(values["age"]),
        "labels": labels,
    }


def require_signal(recording: Recording) -> Recording:
    if not recording.leads:
        raise UserError(f"{recording.name} has labels but no signal, which this needs.")
    return recording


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


def accept_labels_only(source: Source) -> Source:
    """Return the source as a task sees it that needs only beats and rhythms.

    Its recordings may have no leads, and their beats may be unaudited. Its fingerprint covers the files
    that give those beats. A source that can hold such recordings offers `with_labels_only`.
    """
    accept = getattr(source, "with_labels_only", None)
    return accept() if accept else source


def digest_beats(recording: Recording) -> bytes:
    """Return what tells copies apart among recordings that have no signal: the times of their beats."""
    assert recording.labels is not None
    milliseconds = np.rint(recording.labels.samples * (1000 / recording.fs)).astype(np.int64)
    return hashlib.sha256(milliseconds.tobytes()).digest()


def list_source_warnings(source: Source) -> list[str]:
    """Return what is doubtful about a collection as a whole. A source offers this as `warnings`."""
    return list(getattr(source, "warnings", ()))


def describe_layout(source: Source) -> dict[str, str]:
    """Return a source's `layout` and `layout_note` if it had to choose who is who, and else nothing."""
    if not getattr(source, "layout_note", None):
        return {}
    return {key: getattr(source, key) for key in ("layout", "layout_note")}


def list_cautions(source: Source) -> list[str]:
    """Return all that a user should hear on opening a source: its `layout_note`, then its warnings."""
    note = describe_layout(source).get("layout_note")
    return [*filter(None, [note]), *list_source_warnings(source)]


def list_given_targets(source: Source) -> list[dict[str, Any]]:
    """Return each recording's targets that a table or a caller gave, or nothing if none has any.

    A source offers these as `given_targets`. They are no part of its fingerprint, so a change of labels
    leaves the recordings what they were. Targets inside a recording's own files are not among them.
    """
    targets = list(getattr(source, "given_targets", ()))
    return targets if any(targets) else []


def digest_targets(source: Source) -> str:
    """Return a digest of `list_given_targets`, which is empty if there are none."""
    targets = list_given_targets(source)
    return hashlib.sha256(json.dumps(targets, sort_keys=True).encode()).hexdigest() if targets else ""


def fingerprint_with_targets(source: Source) -> str:
    targets = digest_targets(source)
    return (
        hashlib.sha256(f"{source.fingerprint()}{targets}".encode()).hexdigest()
        if targets
        else source.fingerprint()
    )
