"""Results that trials share, such as a baseline's choices and scores. They are kept in the data's store."""

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

from workers.errors import UserError
from workers.files import Arrays
from workers.store.interface import DamagedData, Entry, Item
from workers.tasks.dataset import Dataset


@dataclass(frozen=True)
class CachedResult:
    values: dict[str, Any] = field(default_factory=dict)  # JSON
    arrays: Arrays = field(default_factory=dict)


def digest(value: Any) -> str:
    """Return a short name for any JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def find_cached(data: Dataset, recipe: Mapping[str, Any]) -> CachedResult | None:
    """The recipe holds all that a result depends on besides the data, and a version of its code."""
    key = _name(data, recipe)
    with suppress(DamagedData):  # A damaged result is computed again, and `keep` writes over it.
        if data.store.has(key):
            (arrays,) = data.store.read(key, [0])
            return CachedResult(data.store.index(key).entries[0].meta, arrays)
    return None


def keep(data: Dataset, recipe: Mapping[str, Any], result: CachedResult) -> None:
    item = Item(Entry("", "result", result.values), result.arrays)
    # A store that is full or read-only costs the next trial some time. It need not cost this one its result.
    with suppress(UserError):
        data.store.write(_name(data, recipe), [item], lambda: {"result_of": data.key})


def compute_once(
    data: Dataset, recipe: Mapping[str, Any], compute: Callable[[], CachedResult]
) -> CachedResult:
    """Return what the store keeps for this data and recipe, or else compute it and keep it there."""
    result = find_cached(data, recipe)
    if result is None:
        result = compute()
        keep(data, recipe, result)
    return result


def _name(data: Dataset, recipe: Mapping[str, Any]) -> str:
    return digest([data.key, recipe, _list_versions()])


@cache
def _list_versions() -> list[str]:
    """Another version of one of these libraries may give another result."""
    return [version(name) for name in ("numpy", "scipy", "scikit-learn")]
