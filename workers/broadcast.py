"""Lending a store on the driver's disk to the nodes of a cluster, which may not see that disk."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from workers.errors import UserError
from workers.files import Arrays
from workers.store.interface import Index, Item, Store
from workers.store.local import LocalStore

_Content = tuple[Index, list[Arrays]]


class Broadcaster:
    """The driver's side. It copies each data set into Ray's object store when a trial first needs it."""

    def __init__(self, store: Store, is_one_machine: bool) -> None:
        self._store = store
        self._copies: dict[str, Any] = {}
        self._clerk = None
        if isinstance(store, LocalStore) and not is_one_machine:
            here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
            self._clerk = _RemoteClerk.options(scheduling_strategy=here).remote(store)

    def share(self, keys: Sequence[str]) -> Store:
        """Return a store from which any node can read these keys."""
        if self._clerk is None:
            return self._store
        for key in keys:
            if key not in self._copies:
                self._copies[key] = ray.put(_read_whole(self._store, key))
        return BroadcastStore({key: self._copies[key] for key in keys}, self._clerk)

    def close(self) -> None:
        if self._clerk is not None:
            ray.kill(self._clerk)
        self._copies.clear()


class _Clerk:
    """Runs on the driver's node, and reads and writes there the small results that trials share."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def find(self, key: str) -> _Content | None:
        return _read_whole(self._store, key) if self._store.has(key) else None

    def write(self, key: str, items: list[Item], info: dict[str, Any]) -> None:
        self._store.write(key, items, lambda: info)


# Ask for 1 MiB: Ray ignores node affinity for an actor that requests no resources.
_RemoteClerk = ray.remote(num_cpus=0, memory=2**20, max_restarts=-1, max_task_retries=3)(_Clerk)


@dataclass(frozen=True, eq=False)
class BroadcastStore:
    """The nodes' side: the data sets come from Ray's object store, and any other key from the clerk."""

    copies: dict[str, Any]  # The store's key -> a reference to its index and arrays.
    clerk: Any

    def __deepcopy__(self, memo: dict[int, Any]) -> "BroadcastStore":
        return self

    def has(self, key: str) -> bool:
        return key in self.copies or self._find(key) is not None

    def write(self, key: str, items: Iterable[Item], info: Callable[[], dict[str, Any]]) -> None:
        listed = list(items)
        _await(self.clerk.write.remote(key, listed, info()))

    def index(self, key: str) -> Index:
        return self._open(key)[0]

    def read(
        self, key: str, positions: Sequence[int], names: Sequence[str] | None = None
    ) -> Iterator[Arrays]:
        items = self._open(key)[1]
        for position in positions:
            arrays = items[position]
            yield {name: arrays[name].copy() for name in (arrays if names is None else names)}

    def _open(self, key: str) -> _Content:
        content = self._find(key)
        if content is None:
            raise UserError(f"The driver's store holds no data set '{key}'.")
        return content

    def _find(self, key: str) -> _Content | None:
        if key in self.copies:
            return _fetch(self.copies[key])
        content: _Content | None = _await(self.clerk.find.remote(key))
        return content


def _read_whole(store: Store, key: str) -> _Content:
    index = store.index(key)
    return index, list(store.read(key, range(len(index.entries))))


def _await(reference: Any) -> Any:
    """Raise what the clerk raised, so that a task sees the errors that a store of its own would give."""
    try:
        return ray.get(reference)
    except ray.exceptions.RayTaskError as error:
        raise error.cause from None


@lru_cache(maxsize=2)
def _fetch(reference: Any) -> _Content:
    index, items = ray.get(reference)
    return index, items
