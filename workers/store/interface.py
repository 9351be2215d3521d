"""What every store offers: immutable data sets, each a list of items that hold named arrays."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from workers.errors import UserError
from workers.files import Arrays


class StoreError(UserError, ConnectionError):
    """The store is down, refuses or is damaged. That is no fault of a recording or of a trial."""


class DamagedData(StoreError):
    """A data set is not as it was written. It stays in place until a whole copy is written over it."""

    @property
    def finding(self) -> str:
        """What is damaged, without the remedy."""
        return str(self.args[0])

    def __str__(self) -> str:
        return (
            f"{self.finding} Nothing was deleted. If these are ingested recordings, ingest their files again "
            "or restore a backup. Prepared data is made again by the next command that has its recordings."
        )


@dataclass(frozen=True)
class Entry:
    """What is known of an item without loading its arrays."""

    subject: str
    name: str
    meta: dict[str, Any]  # JSON values


@dataclass(frozen=True)
class Item:
    entry: Entry
    arrays: Arrays


@dataclass(frozen=True)
class Index:
    entries: list[Entry]  # in the order written
    info: dict[str, Any]  # JSON values


class Store(Protocol):
    """A store can be sent to another process."""

    def has(self, key: str) -> bool:
        """Whether a whole data set is stored under this key."""

    def write(self, key: str, items: Iterable[Item], info: Callable[[], dict[str, Any]]) -> None:
        """Store a data set, which becomes visible whole or not at all. `info` is called after the last item.

        A key stands for its content, so writing a key that exists changes nothing, unless it is damaged.
        """

    def index(self, key: str) -> Index:
        """List a data set, or raise UserError if there is none under this key."""

    def read(
        self, key: str, positions: Sequence[int], names: Sequence[str] | None = None
    ) -> Iterator[Arrays]:
        """Yield the arrays (all, or those named) of the items at these positions, in this order."""


@dataclass(frozen=True)
class StoredKey:
    key: str
    size: int  # In bytes.
    written: float | None  # Seconds since 1970. MongoDB lacks it for what earlier releases wrote.
    info: dict[str, Any] | None  # None if it is damaged, or if a later release wrote it.


@runtime_checkable
class ManagedStore(Store, Protocol):
    """A store that can also be listed and tidied, as the built-in ones can. A plug-in's need not be one."""

    def list_keys(self) -> list[StoredKey]:
        """Every data set, by key."""

    def remove(self, key: str) -> bool:
        """Remove a data set, which vanishes at once. Return False if there is none, or it is being written.

        The caller must know that nothing needs it: a process that reads it later gets a UserError.
        """

    def remove_drafts(self) -> None:
        """Remove what killed writers have left. Writers that are at work are not disturbed."""
