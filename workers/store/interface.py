"""What every store offers: immutable data sets, each a list of items that hold named arrays."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from workers.errors import UserError
from workers.files import Arrays


class StoreError(UserError, ConnectionError):
    """The store is down, refuses or is damaged. That is no fault of a recording or of a trial."""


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

        A key stands for its content, so writing a key that exists changes nothing.
        """

    def index(self, key: str) -> Index:
        """List a data set, or raise UserError if there is none under this key."""

    def read(
        self, key: str, positions: Sequence[int], names: Sequence[str] | None = None
    ) -> Iterator[Arrays]:
        """Yield the arrays (all, or those named) of the items at these positions, in this order."""
