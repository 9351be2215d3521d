"""Storing recordings that are given in memory, so that actors and later commands find them by name."""

from collections.abc import Iterable

from orchestrator.data.ingest_names import ingest_and_name
from workers.ecg.recording import Recording
from workers.ecg.sources.arrays import ArraySource
from workers.store.interface import Store

NAME = "from-python"


def store_recordings(recordings: Iterable[Recording], store: Store) -> str:
    """Return what `--data` takes for just these recordings. Storing them a second time takes no room."""
    source = ArraySource(recordings)
    return ingest_and_name(source, store, NAME, source.name).reference
