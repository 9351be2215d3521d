"""Reaching a MongoDB server: one client for each process, bounded retries, and errors without secrets."""

import logging
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from dns.exception import DNSException
from dns.resolver import NXDOMAIN, NoAnswer
from pymongo import MongoClient, ReadPreference, errors
from pymongo.database import Database
from pymongo.read_concern import ReadConcern

from workers.errors import UserError
from workers.store.interface import StoreError

DEFAULT_DATABASE = "ecgswarm"

T = TypeVar("T")
Db = Database[dict[str, Any]]

_ADDRESS = re.compile(
    r"(?P<scheme>mongodb(?:\+srv)?://)(?:[^@/?]*@)?(?P<hosts>[^@/?]+)(?P<path>/[^@/?]*)?(?:\?(?P<query>[^@]*))?"
)
# Options in the address override these. Journalled writes outlive a crash of the server in mid-ingest.
_OPTIONS: dict[str, Any] = {
    "serverSelectionTimeoutMS": 3000,
    "connectTimeoutMS": 10_000,
    "socketTimeoutMS": 60_000,
    "w": "majority",
    "journal": True,
    "appname": "ecgswarm",
}
# The server gives these codes during restarts and elections.
_PASSING = {6, 7, 43, 89, 91, 189, 262, 9001, 11600, 11602}
_REFUSED = {
    13: "it refused access. Give a user with the role readWrite on this database, as in "
    "mongodb://USER:PASSWORD@HOST/DATABASE",
    18: "the user or the password is wrong. If the user is defined in another database, "
    "add its name, as in ?authSource=admin",
}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 5.0  # seconds between retries

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Connection:
    """The address of a MongoDB database. It can be sent to another process."""

    uri: str = field(repr=False)
    patience: float  # For so many seconds, a step is tried again.

    def __post_init__(self) -> None:
        if not _ADDRESS.fullmatch(self.uri):
            raise _malformed()

    def __str__(self) -> str:
        """The address without its user, password and options."""
        return _ADDRESS.sub(r"\g<scheme>\g<hosts>\g<path>", self.uri).rstrip("/")

    def execute(self, step: Callable[[Db], T]) -> T:
        """Execute a step, again and again while the server is away. It must be safe to repeat."""
        pause, deadline = _FIRST_PAUSE, None
        while True:
            try:
                return step(_connect(self.uri, os.getpid()))
            except errors.PyMongoError as error:
                code = getattr(error, "code", 0)
                if not (isinstance(error, errors.ConnectionFailure) or _is_passing(error)):
                    cause = _REFUSED.get(code) or _shorten(error)
                    raise StoreError(f"Cannot use the store {self}: {cause}.") from None
                is_first_failure = deadline is None
                deadline = deadline or time.monotonic() + self.patience
                if time.monotonic() >= deadline:
                    is_lookup = isinstance(error.__cause__, DNSException)
                    fix = (
                        "Check the network and its DNS" if is_lookup else "Start MongoDB, or correct --store"
                    )
                    raise StoreError(
                        f"The store {self} does not answer ({_shorten(error)}). {fix}."
                    ) from None
                if is_first_failure:
                    _log.warning("The store %s does not answer. Trying for %g s more.", self, self.patience)
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)


@cache
def _connect(uri: str, pid: int) -> Db:
    """`pid` is part of the key, since a client does not survive a fork."""
    given = {option.partition("=")[0].lower() for option in re.split("[&;]", uri.partition("?")[2])}
    options = {name: value for name, value in _OPTIONS.items() if name.lower() not in given}
    # A writer counts what it has sent, and removes a copy that seems incomplete. So whatever the address
    # says, writes are acknowledged, and reads ask the primary for the latest that it has.
    if re.search(r"[?&;]w=0\b", uri, re.IGNORECASE):
        options["w"] = 1
    try:
        client: MongoClient[dict[str, Any]] = MongoClient(uri, **options)
        return client.get_default_database(
            DEFAULT_DATABASE,
            read_preference=ReadPreference.PRIMARY,
            read_concern=ReadConcern("local"),
        )
    except OSError as error:  # The address names a certificate that cannot be read.
        raise UserError(f"Cannot read {error.filename or 'a file that --store names'}: {error}.") from None
    except (errors.PyMongoError, TypeError, ValueError) as error:  # Their messages may quote the password.
        if isinstance(error.__cause__, DNSException):
            raise
        raise _malformed() from None


def _is_passing(error: errors.PyMongoError) -> bool:
    if isinstance(error.__cause__, DNSException):
        return not isinstance(error.__cause__, NXDOMAIN | NoAnswer)
    if isinstance(error, errors.BulkWriteError):
        faults = error.details["writeErrors"] + error.details["writeConcernErrors"]
        return any(fault["code"] in _PASSING for fault in faults)
    return getattr(error, "code", None) in _PASSING


def _shorten(error: errors.PyMongoError) -> str:
    """The cause, without the documents and the topology that pymongo appends."""
    if isinstance(error.__cause__, NXDOMAIN | NoAnswer):
        return "DNS has no SRV record for this name. Check its spelling, or give the hosts after mongodb://"
    if isinstance(error.__cause__, DNSException):
        return "the DNS server gave no answer about its name"
    if isinstance(error, errors.BulkWriteError):
        return str((error.details["writeErrors"] + error.details["writeConcernErrors"])[0]["errmsg"])[:200]
    return re.split(r" \(configured timeouts|, Timeout:|, full error", str(error))[0][:200].rstrip(".")


def _malformed() -> UserError:
    return UserError(
        "--store is not a valid MongoDB address. Write mongodb://USER:PASSWORD@HOST:PORT/DATABASE, "
        "and escape special characters in the password, such as %40 for @, %3A for : and %2F for /."
    )
