"""Keeping a passing failure out of a store for good.

A store never changes what it holds, and what it holds may have skipped a recording only because a disk was
full or a folder away. So such recordings are tried again at each use. Once one works, all is stored anew.
"""

import hashlib
from collections.abc import Callable

from workers.ecg.recording import Recording, Source
from workers.ecg.sources.scan import has_recovered
from workers.store.interface import DamagedData, Store

RETRY = "retry"  # The key of `info` that lists the places in the source of the recordings to try again.
_DIGITS = 12


def choose_key(store: Store, key: str, source: Source, examine: Callable[[Recording], object]) -> str:
    """Return the key of the newest attempt, or a free one if a new attempt would keep more recordings."""
    while doubtful := _list_doubtful(store, key):
        following = key[:-_DIGITS] + hashlib.sha256(key.encode()).hexdigest()[:_DIGITS]
        if not (store.has(following) or has_recovered(source, examine, doubtful)):
            break
        key = following
    return key


def _list_doubtful(store: Store, key: str) -> list[int]:
    try:
        return list(store.index(key).info.get(RETRY, ())) if store.has(key) else []
    except DamagedData:  # It is about to be stored anew.
        return []
