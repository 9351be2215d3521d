"""The embedded store: a folder per data set, with `index.json` and every array end to end in `arrays.bin`."""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from filelock import FileLock

from workers.errors import UserError, check_format_version, describe_os_error
from workers.files import Arrays, write_atomically
from workers.store.interface import Entry, Index, Item, StoreError

FORMAT_VERSION = 1

T = TypeVar("T")
_Layout = dict[str, tuple[str, tuple[int, ...], int]]  # array name -> dtype, shape, offset


class _Layouts:
    """Every item's layout. Most differ only in where they start, and each actor holds them all in memory."""

    def __init__(self, layouts: list[_Layout]) -> None:
        numbers: dict[tuple[Any, ...], int] = {}
        self._numbers = np.empty(len(layouts), np.int64)
        self._starts = np.empty(len(layouts), np.int64)
        for position, layout in enumerate(layouts):
            start = min((offset for _, _, offset in layout.values()), default=0)
            arrays = tuple(
                (name, (dtype, tuple(shape), offset - start))
                for name, (dtype, shape, offset) in layout.items()
            )
            self._numbers[position] = numbers.setdefault(arrays, len(numbers))
            self._starts[position] = start
        self._distinct: list[_Layout] = [dict(arrays) for arrays in numbers]

    def find(self, position: int) -> tuple[_Layout, int]:
        """An item's layout, and the byte from which its offsets count."""
        return self._distinct[self._numbers[position]], int(self._starts[position])


@dataclass(frozen=True)
class LocalStore:
    root: Path  # It must be absolute, since Ray's processes change directory.

    def has(self, key: str) -> bool:
        return (self.root / key / "index.json").is_file()

    def write(self, key: str, items: Iterable[Item], info: Callable[[], dict[str, Any]]) -> None:
        draft = self.root / f"{key}.draft"
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            with FileLock(self.root / f"{key}.lock"):
                if self.has(key):
                    return
                draft.mkdir(exist_ok=True)
                try:
                    _write_folder(draft, items, info)
                    draft.rename(self.root / key)
                finally:
                    shutil.rmtree(draft, ignore_errors=True)
        except StoreError:  # This comes from the store that the items are read from.
            raise
        except OSError as error:
            raise UserError(describe_os_error(f"write to the store {self.root}", error)) from error

    def index(self, key: str) -> Index:
        return self._open(key, _read_index)

    def read(
        self, key: str, positions: Sequence[int], names: Sequence[str] | None = None
    ) -> Iterator[Arrays]:
        layouts = self._open(key, _read_layouts)
        with (self.root / key / "arrays.bin").open("rb") as file:
            for position in positions:
                arrays = {}
                layout, start = layouts.find(position)
                for name in layout if names is None else names:
                    dtype, shape, offset = layout[name]
                    file.seek(start + offset)
                    arrays[name] = array = np.empty(shape, dtype)
                    if array.size and file.readinto(array.reshape(-1).view(np.uint8).data) != array.nbytes:
                        raise UserError(
                            f"{file.name} ends too soon. Delete its folder, and it is prepared again."
                        )
                yield arrays

    def _open(self, key: str, read: Callable[[Path, int], T]) -> T:
        if not self.has(key):
            raise UserError(f"The store {self.root} holds no data set '{key}'.")
        folder = self.root / key
        try:
            return read(folder, (folder / "arrays.bin").stat().st_size)
        except (OSError, ValueError, KeyError) as error:
            raise UserError(f"{folder} is damaged ({error}). Delete it, and it is prepared again.") from error


def _write_folder(folder: Path, items: Iterable[Item], info: Callable[[], dict[str, Any]]) -> None:
    entries, layouts = [], []
    with (folder / "arrays.bin").open("wb") as file:
        for item in items:
            layout: _Layout = {}
            for name, array in item.arrays.items():
                layout[name] = (array.dtype.str, array.shape, file.tell())
                file.write(array.tobytes())
            entries.append(vars(item.entry))
            layouts.append(layout)
        size = file.tell()
        file.flush()
        os.fsync(file.fileno())
    index = {"version": FORMAT_VERSION, "bytes": size, "info": info(), "entries": entries, "layouts": layouts}
    with write_atomically(folder / "index.json") as target:
        target.write(json.dumps(index).encode())


@lru_cache(maxsize=8)
def _read_index(folder: Path, size: int) -> Index:
    stored = _read_json(folder, size)
    return Index([Entry(**entry) for entry in stored["entries"]], stored["info"])


@lru_cache(maxsize=8)
def _read_layouts(folder: Path, size: int) -> _Layouts:
    """These are kept apart from the index, which is far larger and which most actors never need."""
    return _Layouts(_read_json(folder, size)["layouts"])


def _read_json(folder: Path, size: int) -> dict[str, Any]:
    stored: dict[str, Any] = json.loads((folder / "index.json").read_bytes())
    check_format_version(folder, stored["version"], FORMAT_VERSION)
    if stored["bytes"] != size:
        raise ValueError(f"arrays.bin has {size} bytes, not {stored['bytes']}")
    return stored
