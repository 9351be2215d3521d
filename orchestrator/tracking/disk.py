"""What takes room in a home and its store, under the names that people know."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from orchestrator.data.ingest_names import list_ingest_names
from orchestrator.data.prepare import describe_data
from orchestrator.tracking import client as tags
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.journal import Journal, list_journals
from orchestrator.tracking.reader import find_parent, list_sweeps, read_results
from workers.errors import UserError
from workers.store.interface import ManagedStore, Store, StoredKey

_PREPARED_KEY = re.compile(r"[0-9a-f]{32}")  # Ingested recordings and their names have other keys.
_UNITS = ("kB", "MB", "GB", "TB")


@dataclass(frozen=True)
class SweepSize:
    name: str
    size: int  # In bytes: its journal and its artifacts in the home.


@dataclass(frozen=True)
class PreparedData:
    """A prepared data set, together with the baselines' results that are kept for it."""

    key: str
    name: str
    size: int
    written: float | None
    used_by: list[str]
    result_keys: list[str]


@dataclass(frozen=True)
class IngestedData:
    name: str
    size: int


def list_sweep_sizes(tracking: Tracking) -> list[SweepSize]:
    """The largest first."""
    sizes = {journal.folder.name: measure(journal.folder) for journal in list_journals(tracking.home)}
    for sweep in [] if tracking.is_server else list_sweeps(tracking):
        trials = tracking.search([sweep.experiment_id], {tags.KIND: "trial", tags.PARENT: sweep.run_id})
        run_ids = [sweep.run_id, *(run.info.run_id for run in trials)]
        sizes[sweep.name] = sizes.get(sweep.name, 0) + sum(
            measure(tracking.artifacts / one) for one in run_ids
        )
    return sorted((SweepSize(*item) for item in sizes.items()), key=lambda sweep: -sweep.size)


def list_prepared(tracking: Tracking, stored: list[StoredKey]) -> list[PreparedData]:
    """The largest first. What this release cannot read, or did not write, is not among them."""
    users, results = _find_users(tracking), defaultdict(list)
    datasets = {}
    for one in stored:
        if one.info and _PREPARED_KEY.fullmatch(one.key):
            if isinstance(one.info.get("result_of"), str):
                results[one.info["result_of"]].append(one)
            elif one.info.keys() >= {"fingerprint", "leads", "skipped"}:
                datasets[one.key] = one
    for key, one in datasets.items():
        if source := (one.info or {}).get("made_from"):  # Labelled data is made from measurements.
            users[source] = sorted({*users[source], *users[key]})
    found = []
    for key in datasets.keys() | results.keys():
        members = [*([datasets[key]] if key in datasets else []), *results[key]]
        name = describe_data(members[0].info or {}) if key in datasets else "results for data that is gone"
        size, result_keys = sum(one.size for one in members), [one.key for one in results[key]]
        found.append(PreparedData(key, name, size, members[0].written, users[key], result_keys))
    return sorted(found, key=lambda data: (-data.size, data.key))


def list_ingested(store: Store, stored: list[StoredKey]) -> list[IngestedData]:
    names = defaultdict(list)
    for named in list_ingest_names(store):
        names[named.key].append(named.name)
    return [
        IngestedData(", ".join(dict.fromkeys(names[one.key])) or "(without a name)", one.size)
        for one in stored
        if one.key.startswith("recordings-")
    ]


def require_managed(store: Store) -> ManagedStore:
    if not isinstance(store, ManagedStore):
        raise UserError("This kind of store cannot be listed.")
    return store


def list_names(tracking: Tracking) -> list[str]:
    """Of the sweeps that the home or MLflow knows."""
    in_home = {journal.folder.name for journal in list_journals(tracking.home)}
    return sorted(in_home | {sweep.name for sweep in list_sweeps(tracking)})


def list_keys_of(tracking: Tracking, name: str) -> set[str]:
    """The prepared data sets that a sweep reads, by its journal or else by MLflow."""
    journal = Journal(tracking.home, name)
    if sweep := journal.read_sweep():
        if sweep.plan.test_data:
            journal.load()
        return {*sweep.datasets, *(trial.test_key for trial in journal.trials.values())} - {""}
    if (parent := find_parent(tracking, name)) is None:
        return set()
    results = read_results(tracking, parent)
    return {*results.sweep.datasets, *(trial.test_key for trial in results.trials)} - {""}


def _find_users(tracking: Tracking) -> dict[str, list[str]]:
    """Each data set's key -> the sweeps that use it. On a server, everyone's sweeps count."""
    users = defaultdict(list)
    for name in list_names(tracking):
        try:
            keys = list_keys_of(tracking, name)
        except UserError as error:
            raise UserError(f"Which data the sweep '{name}' uses is not known. {error}") from error
        for key in keys:
            users[key].append(name)
    return users


def release_keys(home: Path, keys: Iterable[str]) -> None:
    """Note that a sweep of this home used these. In a shared store, `clean` removes no others unasked."""
    for key in filter(_PREPARED_KEY.fullmatch, keys):
        with suppress(OSError):  # The disk may be full, which is why the sweep is being deleted.
            find_release_note(home, key).parent.mkdir(exist_ok=True)
            find_release_note(home, key).touch()


def find_release_note(home: Path, key: str) -> Path:
    return home / "released" / key


def measure(path: Path) -> int:
    """The bytes of a file, or of those in a folder. Links are not followed."""
    files = [path] if path.is_file() else [Path(at, name) for at, _, names in os.walk(path) for name in names]
    total = 0
    for file in files:
        with suppress(OSError):  # A running sweep's files come and go.
            total += file.lstat().st_size
    return total


def format_size(size: float) -> str:
    for unit in _UNITS:
        size /= 1000
        if size < 999.95 or unit == _UNITS[-1]:
            break
    return f"{size:.1f} {unit}"
