"""Where recordings come from and where prepared beats go: what `--data` and `--store` stand for."""

from pathlib import Path

from workers.ecg.recording import Source
from workers.ecg.sources import is_synthetic, open_source
from workers.errors import UserError
from workers.store.interface import Store
from workers.store.local import LocalStore
from workers.tasks.interface import Settings


def resolve_data(data: str, base: Path) -> str:
    """Spell `data` so that it means the same from any working directory."""
    return data if is_synthetic(data) else str((base / Path(data).expanduser()).resolve())


def open_store(uri: str | None, home: Path) -> Store:
    if uri and "://" in uri:
        raise UserError(f"--store {uri}: a store is a folder.")
    return LocalStore((Path(uri).expanduser() if uri else home / "store").resolve())


def open_data(data: str, settings: Settings, store: Store) -> Source:
    return open_source(data, settings.fs, settings.manifest_columns)
