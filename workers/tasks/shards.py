"""Where a task's shards live. A shard is a plain object, here in this process or inside a Ray actor."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol


class Shards(Protocol):
    """Arguments and results may cross processes, so treat the arrays in them as read-only."""

    def start(self, factory: Callable[..., object], arguments: Sequence[tuple[Any, ...]]) -> None:
        """Replace the shards with `factory(*arguments[i])`, one for each tuple."""

    def call(self, method: str, *arguments: Any) -> list[Any]:
        """Call a method on every shard with the same arguments. Results are in shard order."""

    def scatter(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call a method on every shard, each with its own arguments."""


class LocalShards:
    """Shards in this process, run one after another."""

    def __init__(self) -> None:
        self._shards: list[object] = []

    def start(self, factory: Callable[..., object], arguments: Sequence[tuple[Any, ...]]) -> None:
        self._shards = []  # Free the old shards before the new ones take memory.
        self._shards = [factory(*given) for given in arguments]

    def call(self, method: str, *arguments: Any) -> list[Any]:
        return self.scatter(method, [arguments] * len(self._shards))

    def scatter(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        pairs = zip(self._shards, arguments, strict=True)
        return [getattr(shard, method)(*given) for shard, given in pairs]
