"""Writing files without losing any, and the one pickle-free format for models and saved state."""

import json
import os
import stat
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from workers.errors import UserError, check_format_version, explain_os_errors

Arrays = dict[str, np.ndarray]

MAX_BUNDLE_BYTES = 16 * 2**30

# No recording, manifest, plug-in or sweep file has such a name, so the content need not be looked at.
_OUTPUT_SUFFIXES = (".html", ".htm", ".png", ".svg", ".pdf", ".tex", ".md", ".model", ".state")
_DRAFT_NAME_CHARACTERS = 40  # A draft's name must fit the file system's limit, however long the file's is.
_CHUNK_BYTES = 2**20

_HEADER = "header.json"
_FIRST_NAME_AT = 30  # Where a zip file holds the name of its first member.
_LIST_ENTRY = b"PK\x01\x02"  # What begins each entry in its list of members.
_SUM_LABEL, _SUM_DIGITS = b"crc32 ", 8


def is_bundle(path: Path) -> bool:
    """Whether a file starts as a saved model or state does. It may be damaged further on."""
    with path.open("rb") as file:
        file.seek(_FIRST_NAME_AT)
        return file.read(len(_HEADER)) == _HEADER.encode()


def begins_with(heading: str) -> Callable[[Path], bool]:
    """Return a test, for `check_target`, of whether a text file begins with these column headings."""

    def is_own(path: Path) -> bool:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(len(heading)) == heading

    return is_own


def check_target(
    option: str,
    path: Path | None,
    is_own: Callable[[Path], bool] = is_bundle,
    inputs: Iterable[Path | None] = (),
) -> None:
    """Refuse, before the work, a file that could not be written or that must not be replaced.

    An output replaces only an empty file or an earlier output of its kind, which `is_own` recognises. That
    spares every recording, manifest, plug-in and sweep file, whether or not this command reads it.
    `inputs` are files to spare although they may be of the same kind, such as the command's other outputs.
    """
    if path is None:
        return
    real = follow_links(path)
    if any(other and follow_links(other) == real for other in inputs):
        raise UserError(f"{option} {path} would replace a file that this command uses. Give another name.")
    with explain_os_errors(f"write {path}"):
        if real.is_dir():
            raise UserError(f"{option} {path} is a folder. Give the name of a file.")
        folder = next(parent for parent in real.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise UserError(f"{option} {path}: {folder} is not a folder that can be written to.")
        old = _look_at(real)
        if old is None or not old.st_size:
            return
        if real.suffix.lower() not in _OUTPUT_SUFFIXES and not is_own(real):
            raise UserError(
                f"{option} {path} would replace a file of another kind, which may be an input. "
                "Give another name, or delete that file first."
            )


def follow_links(path: Path) -> Path:
    """Like `Path.resolve`, but a loop of links is left for the next access to report."""
    return Path(os.path.realpath(path))


def _look_at(path: Path) -> os.stat_result | None:
    """Describe the file that writing to `path` would replace, if there is one."""
    try:
        old = path.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(old.st_mode):
        raise UserError(f"Cannot write {path}: it is a folder, a device or a pipe. Give the name of a file.")
    return old


@contextmanager
def write_atomically(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that replaces `path` once it is whole. After a failure the old file is intact.

    The new file keeps the old one's mode and owner. If `path` is a symbolic link, its target is replaced.
    """
    real = follow_links(path)
    draft = real.with_name(f".{real.name[:_DRAFT_NAME_CHARACTERS]}.{uuid.uuid4().hex}.tmp")
    with explain_os_errors(f"write {path}"):
        real.parent.mkdir(parents=True, exist_ok=True)
        old = _look_at(real)
        if old and old.st_size and real.suffix.lower() != path.suffix.lower() and not is_bundle(real):
            raise UserError(f"{path} is a link to {real}, a file of another kind. Give another name.")
        try:
            # Nobody else may open the draft of a private file, even for a moment.
            draft.touch(0o600 if old else 0o666, exist_ok=False)
            with draft.open("r+b") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if old:
                _copy_permissions(old, draft)
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)


def _copy_permissions(old: os.stat_result, draft: Path) -> None:
    """Only root may give a file away, and some file systems have no modes, so each step may fail."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.chown(draft, owner, group)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))


@contextmanager
def lock_for_change(path: Path, refusal: str | None = None) -> Iterator[None]:
    """Keep other commands from changing a file between its loading and its saving.

    If another holds the lock, wait for it, or else raise `refusal`. A lock ends with its process.
    """
    from filelock import FileLock, Timeout

    real = follow_links(path)
    with explain_os_errors(f"write beside {path}"):
        try:
            lock = FileLock(real.with_name(f".{real.name}.lock")).acquire(blocking=refusal is None)
        except Timeout:
            raise UserError(refusal) from None
    with lock:
        yield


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
    """A JSON header and named arrays, stored as a zip of `header.json` and `.npy` files.

    The zip's comment ends with a checksum of every byte before it. Files of earlier releases have none.
    """

    kind: str
    version: int
    header: dict[str, Any]
    arrays: Arrays

    def save(self, path: Path) -> None:
        check_target("Saving to", path)
        header = {"kind": self.kind, "version": self.version, **self.header}
        with write_atomically(path) as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.comment = _SUM_LABEL + bytes(_SUM_DIGITS)
                archive.writestr(_HEADER, json.dumps(header))
                for name, array in self.arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
            file.write(_compute_sum(file))

    @classmethod
    def load(cls, path: Path, kind: str, newest: int) -> "Bundle":
        """Read a bundle of this kind, in any version up to `newest`."""
        with explain_os_errors(f"read {path}"):
            file = path.open("rb")
        try:
            with file, zipfile.ZipFile(file) as archive:
                header = _read_header(path, archive)
                found, version = header.pop("kind"), int(header.pop("version"))
                if found != kind:
                    raise UserError(f"{path} is of the kind '{found}', but this command needs '{kind}'.")
                check_format_version(path, version, newest)
                _check_whole(file, archive)
                members = [name for name in archive.namelist() if name != _HEADER]
                arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in members}
        except UserError:
            raise
        except Exception as error:  # Damage makes zipfile, its decompressors and NumPy raise a dozen kinds.
            cause = str(error)[:100] or type(error).__name__
            raise UserError(f"{path} is damaged, or is not an ecgswarm {kind} ({cause}).") from error
        return cls(kind, version, header, arrays)


def _read_header(path: Path, archive: zipfile.ZipFile) -> dict[str, Any]:
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BUNDLE_BYTES:
        raise UserError(
            f"{path} is damaged or too large: it unpacks to {size >> 30} GiB, and the limit is "
            f"{MAX_BUNDLE_BYTES >> 30} GiB."
        )
    return dict(json.loads(archive.read(_HEADER)))


def _compute_sum(file: IO[bytes]) -> bytes:
    """Sum all but the file's last bytes, which hold the sum. Leave the file's position at those."""
    end = file.seek(-_SUM_DIGITS, os.SEEK_END)
    file.seek(0)
    total = 0
    while chunk := file.read(min(_CHUNK_BYTES, end - file.tell())):
        total = zlib.crc32(chunk, total)
    return b"%08x" % total


def _check_whole(file: IO[bytes], archive: zipfile.ZipFile) -> None:
    """Raise BadZipFile before any array is parsed, since a damaged one can ask for any amount of memory."""
    if archive.comment:
        if _compute_sum(file) != file.read():
            raise zipfile.BadZipFile("its checksum is wrong")
        return
    # Without our sum, each member has its own, but their list has none. A wrong length in that list makes
    # an entry swallow those after it, and a wrong name may hide another member.
    members = archive.infolist()
    swallowed = any(member.comment or _LIST_ENTRY in member.extra for member in members)
    if swallowed or len(set(archive.namelist())) < len(members):
        raise zipfile.BadZipFile("its list of contents is broken")
    if name := archive.testzip():
        raise zipfile.BadZipFile(f"the checksum of {name} is wrong")


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
