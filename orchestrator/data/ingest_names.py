"""What has been ingested into a store, under which names and from where.

A store never changes what it holds, so each ingest appends a record. The newest one that matches counts.
"""

import itertools
import re
import time
from pathlib import Path

from pydantic import BaseModel

from orchestrator.common.console import progress_bar, warn
from orchestrator.data.pools import LocalPool
from orchestrator.spec.data_names import ID_LENGTH
from orchestrator.spec.plan import NAME_PATTERN
from workers.ecg.recording import Source, accept_labels_only, fingerprint_with_targets
from workers.ecg.sources.open import is_synthetic
from workers.errors import UserError, check_format_version
from workers.ingested import IngestedSource, ingest_source
from workers.parallel import use_pools
from workers.store.interface import DamagedData, Store

FORMAT_VERSION = 2  # Version 1 has no `labelled_fingerprint`.


class IngestName(BaseModel):
    version: int = FORMAT_VERSION
    name: str
    origin: str  # The absolute path that was ingested.
    fs: float | None  # This and the next three are the options with which it was read.
    manifest_columns: str | None
    layout: str | None = None
    rr_intervals: bool = False
    key: str
    fingerprint: str
    labelled_fingerprint: str = ""  # It also covers the targets that a table or a caller gave.
    fingerprint_of_labels: str = ""  # What a task that needs no signal sees, if that differs.
    subjects: int
    recordings: int
    ingested: float  # seconds since 1970

    @property
    def reference(self) -> str:
        """What `--data` takes for just this content, whatever the name comes to stand for."""
        return f"{self.name}@{self.identities[0][:ID_LENGTH]}"

    @property
    def identities(self) -> list[str]:
        """Its fingerprints: that of all that it holds first, and that of the recordings alone last."""
        return list(filter(None, [self.fingerprint_of_labels, self.labelled_fingerprint, self.fingerprint]))


def list_ingest_names(store: Store) -> list[IngestName]:
    """Newest first."""
    ingests: list[IngestName] = []
    for key in itertools.takewhile(store.has, map(_key, itertools.count())):
        try:
            info = store.index(key).info
        except DamagedData as damage:
            warn(f"{damage.finding} One ingest has lost its name: ingest those files again.")
            continue
        check_format_version("The store's list of names", info["version"], FORMAT_VERSION)
        ingests.append(IngestName(**info))
    return ingests[::-1]


def choose_name(name: str | None, origin: str) -> str:
    """The given name if it is valid, or by default one after the folder or file."""
    if name is None:
        stem = "synthetic" if is_synthetic(origin) else Path(origin).name
        name = re.sub(r"[^\w.-]+", "-", stem).strip(".-")[:80] or "data"
        return f"{name}-data" if is_synthetic(name) else name
    if not re.fullmatch(NAME_PATTERN, name) or is_synthetic(name):
        raise UserError(
            "--name: Use up to 80 letters, digits, '_', '-' and '.', a letter or digit first, "
            f"and not the word 'synthetic'; not '{name}'."
        )
    return name


def ingest_and_name(
    source: Source,
    store: Store,
    name: str,
    origin: str,
    fs: float | None = None,
    manifest_columns: str | None = None,
    strict: bool = False,
    **reading: object,
) -> IngestName:
    """Ingest a source and name it. Doing so again with the same content changes nothing.

    `reading` holds the `layout` and `rr_intervals` with which the source was opened.
    """
    with progress_bar("Storing recordings") as update, use_pools([LocalPool()]):
        stored = ingest_source(source, store, strict, update)
    ingests = list_ingest_names(store)
    named = _describe(stored, name=name, origin=origin, fs=fs, manifest_columns=manifest_columns, **reading)
    latest = next((old for old in ingests if old.name == name or old.origin == origin), None)
    if latest and latest == named.model_copy(update={"ingested": latest.ingested}):
        return latest
    for key in map(_key, itertools.count(len(ingests))):  # Another ingest may take a place first.
        store.write(key, [], named.model_dump)
        if store.index(key).info == named.model_dump():
            break
    return named


def _describe(stored: IngestedSource, **given: object) -> IngestName:
    counts = {key: stored.info[key] for key in ("fingerprint", "subjects", "recordings")}
    counts["labelled_fingerprint"] = fingerprint_with_targets(stored)
    if (of_labels := accept_labels_only(stored)).fingerprint() != stored.fingerprint():
        counts["fingerprint_of_labels"] = fingerprint_with_targets(of_labels)
    return IngestName.model_validate({"key": stored.key, "ingested": time.time()} | counts | given)


def _key(number: int) -> str:
    return f"label-{number}"
