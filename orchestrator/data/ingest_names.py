"""What has been ingested into a store, under which names and from where.

Stores change nothing that they hold, so each ingest appends a label, and the newest that fits counts.
"""

import itertools
import re
import time
from pathlib import Path

from pydantic import BaseModel

from orchestrator.common.console import progress_bar
from orchestrator.spec.data_names import ID_LENGTH
from orchestrator.spec.plan import NAME_PATTERN
from workers.ecg.recording import Source
from workers.ecg.sources.open import is_synthetic
from workers.errors import UserError
from workers.store.interface import Store
from workers.tasks.common.ingested import IngestedSource, ingest_source

FORMAT_VERSION = 1


class Label(BaseModel):
    version: int = FORMAT_VERSION
    name: str
    origin: str  # the absolute path that was ingested
    fs: float | None  # the --fs and --manifest-columns with which it was read
    manifest_columns: str | None
    key: str
    fingerprint: str
    subjects: int
    recordings: int
    ingested: float  # seconds since 1970

    @property
    def reference(self) -> str:
        """What `--data` takes for just this content, whatever the name comes to stand for."""
        return f"{self.name}@{self.fingerprint[:ID_LENGTH]}"


def list_labels(store: Store) -> list[Label]:
    """Newest first."""
    labels: list[Label] = []
    while store.has(key := _key(len(labels))):
        info = store.index(key).info
        if info["version"] > FORMAT_VERSION:
            raise UserError(
                f"The store lists its data in format version {info['version']}; "
                f"this release reads up to {FORMAT_VERSION}. Upgrade ecgswarm."
            )
        labels.append(Label(**info))
    return labels[::-1]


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


def shelve(
    source: Source,
    store: Store,
    name: str,
    origin: str,
    fs: float | None = None,
    manifest_columns: str | None = None,
    strict: bool = False,
) -> Label:
    """Ingest a source and label it. Doing so again with the same content changes nothing."""
    with progress_bar("Storing recordings") as update:
        stored = ingest_source(source, store, strict, update)
    labels = list_labels(store)
    label = _describe(stored, name=name, origin=origin, fs=fs, manifest_columns=manifest_columns)
    latest = next((old for old in labels if old.name == name or old.origin == origin), None)
    if latest and latest == label.model_copy(update={"ingested": latest.ingested}):
        return latest
    for key in map(_key, itertools.count(len(labels))):  # another ingest may take the same place
        store.write(key, [], label.model_dump)
        if store.index(key).info == label.model_dump():
            break
    return label


def _describe(stored: IngestedSource, **given: object) -> Label:
    counts = {key: stored.info[key] for key in ("fingerprint", "subjects", "recordings")}
    return Label.model_validate({"key": stored.key, "ingested": time.time()} | counts | given)


def _key(number: int) -> str:
    return f"label-{number}"
