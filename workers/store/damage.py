"""Finding damage in a store, and the words for it."""

import logging

from workers.store.interface import DamagedData, Store

_log = logging.getLogger(__name__)


def describe_damage(place: str, cause: str, name: object = None) -> DamagedData:
    """`place` says where the data set lies, and `name` what its recordings are called, if that is known."""
    what = f"The stored data '{name}' ({place})" if name else f"The stored data {place}"
    return DamagedData(f"{what} is damaged: {cause}.")


def find_damage(store: Store, key: str) -> DamagedData | None:
    """Read a whole data set, which checks every sum."""
    try:
        for _ in store.read(key, range(len(store.index(key).entries))):
            pass
    except DamagedData as damage:
        return damage
    return None


def holds_whole(store: Store, key: str) -> bool:
    """Whether a data set is there and undamaged. If not, `store.write` stores it anew."""
    return store.has(key) and find_damage(store, key) is None


def needs_writing(store: Store, key: str) -> bool:
    """The opposite of `holds_whole`, for a store that is about to write. It tells the user of damage."""
    if not store.has(key):
        return True
    damage = find_damage(store, key)
    if damage:
        _log.warning("%s It is made again.", damage.finding)
    return damage is not None
