"""Going through a source's recordings in order, and setting aside those that cannot be used."""

import re
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from workers.ecg.recording import Recording, Source, require_signal
from workers.ecg.sources.names import spell_name
from workers.errors import UserError
from workers.parallel import map_in_order

T = TypeVar("T")
Progress = Callable[[int, int], None]  # It is given how many recordings are done, and how many there are.


@dataclass(frozen=True)
class Broken:
    """A recording that cannot be used. Its subject and date are known only if it could be read."""

    name: str
    cause: str
    subject: str | None = None
    date: str | None = None
    may_pass: bool = False  # Whether the cause may lie with the machine, such as a full disk or a lost share.

    @property
    def problem(self) -> str:
        """The cause, in a sentence that names the recording."""
        return self.cause if self.name in self.cause else f"{self.name}: {self.cause}"


def scan_source(
    source: Source, examine: Callable[[Recording], T], strict: bool, progress: Progress | None = None
) -> Generator[T | Broken, None, None]:
    """Yield `examine` of each recording, or `Broken` where reading or examining it raises UserError.

    Raise UserError if every recording is broken, or with `strict` at the first that is.
    Inside `use_pools`, other processes may do the work, so `examine` should have no side effects.
    """
    names = source.names()
    problems = []
    results = map_in_order(partial(_examine_one, source, examine, names), len(names), _is_usable)
    with closing(results):
        for done, result in enumerate(results, 1):
            if isinstance(result, Broken):
                problems.append(result.problem)
                refuse_broken(problems, strict)
            yield result
            if progress:
                progress(done, len(names))
    if len(problems) == len(names):
        which = "No recording" if len(names) == 1 else f"None of the {len(names)} recordings"
        raise UserError(" ".join([f"{which} in {source.name} can be used.", *problems[:1]]))


def explain_no_signal(source: Source, index: int) -> str:
    """Return what a task that needs a signal is told of a recording that has only labels."""
    try:
        require_signal(source.load(index))
    except UserError as error:
        return spell_name(str(error))
    return "Its signal was absent a moment ago."


def refuse_broken(problems: list[str], strict: bool) -> None:
    if strict and problems:
        raise UserError(f"{problems[0]} (Without --strict, this recording is skipped.)")


def fold_warnings(warnings: Iterable[str]) -> list[str]:
    """Say once what many recordings warn of. Each warning reads "NAME: SENTENCE"."""
    alike = defaultdict(list)
    for warning in warnings:
        name, _, sentence = warning.partition(": ")
        own_files = re.escape(name.rpartition("/")[2]) + r"\.\w+"
        alike[re.sub(rf"\S*{own_files}|[\d.,]+", "", sentence or name)].append(warning)
    return [first + (f" (And {len(rest)} more like it.)" if rest else "") for first, *rest in alike.values()]


def _is_usable(result: object) -> bool:
    return not isinstance(result, Broken)


def _examine_one(
    source: Source, examine: Callable[[Recording], T], names: list[str], index: int
) -> T | Broken:
    subject = date = None
    try:
        recording = source.load(index)
        subject, date = recording.subject, recording.date
        return examine(recording)
    except ConnectionError:  # A store's outage says nothing about the recording.
        raise
    except UserError as error:
        may_pass = subject is None or _has_machine_cause(error)
        return Broken(names[index], spell_name(str(error)), subject, date, may_pass)


def _has_machine_cause(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, OSError | MemoryError):
        error = error.__cause__
    return error is not None


def has_recovered(source: Source, examine: Callable[[Recording], object], indices: Iterable[int]) -> bool:
    """Whether any of these recordings, whose faults `may_pass`, can be used now."""
    names = source.names()
    return any(_is_usable(_examine_one(source, examine, names, index)) for index in indices)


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
