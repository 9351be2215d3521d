"""The MongoDB store.

A writer fills `items` (an entry and its arrays' layout each) and `chunks` (the arrays' bytes) under a copy id
of its own. One document in `datasets` then makes that copy the data set, so none is ever seen in part.
`drafts` lists the copies under way, so that those of dead writers can be removed.
"""

import json
import math
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from pymongo.errors import BulkWriteError

from workers.errors import UserError, check_format_version
from workers.files import Arrays
from workers.store.connection import Connection, Db
from workers.store.interface import Entry, Index, Item, StoreError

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
        if not self.has(key):
            self.connection.execute(_create_indexes)
            self.connection.execute(_remove_dead_drafts)
            _Draft(self.connection, key).write(items, info)
        self.connection.execute(_remove_dead_drafts)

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
                yield from _fetch(self.connection, key, opened.copy, batch)
                batch, size = [], 0


class _Draft:
    def __init__(self, connection: Connection, key: str) -> None:
        self._connection, self._key, self._copy = connection, key, uuid.uuid4().hex
        self._waiting: dict[str, list[_Document]] = {"items": [], "chunks": []}
        self._sent = dict.fromkeys(self._waiting, 0)
        self._bytes = 0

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
            self._waiting["chunks"].append({"_id": name, "data": data})
            self._bytes += len(data)
            if self._bytes >= BATCH_BYTES:
                self._send()

    def _send(self) -> None:
        self._connection.execute(self._insert)
        for collection, documents in self._waiting.items():
            self._sent[collection] += len(documents)
            documents.clear()
        self._bytes = 0

    def _insert(self, db: Db) -> None:
        heartbeat = {"$set": {"dataset": self._key}, "$currentDate": {"touched": True}}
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
            head |= {"info_bytes": info_bytes}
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
        if head and head["copy"] == draft["_id"]:
            db.drafts.delete_one({"_id": draft["_id"]})
        elif head or draft["stale"]:
            _remove_copy(db, draft["_id"])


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
    found = connection.execute(
        lambda db: [json.loads(row["content"]) for row in db["items"].find(_within(copy)).sort("_id")]
    )
    if len(found) != head["items"]:
        raise _damaged(connection, key)
    (arrays,) = _fetch(connection, key, copy, [(_INFO, {_INFO: (0, "u1", [head["info_bytes"]])})])
    index = Index([Entry(**entry) for entry, _ in found], json.loads(arrays[_INFO].tobytes()))
    return _Opened(copy, index, [layout for _, layout in found])


def _fetch(
    connection: Connection, key: str, copy: str, batch: Sequence[tuple[int | str, _Layout]]
) -> list[Arrays]:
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
            if len(row["data"]) == len(targets[row["_id"]][0]):
                for target in targets.pop(row["_id"]):
                    target[:] = np.frombuffer(row["data"], np.uint8)

    if targets:
        connection.execute(fill)
    if targets:
        raise _damaged(connection, key)
    return items


def _damaged(connection: Connection, key: str) -> StoreError:
    return StoreError(
        f"The data set '{key}' in {connection} is damaged: a part is missing. Delete its document "
        "from the collection 'datasets', then prepare or ingest it again."
    )
