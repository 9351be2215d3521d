"""The MongoDB store.

A writer fills `items` (an entry and its arrays' layout each) and `chunks` (the arrays' bytes) under a copy id
of its own. One document in `datasets` then makes that copy the data set, so none is ever seen in part.
`drafts` lists the copies under way, so that those of dead writers can be removed.

Each item and each chunk has a checksum, `sum`. Earlier releases wrote none and ignore them, which is why the
format's version is the same with and without.
"""

import json
import math
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np
from pymongo.errors import BulkWriteError

from workers.errors import UserError, check_format_version
from workers.files import Arrays
from workers.store.connection import Connection, Db
from workers.store.damage import describe_damage, needs_writing
from workers.store.interface import DamagedData, Entry, Index, Item, StoredKey, StoreError

FORMAT_VERSION = 1
CHUNK_BYTES = 4 * 2**20  # This is part of the format. A document may have at most 16 MB.
BATCH_BYTES = 16 * 2**20
BATCH_ITEMS = 1000
STALE_SECONDS = 24 * 3600  # If a draft has not grown for this long, its writer is dead.

_DUPLICATE = 11000
_INFO = "info"  # `info` can outgrow a document too, so it is stored in chunks, under this position.

_Document = dict[str, Any]
_Layout = dict[str, tuple[int, str, list[int]]]  # array name -> its number in the item, dtype, shape


@dataclass(frozen=True)
class MongoStore:
    connection: Connection

    def has(self, key: str) -> bool:
        return _find(self.connection, key) is not None

    def write(self, key: str, items: Iterable[Item], info: Callable[[], dict[str, Any]]) -> None:
        head = _find(self.connection, key)
        if head is None or needs_writing(self, key):
            self.connection.execute(_create_indexes)
            self.remove_drafts()
            _Draft(self.connection, key, replaces=head["copy"] if head else None).write(items, info)
            if head:
                _open.cache_clear()
        self.remove_drafts()

    def index(self, key: str) -> Index:
        return _open(self.connection, key).index

    def read(
        self, key: str, positions: Sequence[int], names: Sequence[str] | None = None
    ) -> Iterator[Arrays]:
        opened = _open(self.connection, key)
        batch: list[tuple[int, _Layout]] = []
        size = 0
        for count, position in enumerate(positions, 1):
            layout = opened.layouts[position]
            wanted = layout if names is None else {name: layout[name] for name in names}
            batch.append((int(position) % len(opened.layouts), wanted))
            size += sum(_count_bytes(dtype, shape) for _, dtype, shape in wanted.values())
            if size >= BATCH_BYTES or len(batch) == BATCH_ITEMS or count == len(positions):
                yield from self._fetch_items(key, batch)
                batch, size = [], 0

    def list_keys(self) -> list[StoredKey]:
        heads = self.connection.execute(lambda db: list(db.datasets.find().sort("_id")))
        return [self._describe(head) for head in heads]

    def remove(self, key: str) -> bool:
        head = _find(self.connection, key)
        if head is None:
            return False

        def withdraw(db: Db) -> None:
            _give_up(db, key, head["copy"])
            db.datasets.delete_one({"_id": key, "copy": head["copy"]})
            _remove_copy(db, head["copy"])

        self.connection.execute(withdraw)
        _open.cache_clear()
        return True

    def remove_drafts(self) -> None:
        self.connection.execute(_remove_dead_drafts)

    def _fetch_items(self, key: str, batch: Sequence[tuple[int, _Layout]]) -> list[Arrays]:
        opened = _open(self.connection, key)
        try:
            return _fetch(self.connection, opened.copy, batch)
        except _BadChunk as bad:
            head = _find(self.connection, key)
            if head and head["copy"] == opened.copy:
                cause = f"an array of {opened.index.entries[int(bad.position)].name} {bad}"
                raise _damaged(self.connection, key, cause, opened.index.info.get("name")) from None
        # Another process has removed the copy that this one knew, and may have written the key again.
        _open.cache_clear()
        return self._fetch_items(key, batch)

    def _describe(self, head: _Document) -> StoredKey:
        info = None
        with suppress(DamagedData):
            if head["version"] <= FORMAT_VERSION:
                info = _fetch_info(self.connection, head)
        size = head.get("bytes") or self.connection.execute(lambda db: _measure_copy(db, head["copy"]))
        return StoredKey(head["_id"], size, head.get("written"), info)


class _Draft:
    def __init__(self, connection: Connection, key: str, replaces: str | None) -> None:
        """`replaces` is the damaged copy that the key has now, if any."""
        self._connection, self._key, self._copy = connection, key, uuid.uuid4().hex
        self._replaces = replaces
        self._waiting: dict[str, list[_Document]] = {"items": [], "chunks": []}
        self._sent = dict.fromkeys(self._waiting, 0)
        self._bytes = self._bytes_sent = 0

    def write(self, items: Iterable[Item], info: Callable[[], dict[str, Any]]) -> None:
        try:
            for position, item in enumerate(items):
                self._add_item(position, item)
            described = json.dumps(info()).encode()
            self._add_array(_INFO, 0, np.frombuffer(described, np.uint8))
            self._send()
        except BaseException:
            with suppress(StoreError):  # If this fails, the next writer removes the copy.
                replace(self._connection, patience=0).execute(lambda db: _remove_copy(db, self._copy))
            raise
        self._connection.execute(lambda db: self._publish(db, len(described)))

    def _add_item(self, position: int, item: Item) -> None:
        layout = {
            name: (n, array.dtype.str, array.shape) for n, (name, array) in enumerate(item.arrays.items())
        }
        # As JSON text, since BSON takes neither every key nor every string and number that JSON does.
        content = json.dumps([vars(item.entry), layout])
        self._waiting["items"].append(
            {
                "_id": f"{self._copy}/{position:010}",
                "dataset": self._key,
                "subject": item.entry.subject.encode(errors="replace").decode(),
                "content": content,
                "sum": zlib.crc32(content.encode()),
            }
        )
        self._bytes += len(content)
        for number, array in enumerate(item.arrays.values()):
            self._add_array(position, number, array)
        if len(self._waiting["items"]) >= BATCH_ITEMS:
            self._send()

    def _add_array(self, position: int | str, number: int, array: np.ndarray) -> None:
        raw = array.ravel().view(np.uint8)
        for name, start in _name_chunks(self._copy, position, number, len(raw)):
            data = raw[start : start + CHUNK_BYTES].tobytes()
            self._waiting["chunks"].append({"_id": name, "data": data, "sum": zlib.crc32(data)})
            self._bytes += len(data)
            if self._bytes >= BATCH_BYTES:
                self._send()

    def _send(self) -> None:
        self._connection.execute(self._insert)
        for collection, documents in self._waiting.items():
            self._sent[collection] += len(documents)
            documents.clear()
        self._bytes_sent += self._bytes
        self._bytes = 0

    def _insert(self, db: Db) -> None:
        about = {"dataset": self._key, "replaces": self._replaces}
        heartbeat = {"$set": about, "$currentDate": {"touched": True}}
        db.drafts.update_one({"_id": self._copy}, heartbeat, upsert=True)
        for collection, documents in self._waiting.items():
            try:
                if documents:
                    db[collection].insert_many(documents, ordered=False)
            except BulkWriteError as error:  # After a retry, some documents are there already.
                faults = [fault for fault in error.details["writeErrors"] if fault["code"] != _DUPLICATE]
                if faults or error.details["writeConcernErrors"]:
                    raise BulkWriteError({**error.details, "writeErrors": faults}) from None

    def _publish(self, db: Db, info_bytes: int) -> None:
        if all(db[name].count_documents(_within(self._copy)) == sent for name, sent in self._sent.items()):
            head = {"version": FORMAT_VERSION, "copy": self._copy, "items": self._sent["items"]}
            head |= {"info_bytes": info_bytes, "bytes": self._bytes_sent, "written": time.time()}
            if self._replaces:
                _give_up(db, self._key, self._replaces)
                db.datasets.replace_one({"_id": self._key, "copy": self._replaces}, head)
            db.datasets.update_one({"_id": self._key}, {"$setOnInsert": head}, upsert=True)
            return
        _remove_copy(db, self._copy)
        if not db.datasets.find_one(
            {"_id": self._key}
        ):  # Otherwise another writer won, and removed this copy.
            raise StoreError(
                f"The store {self._connection} lost a part of what was sent. Repeat the command."
            )


def _create_indexes(db: Db) -> None:
    db["items"].create_index([("dataset", 1), ("subject", 1)])


def _remove_dead_drafts(db: Db) -> None:
    """Remove the copies that lost to another of their key, and those that were given up long ago."""
    stale = {"$gt": [{"$subtract": ["$$NOW", "$touched"]}, STALE_SECONDS * 1000]}
    for draft in list(db.drafts.aggregate([{"$set": {"stale": stale}}])):
        head = db.datasets.find_one({"_id": draft["dataset"]})
        has_lost = head is not None and head["copy"] != draft.get("replaces")
        if head and head["copy"] == draft["_id"]:
            db.drafts.delete_one({"_id": draft["_id"]})
        elif has_lost or draft["stale"]:
            _remove_copy(db, draft["_id"])


def _give_up(db: Db, key: str, copy: str) -> None:
    """List a copy as a stale draft, so that the next writer removes it if this process dies first."""
    long_ago = datetime.fromtimestamp(0, UTC)
    db.drafts.replace_one({"_id": copy}, {"dataset": key, "touched": long_ago}, upsert=True)


def _measure_copy(db: Db, copy: str) -> int:
    steps = [{"$match": _within(copy)}, {"$group": {"_id": None, "bytes": {"$sum": {"$bsonSize": "$$ROOT"}}}}]
    return sum(row["bytes"] for name in ("items", "chunks") for row in db[name].aggregate(steps))


def _remove_copy(db: Db, copy: str) -> None:
    for collection in ("chunks", "items"):
        db[collection].delete_many(_within(copy))
    db.drafts.delete_one({"_id": copy})


def _within(copy: str) -> _Document:
    return {"_id": {"$gte": f"{copy}/", "$lt": f"{copy}0"}}  # "0" is the character after "/".


def _name_chunks(copy: str, position: int | str, number: int, size: int) -> list[tuple[str, int]]:
    """The id of each chunk of an array of `size` bytes, and the byte at which it starts."""
    return [(f"{copy}/{position}/{number}/{start}", start) for start in range(0, size, CHUNK_BYTES)]


def _count_bytes(dtype: str, shape: Sequence[int]) -> int:
    return np.dtype(dtype).itemsize * math.prod(shape)


@dataclass(frozen=True)
class _Opened:
    copy: str
    index: Index
    layouts: list[_Layout]


def _find(connection: Connection, key: str) -> _Document | None:
    return connection.execute(lambda db: db.datasets.find_one({"_id": key}))


@lru_cache(maxsize=16)
def _open(connection: Connection, key: str) -> _Opened:
    head = _find(connection, key)
    if head is None:
        raise UserError(f"The store {connection} holds no data set '{key}'.")
    check_format_version(f"The data set '{key}' in {connection}", head["version"], FORMAT_VERSION)
    copy = head["copy"]
    info = _fetch_info(connection, head)
    rows = connection.execute(lambda db: list(db["items"].find(_within(copy)).sort("_id")))
    if len(rows) != head["items"]:
        raise _damaged(connection, key, "an item is missing", info.get("name"))
    try:
        found = [_parse_item(row) for row in rows]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise _damaged(connection, key, "an item fails its checksum", info.get("name")) from error
    return _Opened(copy, Index([entry for entry, _ in found], info), [layout for _, layout in found])


def _parse_item(row: _Document) -> tuple[Entry, _Layout]:
    if not _is_whole(row, row["content"].encode()):
        raise ValueError(row["_id"])
    entry, layout = json.loads(row["content"])
    return Entry(**entry), layout


def _fetch_info(connection: Connection, head: _Document) -> dict[str, Any]:
    try:
        (arrays,) = _fetch(connection, head["copy"], [(_INFO, {_INFO: (0, "u1", [head["info_bytes"]])})])
        return dict(json.loads(arrays[_INFO].tobytes()))
    except (_BadChunk, ValueError) as error:
        raise _damaged(connection, head["_id"], "its description is missing or has changed") from error


class _BadChunk(Exception):
    def __init__(self, chunk: str) -> None:
        super().__init__("is missing or fails its checksum")
        self.position = chunk.split("/")[1]


def _fetch(connection: Connection, copy: str, batch: Sequence[tuple[int | str, _Layout]]) -> list[Arrays]:
    """Read the arrays of several items in one query."""
    items: list[Arrays] = []
    targets: dict[str, list[np.ndarray]] = {}  # a chunk's id -> the bytes that it fills
    for position, layout in batch:
        items.append({name: np.empty(shape, dtype) for name, (_, dtype, shape) in layout.items()})
        for name, (number, _, _) in layout.items():
            raw = items[-1][name].reshape(-1).view(np.uint8)
            for chunk, start in _name_chunks(copy, position, number, len(raw)):
                targets.setdefault(chunk, []).append(raw[start : start + CHUNK_BYTES])

    def fill(db: Db) -> None:
        for row in db.chunks.find({"_id": {"$in": list(targets)}}, batch_size=max(len(targets), 2)):
            data = row.get("data")
            if isinstance(data, bytes) and len(data) == len(targets[row["_id"]][0]) and _is_whole(row, data):
                for target in targets.pop(row["_id"]):
                    target[:] = np.frombuffer(data, np.uint8)

    if targets:
        connection.execute(fill)
    if targets:
        raise _BadChunk(next(iter(targets)))
    return items


def _is_whole(row: _Document, content: bytes) -> bool:
    return "sum" not in row or row["sum"] == zlib.crc32(content)


def _damaged(connection: Connection, key: str, cause: str, name: object = None) -> DamagedData:
    return describe_damage(f"'{key}' in {connection}", cause, name)
