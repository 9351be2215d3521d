"""Locks by which a command tells `clean` what it is using. None outlives its process."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from workers.store.interface import Store
from workers.store.local import LocalStore


class Leases:
    """Keeps prepared data sets from being removed, until it is closed or dropped."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._files: dict[str, IO[bytes]] = {}

    def take(self, key: str) -> None:
        if key not in self._files and (file := _share(_find_lock(self._store, key))):
            self._files[key] = file

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1].close()

    __del__ = close


@contextmanager
def use_home(home: Path) -> Iterator[None]:
    """While a sweep is inside this block, `clean` leaves the home's database alone."""
    with suppress(OSError):
        if home.is_dir():  # A home that is not there yet has no database to remove.
            _find_home_lock(home).touch()
    file = _share(_find_home_lock(home))
    try:
        yield
    finally:
        if file:
            file.close()


def reserve_data(store: Store, key: str) -> "_Reservation":
    return _Reservation(_find_lock(store, key))


def reserve_home(home: Path) -> "_Reservation":
    return _Reservation(_find_home_lock(home))


class _Reservation:
    """A context that gives True, and keeps new users waiting, if nobody uses the thing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: IO[bytes] | None = None

    def __enter__(self) -> bool:
        try:
            self._file = self._path.open("r+b")  # On NFS, an exclusive lock needs a file that may be written.
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return False
        except OSError:  # There is no such file, or the file system has no locks.
            return True
        return True

    def __exit__(self, *_error: object) -> None:
        if self._file:
            self._file.close()


def _share(path: Path) -> IO[bytes] | None:
    """A lease is a courtesy, so work goes on without one where none can be had."""
    with suppress(OSError):
        if path.parent == _find_lock_folder():
            path.parent.mkdir(mode=0o700, exist_ok=True)
            path.touch()
        file = path.open("rb")
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_SH)
        return file
    return None


def _find_lock(store: Store, key: str) -> Path:
    """A local data set's own file serves, so that everyone who shares the folder sees the lock."""
    return store.root / key / "arrays.bin" if isinstance(store, LocalStore) else _find_lock_folder() / key


def _find_home_lock(home: Path) -> Path:
    return home / "in-use.lock"


def _find_lock_folder() -> Path:
    return Path(tempfile.gettempdir(), f"ecgswarm-leases-{os.getuid()}")
