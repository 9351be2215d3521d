"""Preparing a source's recordings once, into a store."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from workers import ecg
from workers.ecg.blocks import digest_signal
from workers.ecg.recording import Recording, Source
from workers.errors import UserError
from workers.files import Arrays
from workers.store.interface import Entry, Item, Store, StoreError

Progress = Callable[[int, int], None]  # recordings done, and in all


@dataclass(frozen=True)
class Dataset:
    """A handle on prepared data, small enough to send to an actor."""

    store: Store
    key: str

    @property
    def entries(self) -> list[Entry]:
        """One per usable recording. `meta` has `date`, `sex`, `age`, `lead`, and what the task added."""
        return self.store.index(self.key).entries

    @property
    def info(self) -> dict[str, Any]:
        """`name`, `synthetic`, `fingerprint`, `subjects`, `recordings`, `leads`, three lists of
        sentences (`skipped`, `duplicates`, `warnings`), and `left_out`: the subject and date of each
        recording that was read but not kept, which another recipe might keep."""
        return self.store.index(self.key).info

    def read(self, positions: Sequence[int], names: Sequence[str] | None = None) -> Iterator[Arrays]:
        return self.store.read(self.key, positions, names)

    def describe(self) -> dict[str, Any]:
        """The `data` key of every task's metrics."""
        info = self.info
        return {
            **{key: info[key] for key in ("synthetic", "subjects", "recordings", "leads")},
            **{key: len(info[key]) for key in ("skipped", "duplicates")},
        }


@dataclass(frozen=True)
class Prepared:
    """What a task makes of one recording."""

    lead: int  # the lead that it used first
    arrays: Arrays
    meta: dict[str, Any]


def prepare_dataset(
    source: Source,
    store: Store,
    recipe: Mapping[str, Any],
    convert: Callable[[Recording], Prepared],
    strict: bool,
    progress: Progress | None = None,
) -> Dataset:
    """Store `convert` of every recording, under a key made of the content and the recipe.

    The recipe holds all that `convert` depends on, including a version to raise when its code changes.
    A recording for which reading or `convert` raises UserError is skipped and named. Of a signal that is
    stored twice only the first copy is kept, so it cannot land on both sides of a split.
    """
    fingerprint = source.fingerprint()
    key = hashlib.sha256(json.dumps([fingerprint, ecg.VERSION, recipe], sort_keys=True).encode()).hexdigest()[
        :32
    ]
    if not store.has(key):
        preparation = _Preparation(source, convert, strict, progress)
        store.write(key, preparation.items(), lambda: preparation.info() | {"fingerprint": fingerprint})
    data = Dataset(store, key)
    if strict and data.info["skipped"]:
        raise _strict_error(data.info["skipped"][0])
    return data


def _strict_error(problem: str) -> UserError:
    return UserError(f"{problem} (Without --strict, this recording is skipped.)")


class _Preparation:
    def __init__(
        self,
        source: Source,
        convert: Callable[[Recording], Prepared],
        strict: bool,
        progress: Progress | None,
    ) -> None:
        self._source, self._convert, self._strict, self._progress = source, convert, strict, progress
        self._problems: dict[str, list[str]] = {"skipped": [], "duplicates": [], "warnings": []}
        self._first_copies: dict[bytes, str] = {}
        self._left_out: list[list[str | None]] = []
        self._subjects: set[str] = set()
        self._leads: Counter[str] = Counter()

    def items(self) -> Iterator[Item]:
        names = self._source.names()
        for index, name in enumerate(names):
            try:
                item = self._prepare(self._source.load(index))
            except StoreError:  # an outage says nothing about the recording
                raise
            except UserError as error:
                problem = str(error) if name in str(error) else f"{name}: {error}"
                if self._strict:
                    raise _strict_error(problem) from error
                self._problems["skipped"].append(problem)
            else:
                if item is not None:
                    yield item
            if self._progress:
                self._progress(index + 1, len(names))
        if not self._subjects:
            first = "".join(f" {problem}" for problem in self._problems["skipped"][:1])
            raise UserError(f"None of the {len(names)} recordings in {self._source.name} can be used.{first}")

    def _prepare(self, recording: Recording) -> Item | None:
        self._left_out.append([recording.subject, recording.date])
        prepared = self._convert(recording)
        digest = digest_signal(recording.signal[prepared.lead])
        first = self._first_copies.setdefault(digest, recording.name)
        if first != recording.name:
            self._problems["duplicates"].append(
                f"{recording.name} holds the same signal as {first}; left out."
            )
            return None
        self._left_out.pop()
        lead = recording.leads[prepared.lead]
        self._problems["warnings"] += [f"{recording.name}: {warning}" for warning in recording.warnings]
        self._subjects.add(recording.subject)
        self._leads[lead] += 1
        meta = {"date": recording.date, "sex": recording.sex, "age": recording.age, "lead": lead}
        return Item(Entry(recording.subject, recording.name, meta | prepared.meta), prepared.arrays)

    def info(self) -> dict[str, Any]:
        return {
            "name": self._source.name,
            "synthetic": self._source.synthetic,
            "subjects": len(self._subjects),
            "recordings": self._leads.total(),
            "leads": [lead for lead, _ in self._leads.most_common()],
            "left_out": self._left_out,
            **self._problems,
        }
