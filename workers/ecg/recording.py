"""One recording, and a collection of them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class BeatLabels:
    """Reference beats. Marks that are not beats, such as `+` and `~`, are left out."""

    samples: np.ndarray  # int64, ascending
    symbols: np.ndarray  # one-character strings, in WFDB's alphabet


@dataclass(frozen=True)
class Recording:
    """The raw ECG leads of one file."""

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

    @property
    def seconds(self) -> float:
        return float(self.signal.shape[1] / self.fs)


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
