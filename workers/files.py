"""Atomic writes, and the one pickle-free file format for models and saved state."""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from workers.errors import UserError, check_format_version, describe_os_error, explain_os_errors

Arrays = dict[str, np.ndarray]

MAX_BUNDLE_BYTES = 16 * 2**30
_HEADER = "header.json"


def check_target(option: str, path: Path | None) -> None:
    """Refuse a file that could not be written before the work, not after it."""
    if path is None:
        return
    if path.is_dir():
        raise UserError(f"{option} {path} is a folder. Give the name of a file.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise UserError(f"{option} {path}: {folder} is not a folder that can be written to.")


@contextmanager
def write_atomically(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that replaces `path` once it is whole. After a failure the old file is intact."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    with explain_os_errors(f"write {path}"):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def nest(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """Put one part's arrays under a prefix, so that several parts fit in one bundle."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def nest_all(parts: Mapping[str, Arrays]) -> Arrays:
    """Put each part's arrays under its name."""
    return {key: array for name, arrays in parts.items() for key, array in nest(name, arrays).items()}


def unnest(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """Undo `nest`."""
    start = f"{prefix}/"
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}


@dataclass(frozen=True)
class Bundle:
    """A JSON header and named arrays, stored as a zip of `header.json` and `.npy` files."""

    kind: str
    version: int
    header: dict[str, Any]
    arrays: Arrays

    def save(self, path: Path) -> None:
        with write_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr(_HEADER, json.dumps({"kind": self.kind, "version": self.version, **self.header}))
            for name, array in self.arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

    @classmethod
    def load(cls, path: Path, kind: str, newest: int) -> "Bundle":
        """Read a bundle of this kind, in any version up to `newest`."""
        try:
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
                if size > MAX_BUNDLE_BYTES:
                    raise UserError(
                        f"{path} unpacks to {size >> 30} GiB; the limit is {MAX_BUNDLE_BYTES >> 30} GiB."
                    )
                header = dict(json.loads(archive.read(_HEADER)))
                found, version = header.pop("kind"), int(header.pop("version"))
                if found != kind:
                    raise UserError(f"{path} is of the kind '{found}', but this command needs '{kind}'.")
                check_format_version(path, version, newest)
                arrays = {
                    member.filename.removesuffix(".npy"): _read_array(archive, member)
                    for member in archive.infolist()
                    if member.filename != _HEADER
                }
        except OSError as error:
            raise UserError(describe_os_error(f"read {path}", error)) from error
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            KeyError,
            MemoryError,
            RuntimeError,
            TypeError,
            ValueError,
        ) as error:
            raise UserError(f"{path} is damaged, or is not an ecgswarm {kind} ({error}).") from error
        return cls(kind, version, header, arrays)


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
