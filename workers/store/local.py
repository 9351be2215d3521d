"""The embedded store: a folder per data set, with `index.json` and every array end to end in `arrays.bin`.

The index has a checksum, and holds one for each array, so a read checks just what it reads. Earlier releases
wrote none and ignore them, which is why the format's version is the same with and without.
"""

import os
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from filelock import FileLock, Timeout

from workers.errors import UserError, check_format_version, describe_os_error, explain_os_errors
from workers.files import Arrays, write_atomically
from workers.store.checksums import describe_fault, seal_json, unseal_json
from workers.store.damage import describe_damage, needs_writing
from workers.store.interface import DamagedData, Entry, Index, Item, StoredKey, StoreError

FORMAT_VERSION = 1

_INDEX, _ARRAYS, _DRAFT = "index.json", "arrays.bin", ".draft"

T = TypeVar("T")
_Layout = dict[str, tuple[str, tuple[int, ...], int]]  # array name -> dtype, shape, offset
_Place = tuple[str, tuple[int, ...], int, int]  # dtype, shape, offset in the item, number in the item


class _Layouts:
    """Every item's layout. Most differ only in where they start, and each actor holds them all in memory."""

    def __init__(self, layouts: list[_Layout], sums: list[int] | None) -> None:
        """`sums` has a checksum for each array, in the order written."""
        numbers: dict[tuple[Any, ...], int] = {}
        self._numbers = np.empty(len(layouts), np.int64)
        self._starts = np.empty(len(layouts), np.int64)
        for position, layout in enumerate(layouts):
            start = min((offset for _, _, offset in layout.values()), default=0)
            arrays = tuple(
                (name, (dtype, tuple(shape), offset - start, number))
                for number, (name, (dtype, shape, offset)) in enumerate(layout.items())
            )
            self._numbers[position] = numbers.setdefault(arrays, len(numbers))
            self._starts[position] = start
        self._distinct: list[dict[str, _Place]] = [dict(arrays) for arrays in numbers]
        self._sums = None if sums is None else np.array(sums, np.uint32)
        counts = np.array([len(layout) for layout in layouts], np.int64)
        self._first_sums = np.cumsum(counts) - counts

    def find(self, position: int) -> tuple[dict[str, _Place], int]:
        """An item's layout, and the byte from which its offsets count."""
        return self._distinct[self._numbers[position]], int(self._starts[position])

    def is_whole(self, position: int, number: int, content: memoryview) -> bool:
        """Whether these bytes are those that were written as that array of that item."""
        if self._sums is None:
            return True
        return zlib.crc32(content) == int(self._sums[self._first_sums[position] + number])


@dataclass(frozen=True)
class LocalStore:
    root: Path  # It must be absolute, since Ray's processes change directory.

    def has(self, key: str) -> bool:
        return (self.root / key / _INDEX).is_file()

    def write(self, key: str, items: Iterable[Item], info: Callable[[], dict[str, Any]]) -> None:
        draft = self.root / f"{key}{_DRAFT}"
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            with self._lock(key):
                if not needs_writing(self, key):
                    return
                draft.mkdir(exist_ok=True)
                try:
                    _write_folder(draft, items, info)
                    _publish(draft, self.root / key)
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
        with (self.root / key / _ARRAYS).open("rb") as file:
            for position in positions:
                arrays = {}
                layout, start = layouts.find(position)
                for name in layout if names is None else names:
                    dtype, shape, offset, number = layout[name]
                    arrays[name] = array = np.empty(shape, dtype)
                    if not array.nbytes:
                        continue
                    content = array.reshape(-1).view(np.uint8).data
                    file.seek(start + offset)
                    if file.readinto(content) < array.nbytes or not layouts.is_whole(
                        position, number, content
                    ):
                        raise self._describe_damage(key, position, name)
                yield arrays

    def list_keys(self) -> list[StoredKey]:
        with explain_os_errors(f"list the store {self.root}"):
            folders = sorted(path.parent for path in self.root.glob(f"*/{_ARRAYS}"))
            found = [self._describe(folder) for folder in folders if not folder.name.endswith(_DRAFT)]
        return [stored for stored in found if stored]

    def remove(self, key: str) -> bool:
        if Path(key).name != key or key == ".." or not (self.root / key / _ARRAYS).is_file():
            return False
        draft = self.root / f"{key}{_DRAFT}"
        with explain_os_errors(f"remove {self.root / key}"), suppress(Timeout), self._lock(key, wait=False):
            if self.has(key):
                shutil.rmtree(draft, ignore_errors=True)
                (self.root / key).rename(draft)
                shutil.rmtree(draft)
                return True
        return False

    def remove_drafts(self) -> None:
        with explain_os_errors(f"tidy the store {self.root}"):
            for arrays in list(self.root.glob(f"*{_DRAFT}/{_ARRAYS}")):
                with suppress(Timeout), self._lock(arrays.parent.name.removesuffix(_DRAFT), wait=False):
                    shutil.rmtree(arrays.parent, ignore_errors=True)

    def _lock(self, key: str, wait: bool = True) -> FileLock:
        return FileLock(self.root / f"{key}.lock", blocking=wait)

    def _open(self, key: str, read: Callable[["_Files"], T]) -> T:
        if not self.has(key):
            raise UserError(f"The store {self.root} holds no data set '{key}'.")
        folder = self.root / key
        try:
            index = (folder / _INDEX).stat()
            return read(_Files(folder, (folder / _ARRAYS).stat().st_size, index.st_ino, index.st_ctime_ns))
        except DamagedData:
            raise
        except FileNotFoundError as error:
            raise describe_damage(str(folder), f"{Path(error.filename).name} is missing") from error
        except OSError as error:
            raise StoreError(describe_os_error(f"read {folder}", error)) from error
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise describe_damage(str(folder), f"{_INDEX} {describe_fault(error, FORMAT_VERSION)}") from error

    def _describe_damage(self, key: str, position: int, array: str) -> DamagedData:
        index = self.index(key)
        cause = f"the array '{array}' of {index.entries[position].name} fails its checksum"
        return describe_damage(str(self.root / key), cause, index.info.get("name"))

    def _describe(self, folder: Path) -> StoredKey | None:
        """Return None if the data set has just been removed."""
        try:
            files = [(folder / name).stat() for name in (_INDEX, _ARRAYS)]
        except FileNotFoundError:
            return None
        try:
            info = self.index(folder.name).info
        except UserError:
            info = None
        return StoredKey(folder.name, sum(file.st_size for file in files), files[0].st_mtime, info)


def _write_folder(folder: Path, items: Iterable[Item], info: Callable[[], dict[str, Any]]) -> None:
    entries, layouts, sums = [], [], []
    with (folder / _ARRAYS).open("wb") as file:
        for item in items:
            layout: _Layout = {}
            for name, array in item.arrays.items():
                layout[name] = (array.dtype.str, array.shape, file.tell())
                content = array.tobytes()
                file.write(content)
                sums.append(zlib.crc32(content))
            entries.append(vars(item.entry))
            layouts.append(layout)
        size = file.tell()
        file.flush()
        os.fsync(file.fileno())
    index = {"version": FORMAT_VERSION, "bytes": size, "info": info(), "entries": entries, "layouts": layouts}
    with write_atomically(folder / _INDEX) as target:
        target.write(seal_json(index | {"sums": sums}))


def _publish(draft: Path, folder: Path) -> None:
    """A damaged copy gives way only now that a whole one exists, and its key is never absent meanwhile."""
    if not folder.exists():
        draft.rename(folder)
        return
    for name in (_ARRAYS, _INDEX):
        (draft / name).replace(folder / name)


@dataclass(frozen=True)
class _Files:
    """A data set's files as they are now, so that what was read from earlier ones is not used again."""

    folder: Path
    array_bytes: int
    index_inode: int
    index_changed: int


@lru_cache(maxsize=8)
def _read_index(files: _Files) -> Index:
    stored = _read_json(files)
    return Index([Entry(**entry) for entry in stored["entries"]], stored["info"])


@lru_cache(maxsize=8)
def _read_layouts(files: _Files) -> _Layouts:
    """These are kept apart from the index, which is far larger and which most actors never need."""
    stored = _read_json(files)
    return _Layouts(stored["layouts"], stored.get("sums"))


def _read_json(files: _Files) -> dict[str, Any]:
    stored = unseal_json((files.folder / _INDEX).read_bytes())
    check_format_version(files.folder, stored["version"], FORMAT_VERSION)
    if stored["bytes"] != files.array_bytes:
        cause = f"{_ARRAYS} has {files.array_bytes} bytes, not {stored['bytes']}"
        raise describe_damage(str(files.folder), cause, stored["info"].get("name"))
    return stored
