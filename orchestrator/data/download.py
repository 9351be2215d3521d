"""Fetching a PhysioNet database, checked against its published SHA256SUMS.txt."""

import hashlib
import re
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

import requests

from workers.errors import UserError, suggest
from workers.files import write_atomically

PHYSIONET = "https://physionet.org/files"
PHYSIONET_CREDIT = "PhysioNet: Goldberger et al., Circulation 101(23):e215, 2000."

T = TypeVar("T")

_SUMS = "SHA256SUMS.txt"
_SUM_LINE = re.compile(r"([0-9a-fA-F]{64}) [ *]?(?:\./)?(.+)")
_MAX_SUMS_BYTES = 64 * 2**20
_MAX_FILE_BYTES = 16 * 2**30
_CHUNK_BYTES = 2**14
_CONNECTIONS = 4
_ATTEMPTS = 4  # in a row that bring nothing new
_FIRST_PAUSE, _TIMEOUT = 0.25, 30  # seconds
_RESUME = "Run the command again to continue."


@dataclass(frozen=True)
class Database:
    version: str
    credit: str


DATABASES = {
    "ecgiddb": Database("1.0.0", "ECG-ID Database: Lugovaya, 2005."),
    "mitdb": Database("1.0.0", "MIT-BIH Arrhythmia Database: Moody and Mark, 2001."),
    "qtdb": Database("1.0.0", "QT Database: Laguna et al., 1997."),
    "ptbdb": Database("1.0.0", "PTB Diagnostic ECG Database: Bousseljot, Kreiseler and Schnabel, 1995."),
    "ptb-xl": Database("1.0.3", "PTB-XL: Wagner et al., 2020."),
}


class _Failure(Exception):
    """One attempt failed in a way that another may not."""


def download_database(
    name: str, folder: Path, mirror: str, progress: Callable[[int, int], None]
) -> tuple[int, int]:
    """Fill `folder`, and return how many files the database has and how many had to be fetched.

    A file gets its name only once its checksum is right. Until then it is hidden, and can be resumed.
    """
    if name not in DATABASES:
        raise UserError(f"There is no database '{name}' to download. {suggest(name, DATABASES)}")
    if not re.match(r"https?://[^/\s]", mirror):
        raise UserError(f"--mirror must start with http:// or https://, as in {PHYSIONET}; got '{mirror}'.")
    client = _Client(f"{mirror.rstrip('/')}/{name}/{DATABASES[name].version}")
    listing = client.retry(_SUMS, client.read_sums)
    sums = _parse_sums(listing, folder)
    fetched = 0
    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        try:
            jobs = [pool.submit(client.ensure, file, digest, folder / file) for file, digest in sums.items()]
            for done, job in enumerate(as_completed(jobs), 1):
                fetched += job.result()
                progress(done, len(jobs))
        finally:
            client.stop.set()
            pool.shutdown(cancel_futures=True)
    with write_atomically(folder / _SUMS) as file:
        file.write(listing)
    return len(sums), fetched


def _parse_sums(listing: bytes, folder: Path) -> dict[str, str]:
    sums = {}
    root = folder.resolve()
    for line in filter(str.strip, listing.decode(errors="replace").splitlines()):
        match = _SUM_LINE.fullmatch(line)
        if not match:
            raise UserError(
                f"The server's {_SUMS} is not a list of checksums: '{line[:80]}'. Try another --mirror."
            )
        digest, name = match.groups()
        odd = re.search(r"[\\:\x00-\x1f]", name) or {"", ".", ".."} & set(name.split("/"))
        if odd or not (root / name).resolve().is_relative_to(root):
            raise UserError(
                f"{_SUMS} names '{name[:80]}', which is not inside {folder}. Use another --mirror."
            )
        sums[name] = digest.lower()
    sums.pop(_SUMS, None)
    if not sums:
        raise UserError(f"The server's {_SUMS} lists no file. Try another --mirror.")
    return sums


def _digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Client:
    def __init__(self, url: str) -> None:
        self._url = url
        self._local = threading.local()
        self.stop = threading.Event()

    def retry(self, name: str, attempt: Callable[[], T], advanced: Callable[[], bool] = lambda: False) -> T:
        failures = 0
        while True:
            try:
                return attempt()
            except (_Failure, requests.RequestException) as error:
                failures = 0 if advanced() else failures + 1
                if failures == _ATTEMPTS or self.stop.wait(_FIRST_PAUSE * (2**failures - 1)):
                    raise UserError(
                        f"Cannot fetch {name} from {self._url}: {_explain(error)}. {_RESUME}"
                    ) from error

    def read_sums(self) -> bytes:
        listing = bytearray()
        with self._get(_SUMS, 0) as reply:
            for chunk in reply.iter_content(_CHUNK_BYTES):
                listing += chunk
                if len(listing) > _MAX_SUMS_BYTES:
                    raise UserError(f"The server's {_SUMS} is over the limit of {_MAX_SUMS_BYTES >> 20} MiB.")
        return bytes(listing)

    def ensure(self, name: str, digest: str, path: Path) -> bool:
        """Make `path` hold the published file, and return whether that took fetching it."""
        part = path.with_name(f".{path.name}.part")
        most = 0

        def advanced() -> bool:
            nonlocal most
            before, most = most, max(most, part.stat().st_size if part.exists() else 0)
            return most > before

        try:
            if _digest(path) == digest:
                return False
            path.parent.mkdir(parents=True, exist_ok=True)
            self.retry(name, lambda: self._continue(name, digest, part), advanced)
            part.replace(path)
        except OSError as error:
            raise UserError(f"Cannot write {path}: {error.strerror or error}. {_RESUME}") from error
        return True

    def _continue(self, name: str, digest: str, part: Path) -> None:
        with self._get(name, part.stat().st_size if part.exists() else 0) as reply:
            if reply.status_code != requests.codes.range_not_satisfiable:
                with part.open("ab" if reply.status_code == requests.codes.partial else "wb") as file:
                    for chunk in reply.iter_content(_CHUNK_BYTES):
                        if self.stop.is_set():
                            raise _Failure("stopped")
                        if file.tell() > _MAX_FILE_BYTES:
                            raise UserError(
                                f"{name} is over the limit of {_MAX_FILE_BYTES >> 30} GiB for a file."
                            )
                        file.write(chunk)
        if _digest(part) != digest:
            part.unlink(missing_ok=True)
            raise _Failure("it does not match its published checksum")

    def _get(self, name: str, first_byte: int) -> requests.Response:
        if not hasattr(self._local, "session"):
            self._local.session = requests.Session()
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={first_byte}-"} if first_byte else {})
        reply = self._local.session.get(
            f"{self._url}/{quote(name)}", headers=headers, stream=True, timeout=_TIMEOUT
        )
        if reply.ok or (first_byte and reply.status_code == requests.codes.range_not_satisfiable):
            return reply
        reply.close()
        answer = f"the server answers {reply.status_code} {reply.reason}"
        if reply.status_code >= 500 or reply.status_code in (408, 429):
            raise _Failure(answer)
        raise UserError(
            f"Cannot fetch {name} from {self._url}: {answer}. Check the address, or try another --mirror."
        )


def _explain(error: Exception) -> str:
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the connection broke off"
    if isinstance(error, requests.Timeout):
        return f"no answer within {_TIMEOUT} s"
    if isinstance(error, requests.exceptions.SSLError):
        return "the server's certificate cannot be verified"
    return "the server cannot be reached" if isinstance(error, requests.ConnectionError) else str(error)
