"""Raw recordings in a store, as a `Source` that gives the same numbers as the files that they came from."""

import hashlib
import json
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from workers import ecg
from workers.ecg.blocks import allocate, release
from workers.ecg.recording import (
    BeatLabels,
    Recording,
    Source,
    accept_labels_only,
    describe_layout,
    digest_targets,
    list_given_targets,
    list_source_warnings,
)
from workers.ecg.sources.catalogue import FileSource
from workers.ecg.sources.scan import Broken, Progress, explain_no_signal, refuse_broken, scan_source
from workers.errors import UserError, check_format_version
from workers.retries import RETRY, choose_key
from workers.store.interface import Entry, Index, Item, Store, StoreError

FORMAT_VERSION = 2  # Version 1 has no targets, no episodes and no recordings of labels alone.
# A recording with more samples than this, in all leads together, is stored in parts to keep memory flat.
PART_SAMPLES = 2**22

_FACTS = ("fs", "date", "sex", "age")


@dataclass(frozen=True)
class IngestedSource:
    store: Store
    key: str
    needs_signal: bool = True

    @property
    def info(self) -> dict[str, Any]:
        """`name`, `synthetic`, `fingerprint`, `subjects`, `recordings`, and the sentences `skipped`."""
        return self._index.info

    @property
    def name(self) -> str:
        return str(self.info["name"])

    @property
    def synthetic(self) -> bool:
        return bool(self.info["synthetic"])

    def fingerprint(self) -> str:
        if not self.needs_signal and "fingerprint_of_labels" in self.info:
            return str(self.info["fingerprint_of_labels"])
        return str(self.info["fingerprint"])

    def with_labels_only(self) -> "IngestedSource":
        return replace(self, needs_signal=False)

    def names(self) -> list[str]:
        return [self._index.entries[parts[0]].name for parts in self._parts]

    @property
    def given_targets(self) -> list[dict[str, Any]]:
        return list(self.info.get("given_targets", ()))

    @property
    def warnings(self) -> list[str]:
        return list(self.info.get("warnings", ()))

    @property
    def layout(self) -> str:
        return str(self.info.get("layout", "as ingested"))

    @property
    def layout_note(self) -> str | None:
        return self.info.get("layout_note")

    def load(self, index: int) -> Recording:
        parts = self._parts[index]
        entry = self._index.entries[parts[0]]
        meta = entry.meta
        if "problem" in meta:
            raise UserError(meta["problem"])
        if self.needs_signal and "no_signal" in meta:
            raise UserError(meta["no_signal"])
        signal, labels, start = allocate(len(meta["leads"]), meta["samples"]), None, 0
        try:
            for arrays in self.store.read(self.key, parts):
                if "signal" in arrays:
                    stop = start + arrays["signal"].shape[1]
                    signal[:, start:stop], start = arrays["signal"], stop
                    release(signal)
                if "beats" in arrays:
                    labels = BeatLabels(arrays["beats"], arrays["symbols"], meta.get("audited", True))
        except UserError as error:  # The store is at fault, so the recording must not be skipped.
            raise StoreError(str(error)) from error
        if self.needs_signal and labels and not labels.audited:  # The files would give no beats either.
            labels = BeatLabels(labels.samples[:0], labels.symbols[:0])
        return Recording(
            name=entry.name,
            subject=entry.subject,
            leads=tuple(meta["leads"]),
            signal=signal,
            labels=labels,
            warnings=tuple(meta["warnings"]),
            targets=meta.get("targets"),
            episodes=meta.get("episodes", ()),
            **{fact: meta[fact] for fact in _FACTS},
        )

    @cached_property
    def _index(self) -> Index:
        index = self.store.index(self.key)
        check_format_version(
            f"The ingested data '{index.info['name']}'", index.info["version"], FORMAT_VERSION
        )
        return index

    @cached_property
    def _parts(self) -> list[range]:
        """The positions of each recording's items. Only the first has `meta`."""
        entries = self._index.entries
        firsts = [position for position, entry in enumerate(entries) if entry.meta]
        return [range(*bounds) for bounds in zip(firsts, [*firsts[1:], len(entries)], strict=True)]


def make_key(source: Source) -> str:
    key = f"recordings-{FORMAT_VERSION}-{ecg.VERSION}-{accept_labels_only(source).fingerprint()[:32]}"
    if isinstance(source, FileSource) and source.leads:  # The fingerprint is the same with further channels.
        key += "-" + hashlib.sha256(json.dumps(sorted(source.leads)).encode()).hexdigest()[:8]
    if remarks := [*list_source_warnings(source), *describe_layout(source).values()]:
        key += "-" + hashlib.sha256(json.dumps(remarks).encode()).hexdigest()[:8]
    targets = digest_targets(source)
    return f"{key}-{targets[:12]}" if targets else key


def find_key(source: Source, store: Store) -> str:
    """Return the key under which the store holds, or is to hold, all of the source that can be read now."""
    return choose_key(store, make_key(source), accept_labels_only(source), lambda recording: recording)


def drop_needless_leads(source: Source) -> Source:
    """Forget the channels that a source was asked for if it reads them anyway, so that it is stored once."""
    if not (isinstance(source, FileSource) and source.leads):
        return source
    plain = replace(source, leads=())
    for index in range(len(source.names())):
        if wanted := _read_leads(source, index):
            return plain if _read_leads(plain, index) == wanted else source
    return source


def _read_leads(source: Source, index: int) -> tuple[str, ...]:
    with suppress(UserError):
        return source.load(index).leads
    return ()


def ingest_source(
    source: Source, store: Store, strict: bool = False, progress: Progress | None = None
) -> IngestedSource:
    """Copy every recording into the store, unless they are there. A broken one is kept as its cause."""
    subjects: set[str] = set()
    skipped: list[str] = []
    retry: list[int] = []
    accepting = accept_labels_only(source)

    def items() -> Generator[Item, None, None]:
        for index, result in enumerate(scan_source(accepting, lambda recording: recording, strict, progress)):
            if isinstance(result, Broken):
                skipped.append(result.problem)
                retry.append(index)
                yield Item(Entry("", result.name, {"problem": result.cause}), {})
            else:
                subjects.add(result.subject)
                yield from _split(result, None if result.leads else explain_no_signal(source, index))

    def info() -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "name": source.name,
            "synthetic": source.synthetic,
            "fingerprint": source.fingerprint(),
            "fingerprint_of_labels": accepting.fingerprint(),
            "subjects": len(subjects),
            "recordings": len(source.names()) - len(skipped),
            "skipped": skipped,
            "warnings": list_source_warnings(source),
            "given_targets": list_given_targets(source),
            RETRY: retry,
            **describe_layout(source),
        }

    stored = IngestedSource(store, find_key(source, store))
    with closing(items()) as unwritten:
        store.write(stored.key, unwritten, info)
    refuse_broken(stored.info["skipped"], strict)
    return stored


def _split(recording: Recording, no_signal: str | None) -> Iterator[Item]:
    leads, samples = recording.signal.shape
    meta = {fact: getattr(recording, fact) for fact in _FACTS}
    meta |= {"leads": recording.leads, "samples": samples, "warnings": recording.warnings}
    meta |= {"targets": recording.targets, "episodes": recording.episodes}
    labels = recording.labels
    arrays = {"beats": labels.samples, "symbols": labels.symbols} if labels else {}
    if labels and not labels.audited:
        meta["audited"] = False
    if not leads:
        meta["no_signal"] = no_signal
        yield Item(Entry(recording.subject, recording.name, meta), arrays)
        return
    step = max(PART_SAMPLES // leads, 1)
    for start in range(0, samples, step):
        part = {"signal": recording.signal[:, start : start + step]}
        yield Item(Entry(recording.subject, recording.name, meta), part | arrays)
        release(recording.signal)
        meta, arrays = {}, {}
