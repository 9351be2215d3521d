"""Where recordings come from and where prepared beats go: what `--data` and `--store` stand for."""

import math
import os
from pathlib import Path

from orchestrator.common.redaction import remember_secrets
from orchestrator.data.ingest_names import IngestName, list_ingest_names
from orchestrator.spec.data_names import ID_LENGTH, is_on_disk
from workers.ecg.recording import Source
from workers.ecg.sources.open import is_synthetic, open_source
from workers.errors import UserError, suggest
from workers.ingested import IngestedSource
from workers.store.interface import Store
from workers.store.local import LocalStore
from workers.tasks.interface import SOURCE_SETTINGS, Settings

PATIENCE_VARIABLE = "ECGSWARM_STORE_PATIENCE"
_PATIENCE_SECONDS = 60.0


def is_mongo(uri: str | None) -> bool:
    return (uri or "").startswith(("mongodb://", "mongodb+srv://"))


def open_store(uri: str | None, home: Path, patience: float | None = None) -> Store:
    """`patience` is for how many seconds MongoDB may be down. Nothing is contacted yet."""
    remember_secrets(uri or "")
    if uri and is_mongo(uri):
        from workers.store.connection import Connection
        from workers.store.mongo import MongoStore

        return MongoStore(Connection(uri, _read_patience() if patience is None else patience))
    if uri and ("://" in uri or uri.lower().startswith(("mongodb:", "mongodb+"))):
        raise UserError(
            "--store takes a folder, or an address that begins with mongodb:// or mongodb+srv://."
        )
    return LocalStore((Path(uri).expanduser() if uri else home / "store").resolve())


def open_data(data: str, settings: Settings, store: Store) -> Source:
    """Open the files that resolved `data` names, or else what was ingested from there or under that name."""
    if is_synthetic(data) or is_on_disk(data):
        return open_source(
            data,
            settings.fs,
            settings.manifest_columns,
            _list_named_leads(settings),
            settings.layout,
            settings.rr_intervals,
        )
    return IngestedSource(store, find_ingest_name(data, settings, store).key)


def _list_named_leads(settings: Settings) -> list[str | None]:
    """A channel that any of these settings names is read, even if it is not named as ECG."""
    single = [getattr(settings, name, None) for name in ("lead", "test_lead", "second_lead")]
    return [*single, *getattr(settings, "further_leads", ())]


def find_ingest_name(data: str, settings: Settings, store: Store) -> IngestName:
    ingests = list_ingest_names(store)
    fitting = [named for named in ingests if data in (named.name, named.reference, named.origin)]
    fitting += [named for named in ingests if data == f"{named.name}@{named.fingerprint[:ID_LENGTH]}"]
    # A relative path whose files are gone arrives here as a bare word.
    fitting += [named for named in ingests if data == Path(named.origin).name]
    named = next(iter(fitting), None)
    if named is None and ingests:
        names = {named.reference if "@" in data else named.name for named in ingests}
        raise UserError(
            f"{data} does not exist, and the store holds nothing ingested from there or under that name. "
            + suggest(Path(data).name, names)
        )
    if named is None:
        raise UserError(
            f"{data} does not exist. Name a folder, a manifest, a recording or 'synthetic'; "
            "for ingested data, give the --store that holds it."
        )
    for setting in SOURCE_SETTINGS:
        if (wanted := getattr(settings, setting)) not in (None, False, getattr(named, setting)):
            raise UserError(
                f"'{named.name}' was not ingested with {setting}={wanted}, and its files are not here. "
                f"Leave that setting out, or ingest them with --{setting.replace('_', '-')}."
            )
    return named


def pin_data(data: str | None, fingerprint: str, store: Store) -> str | None:
    """Name the very recordings that a sweep read from the store, even if others have taken their name."""
    if data is None or is_synthetic(data) or is_on_disk(data):
        return data
    return next(
        (named.reference for named in list_ingest_names(store) if fingerprint in named.identities), data
    )


def _read_patience() -> float:
    text = os.environ.get(PATIENCE_VARIABLE) or str(_PATIENCE_SECONDS)
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise UserError(f"{PATIENCE_VARIABLE} should be a number of seconds, but is '{text}'.")
    return seconds
