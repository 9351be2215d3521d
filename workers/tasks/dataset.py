"""Preparing a source's recordings once, into a store."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from workers import ecg
from workers.ecg.blocks import digest_signal
from workers.ecg.recording import (
    Recording,
    Source,
    accept_labels_only,
    describe_layout,
    digest_beats,
    digest_targets,
    fingerprint_with_targets,
    list_source_warnings,
)
from workers.ecg.sources.scan import Broken, Duplicates, Progress, refuse_broken, scan_source
from workers.errors import explain_os_errors
from workers.files import Arrays
from workers.plugins.code_hash import CodeHasher
from workers.retries import RETRY, choose_key
from workers.store.damage import holds_whole
from workers.store.interface import Entry, Item, Store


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
        recording that was read but not kept, which another recipe might keep.
        Where the paths leave it open who is who, `layout` and `layout_note` say what was taken."""
        return self.store.index(self.key).info

    def read(self, positions: Sequence[int], names: Sequence[str] | None = None) -> Iterator[Arrays]:
        return self.store.read(self.key, positions, names)

    def describe(self) -> dict[str, Any]:
        """The `data` key of every task's metrics."""
        info = self.info
        return {
            **{key: info[key] for key in ("synthetic", "subjects", "recordings", "leads")},
            **{key: len(info[key]) for key in ("skipped", "duplicates")},
            **{key: info[key] for key in ("layout", "layout_note") if key in info},
        }


@dataclass(frozen=True)
class Prepared:
    """What a task makes of one recording."""

    lead: int  # The row of the first lead that it used. It is ignored if the recording has none.
    arrays: Arrays
    meta: dict[str, Any]


def prepare_dataset(
    source: Source,
    store: Store,
    recipe: Mapping[str, Any],
    convert: Callable[[Recording], Prepared],
    strict: bool,
    progress: Progress | None = None,
    *,
    files: Iterable[str | Path] = (),
    targets: Literal["ignored", "read", "scored"] = "read",
    needs_signal: bool = True,
) -> Dataset:
    """Store `convert` of every recording, under a key made of the content and the recipe.

    The recipe holds the settings that `convert` depends on. The key also covers a user's code in `convert`,
    the `files` that it opens, and the recordings' targets unless they are ignored. Targets that are scored
    also enter the data's fingerprint.
    A recording for which reading or `convert` raises UserError is skipped and named. Of a signal that is
    stored twice only the first copy is kept, so it cannot land on both sides of a split.
    Long work is shared among processes, to which `convert` is sent by cloudpickle.
    Without `needs_signal`, `convert` is also given recordings that have labels and no leads. Their `lead` is
    None, and their beats tell whether they are copies.
    """
    if not needs_signal:
        source = accept_labels_only(source)
    fingerprint = source.fingerprint()
    given_targets = "" if targets == "ignored" else digest_targets(source)
    if targets == "scored":
        fingerprint = fingerprint_with_targets(source)
    depends_on = [
        fingerprint,
        given_targets,
        ecg.VERSION,
        recipe,
        _hash_code(convert),
        list(map(_hash_file, files)),
        needs_signal,
        list_source_warnings(source),
        describe_layout(source),
    ]
    described = json.dumps(depends_on, sort_keys=True)
    examine = partial(_convert_recording, convert)
    key = choose_key(store, hashlib.sha256(described.encode()).hexdigest()[:32], source, examine)
    if not holds_whole(store, key):
        census = _Census(list_source_warnings(source))
        results = scan_source(source, examine, strict, progress)
        about = {"name": source.name, "synthetic": source.synthetic, "fingerprint": fingerprint}
        about |= describe_layout(source)
        with closing(results):
            store.write(key, census.keep_usable(results), lambda: about | census.describe())
    data = Dataset(store, key)
    refuse_broken(data.info["skipped"], strict)
    return data


def _hash_code(convert: Callable[..., Any]) -> str:
    """The hash follows what `convert` refers to, in the user's files and in its own installed package."""
    function = convert
    while isinstance(function, partial):
        function = function.func
    package = (getattr(function, "__module__", None) or "").partition(".")[0]
    return _find_hasher(package).hash(convert)


@cache
def _find_hasher(package: str) -> CodeHasher:
    """Settings count only by their class, since the recipe says which of their values matter."""
    return CodeHasher(package, by_class=(BaseModel,))


def _hash_file(path: str | Path) -> str:
    with explain_os_errors(f"read {path}, which the task declares"), Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class _Converted:
    item: Item
    lead: str | None
    date: str | None
    signal_digest: bytes
    warnings: tuple[str, ...]


def _convert_recording(convert: Callable[[Recording], Prepared], recording: Recording) -> _Converted:
    prepared = convert(recording)
    lead = recording.leads[prepared.lead] if recording.leads else None
    digest = digest_beats(recording) if lead is None else digest_signal(recording.signal[prepared.lead])
    meta = {"date": recording.date, "sex": recording.sex, "age": recording.age, "lead": lead}
    meta["signal_digest"] = digest[:8].hex()
    item = Item(Entry(recording.subject, recording.name, meta | prepared.meta), prepared.arrays)
    return _Converted(item, lead, recording.date, digest, recording.warnings)


class _Census:
    """Counts what goes into a data set, and notes what does not."""

    def __init__(self, warnings: list[str]) -> None:
        self._skipped: list[str] = []
        self._warnings = warnings
        self._retry: list[int] = []
        self._duplicates = Duplicates()
        self._left_out: list[list[str | None]] = []
        self._subjects: set[str] = set()
        self._leads: Counter[str | None] = Counter()

    def keep_usable(self, results: Iterable[_Converted | Broken]) -> Iterator[Item]:
        for index, result in enumerate(results):
            if isinstance(result, Broken):
                self._skipped.append(result.problem)
                if result.may_pass:
                    self._retry.append(index)
                if result.subject is not None:
                    self._left_out.append([result.subject, result.date])
                continue
            entry = result.item.entry
            if self._duplicates.is_copy(entry.name, result.signal_digest):
                self._left_out.append([entry.subject, result.date])
                continue
            self._warnings += [f"{entry.name}: {warning}" for warning in result.warnings]
            self._subjects.add(entry.subject)
            self._leads[result.lead] += 1
            yield result.item

    def describe(self) -> dict[str, Any]:
        return {
            "subjects": len(self._subjects),
            "recordings": self._leads.total(),
            "leads": [lead for lead, _ in self._leads.most_common() if lead is not None],
            "left_out": self._left_out,
            "skipped": self._skipped,
            "duplicates": self._duplicates.problems,
            "warnings": self._warnings,
            RETRY: self._retry,
        }
