"""Fetching a PhysioNet database, checked against its published SHA256SUMS.txt."""

import hashlib
import re
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from importlib import resources
from pathlib import Path, PurePosixPath
from typing import TypeVar
from urllib.parse import quote

import requests

from orchestrator.common.console import warn
from orchestrator.data.databases import DATABASES
from workers.ecg.sources.names import list_some
from workers.errors import UserError, suggest
from workers.files import write_atomically

PHYSIONET = "https://physionet.org/files"
PHYSIONET_CREDIT = "PhysioNet: Goldberger et al., Circulation 101(23):e215, 2000."

T = TypeVar("T")

SUMS = "SHA256SUMS.txt"
_UNKNOWN_SUM = ""
_SUM_LINE = re.compile(r"([0-9a-fA-F]{64}) [ *]?(?:\./)?(.+)")
_MAX_SUMS_BYTES = 64 * 2**20
_MAX_FILE_BYTES = 16 * 2**30
_CHUNK_BYTES = 2**14
_CONNECTIONS = 4
_ATTEMPTS = 4  # A file is given up after this many attempts in a row that bring no new bytes.
_FIRST_PAUSE, _TIMEOUT = 0.25, 30  # seconds
_SIGNAL_SUFFIXES = (".dat", ".mat", ".xyz")
_BEAT_SUFFIXES = (".atr", ".qrs")
# Pictures, pages and a viewer's settings. No recording needs them, and servers have lost some.
_EXTRA_SUFFIXES = (
    ".png",
    ".jpg",
    ".jpeg",
    ".gif",
    ".svg",
    ".pdf",
    ".ps",
    ".htm",
    ".html",
    ".shtml",
    ".css",
    ".xws",
)
_RESUME = "Run the command again to continue."


class _PassingFailure(Exception):
    """One attempt failed in a way that another may not."""


class _Absent(UserError):
    """The server says that it has no such file."""


def download_database(
    name: str, folder: Path, mirror: str, progress: Callable[[int, int], None], labels_only: bool = False
) -> tuple[int, int]:
    """Fill `folder`, and return how many files the database has and how many had to be fetched.

    A file gets its name only once its checksum is right. Until then it is hidden, and can be resumed.
    A file that the server lists and lacks is named at the end. It is an error unless no recording needs it.
    """
    if name not in DATABASES:
        raise UserError(f"There is no database '{name}' to download. {suggest(name, DATABASES)}")
    if not re.match(r"https?://[^/\s]", mirror):
        raise UserError(f"--mirror must start with http:// or https://, as in {PHYSIONET}; got '{mirror}'.")
    database = DATABASES[name]
    client = _Client(f"{mirror.rstrip('/')}/{database.slug}/{database.version}")
    try:
        listing = client.retry(SUMS, client.read_sums)
        sums = _parse_sums(listing, folder)
    except _Absent:
        if not database.labels:
            raise
        warn(f"The server has no {SUMS} for {name}, so only the length of each file is checked.")
        listing, sums = b"", dict.fromkeys([database.labels, *_list_challenge_files(name)], _UNKNOWN_SUM)
    places = _choose_files(name, list(sums), labels_only)
    fetched, absent = _fetch_files(
        client, {file: (sums[file], folder / place) for file, place in places.items()}, progress
    )
    if needed := [file for file in sorted(absent) if not file.lower().endswith(_EXTRA_SUFFIXES)]:
        rest = f" The server lacks {len(needed) - 1:,} more that are needed." if len(needed) > 1 else ""
        raise UserError(f"{absent[needed[0]]}{rest}")
    if absent:
        warn(f"The server lists but lacks {list_some(sorted(absent))}. No recording needs them.")
    places = {file: place for file, place in places.items() if file not in absent}
    if places != {file: file for file in sums}:
        listing = "".join(f"{sums[file]} {place}\n" for file, place in places.items()).encode()
    if _UNKNOWN_SUM not in sums.values():
        with write_atomically(folder / SUMS) as file:
            file.write(listing)
    return len(places), fetched


def _list_challenge_files(name: str) -> list[str]:
    return [
        f"training/{record[:3]}/{record}{end}" for record in list_records(name) for end in (".hea", ".mat")
    ]


def _fetch_files(
    client: "_Client", files: dict[str, tuple[str, Path]], progress: Callable[[int, int], None]
) -> tuple[int, dict[str, _Absent]]:
    """Given each file's checksum and place, return how many were fetched, and those that the server lacks."""
    fetched, absent = 0, {}
    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        try:
            transfers = {pool.submit(client.ensure, file, *wanted): file for file, wanted in files.items()}
            for done, transfer in enumerate(as_completed(transfers), 1):
                try:
                    fetched += transfer.result()
                except _Absent as error:
                    absent[transfers[transfer]] = error
                progress(done, len(transfers))
        finally:
            client.stop.set()
            pool.shutdown(cancel_futures=True)
    return fetched, absent


def _choose_files(name: str, files: list[str], labels_only: bool) -> dict[str, str]:
    """Map each file that is wanted from the server to its place in the folder."""
    database = DATABASES[name]
    places = {file: file for file in files}
    if database.partial or database.count:
        # A challenge's folder for validation repeats some of the records for training.
        files = [file for file in files if not file.startswith(("validation/", "sample2017/"))]
        places = _place_records(files, list_records(name))
    if database.labels:
        tables = [file for file in files if PurePosixPath(file).name == database.labels]
        if not tables:
            raise UserError(f"The server lacks the labels, {database.labels}. Try another --mirror.")
        places[min(tables, key=len)] = "REFERENCE.csv"
    if not labels_only:
        return places
    if not any(file.endswith(_BEAT_SUFFIXES) for file in places):
        raise UserError(
            f"{name} has no labels of beats, so it is of no use without its signals. Leave out --labels-only."
        )
    return {
        file: place for file, place in places.items() if not file.endswith(_SIGNAL_SUFFIXES + _EXTRA_SUFFIXES)
    }


def list_records(name: str) -> list[str]:
    """Return the names of the records that make up a partial database."""
    if count := DATABASES[name].count:
        return [f"A{number:05}" for number in range(1, count + 1)]
    text = (resources.files(__package__) / "record_lists" / f"{name}.txt").read_text("utf-8")
    return [record for line in text.splitlines() if not line.startswith("#") for record in line.split()]


def _place_records(files: Iterable[str], records: list[str]) -> dict[str, str]:
    """Map each of these records' files on the server to its bare name.

    The records go into one folder, because a subfolder would become part of their names or be taken for a
    subject. Of two files with one name, the one nearer the top is kept.
    """
    wanted = set(records)
    by_name: dict[str, str] = {}
    for file in sorted(files, key=lambda file: file.count("/")):
        if (path := PurePosixPath(file)).stem in wanted:
            by_name.setdefault(path.name, file)
    if missing := [record for record in records if f"{record}.hea" not in by_name]:
        raise UserError(
            f"The server lacks {len(missing):,} of the {len(records):,} records, such as {missing[0]}. "
            "Try another --mirror."
        )
    return {file: name for name, file in by_name.items()}


def _parse_sums(listing: bytes, folder: Path) -> dict[str, str]:
    sums = {}
    root = folder.resolve()
    for line in filter(str.strip, listing.decode(errors="replace").splitlines()):
        match = _SUM_LINE.fullmatch(line)
        if not match:
            raise UserError(
                f"The server's {SUMS} is not a list of checksums: '{line[:80]}'. Try another --mirror."
            )
        digest, name = match.groups()
        unsafe = re.search(r"[\\:\x00-\x1f]", name) or {"", ".", ".."} & set(name.split("/"))
        if unsafe or not (root / name).resolve().is_relative_to(root):
            raise UserError(
                f"{SUMS} names '{name[:80]}', which is not inside {folder}. Use another --mirror."
            )
        sums[name] = digest.lower()
    sums.pop(SUMS, None)
    if not sums:
        raise UserError(f"The server's {SUMS} lists no file. Try another --mirror.")
    return sums


def _matches(path: Path, digest: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return digest in (_UNKNOWN_SUM, hashlib.file_digest(file, "sha256").hexdigest())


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
            except (_PassingFailure, requests.RequestException) as error:
                failures = 0 if advanced() else failures + 1
                if failures == _ATTEMPTS or self.stop.wait(_FIRST_PAUSE * (2**failures - 1)):
                    raise UserError(
                        f"Cannot fetch {name} from {self._url}: {_explain(error)}. {_RESUME}"
                    ) from error

    def read_sums(self) -> bytes:
        listing = bytearray()
        with self._get(SUMS, 0) as reply:
            for chunk in reply.iter_content(_CHUNK_BYTES):
                listing += chunk
                if len(listing) > _MAX_SUMS_BYTES:
                    raise UserError(f"The server's {SUMS} is over the limit of {_MAX_SUMS_BYTES >> 20} MiB.")
        return bytes(listing)

    def ensure(self, name: str, digest: str, path: Path) -> bool:
        """Make `path` hold the published file, and return whether that took fetching it."""
        part = path.with_name(f".{path.name}.part")
        most_bytes = 0

        def advanced() -> bool:
            """Whether the last attempt got further into the file than any before it."""
            nonlocal most_bytes
            before = most_bytes
            most_bytes = max(before, part.stat().st_size if part.exists() else 0)
            return most_bytes > before

        try:
            if _matches(path, digest):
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
                            raise _PassingFailure("stopped")
                        if file.tell() > _MAX_FILE_BYTES:
                            raise UserError(
                                f"{name} is over the limit of {_MAX_FILE_BYTES >> 30} GiB for a file."
                            )
                        file.write(chunk)
        if not _matches(part, digest):
            part.unlink(missing_ok=True)
            raise _PassingFailure("it does not match its published checksum")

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
            raise _PassingFailure(answer)
        raise (_Absent if reply.status_code in (403, 404, 410) else UserError)(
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
