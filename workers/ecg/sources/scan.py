"""Going through a source's recordings in order, and setting aside those that cannot be used."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from workers.ecg.recording import Recording, Source
from workers.errors import UserError

T = TypeVar("T")
Progress = Callable[[int, int], None]  # It is given how many recordings are done, and how many there are.


@dataclass(frozen=True)
class Broken:
    """A recording that cannot be used. Its subject and date are known only if it could be read."""

    name: str
    cause: str
    subject: str | None = None
    date: str | None = None

    @property
    def problem(self) -> str:
        """The cause, in a sentence that names the recording."""
        return self.cause if self.name in self.cause else f"{self.name}: {self.cause}"


def scan_source(
    source: Source, examine: Callable[[Recording], T], strict: bool, progress: Progress | None = None
) -> Iterator[T | Broken]:
    """Yield `examine` of each recording, or `Broken` where reading or examining it raises UserError.

    Raise UserError if every recording is broken, or with `strict` at the first that is.
    """
    names = source.names()
    problems = []
    for index, name in enumerate(names):
        result = _examine_one(source, examine, index, name)
        if isinstance(result, Broken):
            problems.append(result.problem)
            refuse_broken(problems, strict)
        yield result
        if progress:
            progress(index + 1, len(names))
    if len(problems) == len(names):
        sentences = [f"None of the {len(names)} recordings in {source.name} can be used.", *problems[:1]]
        raise UserError(" ".join(sentences))


def refuse_broken(problems: list[str], strict: bool) -> None:
    if strict and problems:
        raise UserError(f"{problems[0]} (Without --strict, this recording is skipped.)")


def _examine_one(source: Source, examine: Callable[[Recording], T], index: int, name: str) -> T | Broken:
    subject = date = None
    try:
        recording = source.load(index)
        subject, date = recording.subject, recording.date
        return examine(recording)
    except ConnectionError:  # A store's outage says nothing about the recording.
        raise
    except UserError as error:
        return Broken(name, str(error), subject, date)


class Duplicates:
    """Finds signals that are stored twice, so that none lands on both sides of a split."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._first_names: dict[bytes, str] = {}

    def is_copy(self, name: str, digest: bytes) -> bool:
        """Whether an earlier recording had this `digest_signal`. If so, `problems` gains a sentence."""
        first = self._first_names.setdefault(digest, name)
        if first != name:
            self.problems.append(f"{name} holds the same signal as {first}; left out.")
        return first != name
