"""Checksums and housekeeping, in the local store and in a real MongoDB."""

import json
import pickle

import numpy as np
import pytest

from tests.workers.store.mongod import count_documents
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError
from workers.ingested import ingest_source
from workers.store.damage import holds_whole
from workers.store.interface import DamagedData, Entry, Item, ManagedStore
from workers.store.local import LocalStore
from workers.tasks.core.cache import CachedResult, compute_once
from workers.tasks.dataset import Dataset


@pytest.fixture(params=["local", pytest.param("mongodb", marks=pytest.mark.slow)])
def store(request, tmp_path):
    return LocalStore(tmp_path) if request.param == "local" else request.getfixturevalue("mongod").new_store()


def items():
    for n in range(3):
        yield Item(Entry("ann", f"r{n}", {"n": n}), {"a": np.full(4, n + 1), "b": np.float32([n + 1])})


def fill(store, key="key"):
    store.write(key, items(), lambda: {"name": "study"})


def read_all(store, key="key"):
    index = store.index(key)
    return index, [
        {name: array.tolist() for name, array in item.items()} for item in store.read(key, range(3))
    ]


def flip(content, position=0):
    return content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]


def damage_first_array(store, key):
    if isinstance(store, LocalStore):
        path = store.root / key / "arrays.bin"
        path.write_bytes(flip(path.read_bytes()))
        return

    def change(db):
        chunk = db.chunks.find_one({"_id": db.datasets.find_one({"_id": key})["copy"] + "/0/0/0"})
        db.chunks.update_one({"_id": chunk["_id"]}, {"$set": {"data": flip(chunk["data"])}})

    store.connection.execute(change)


def test_a_changed_array_is_named_and_the_others_still_read(store):
    fill(store)
    damage_first_array(store, "key")
    with pytest.raises(DamagedData, match=r"'study' .* is damaged: .* of r0 .*Nothing was deleted") as caught:
        list(store.read("key", [0], ["a"]))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert next(store.read("key", [0], ["b"]))["b"] == [1]
    assert len(list(store.read("key", [2, 1]))) == 2


def test_a_changed_entry_is_found(store):
    fill(store)
    if isinstance(store, LocalStore):
        path = store.root / "key" / "index.json"
        path.write_text(path.read_text().replace("ann", "anm", 1))
    else:
        change = {"$replaceOne": {"input": "$content", "find": "ann", "replacement": "anm"}}
        store.connection.execute(lambda db: db["items"].update_one({}, [{"$set": {"content": change}}]))
    with pytest.raises(DamagedData, match="fails its checksum"):
        store.index("key")


@pytest.mark.parametrize("name", ["index.json", "arrays.bin"])
def test_no_flipped_bit_of_a_local_store_changes_what_is_read(tmp_path, name):
    fill(LocalStore(tmp_path))
    expected, path = read_all(LocalStore(tmp_path)), tmp_path / "key" / name
    whole, unnoticed = path.read_bytes(), 0
    for position in range(len(whole)):
        (tmp_path / "key").rename(tmp_path / str(position))  # Under a new key, nothing is remembered.
        (tmp_path / str(position) / name).write_bytes(flip(whole, position))
        if holds_whole(LocalStore(tmp_path), str(position)):
            assert read_all(LocalStore(tmp_path), str(position)) == expected
            unnoticed += 1
        (tmp_path / str(position)).rename(tmp_path / "key")
    assert unnoticed <= len("checksum")


def test_data_without_sums_still_opens(store):
    fill(store)
    fill(store, "old")
    expected = read_all(store)
    if isinstance(store, LocalStore):
        path = store.root / "old" / "index.json"
        index = json.loads(path.read_text())
        del index["checksum"], index["sums"]
        path.write_text(json.dumps(index))
    else:
        for name in ("items", "chunks", "datasets"):
            unset = {"$unset": dict.fromkeys(["sum", "bytes", "written"])}
            store.connection.execute(lambda db, name=name, unset=unset: db[name].update_many({}, unset))
    assert read_all(store, "old") == expected
    assert store.list_keys()[1].size > 100


def test_a_damaged_copy_gives_way_only_to_a_whole_one(store, caplog):
    fill(store)
    expected = read_all(store)
    damage_first_array(store, "key")
    with pytest.raises(ZeroDivisionError):
        store.write("key", items(), lambda: 1 / 0)
    assert next(store.read("key", [2]))["b"] == [3] and not holds_whole(store, "key")
    fill(store)
    assert read_all(store) == expected and "It is made again" in caplog.text
    if not isinstance(store, LocalStore):
        assert count_documents(store) == {"datasets": 1, "drafts": 0, "items": 3, "chunks": 7}


def test_a_damaged_result_is_computed_again_once(store):
    calls = []

    def compute():
        calls.append(1)
        return CachedResult({}, {"scores": np.arange(3.0)})

    compute_once(Dataset(store, "data"), {}, compute)
    damage_first_array(store, store.list_keys()[0].key)
    for _ in range(2):
        assert compute_once(Dataset(store, "data"), {}, compute).arrays["scores"].tolist() == [0, 1, 2]
    assert len(calls) == 2


def test_damaged_recordings_are_kept_until_they_are_ingested_again(store):
    source = SyntheticSource(subjects=2, recordings=1, seconds=2)
    stored = ingest_source(source, store)
    damage_first_array(store, stored.key)
    with pytest.raises(UserError, match=rf"of {stored.names()[0]} .* ingest their files again"):
        stored.load(0)
    assert np.array_equal(stored.load(1).signal, source.load(1).signal)
    assert np.array_equal(ingest_source(source, store).load(0).signal, source.load(0).signal)


def test_keys_are_listed_removed_and_written_again(store):
    assert isinstance(store, ManagedStore) and store.list_keys() == []
    fill(store, "b")
    fill(store, "a")
    expected = read_all(store, "a")
    assert [(found.key, found.info) for found in store.list_keys()] == [(k, {"name": "study"}) for k in "ab"]
    assert all(found.size > 3 * 36 and found.written for found in store.list_keys())
    assert [store.remove(key) for key in ("a", "a", "../b", "")] == [True, False, False, False]
    assert [found.key for found in store.list_keys()] == ["b"]
    with pytest.raises(UserError, match="holds no data set"):
        store.index("a")
    fill(store, "a")
    assert read_all(store, "a") == expected


def test_tidying_spares_a_writer_at_work_and_what_is_not_the_stores(tmp_path):
    store = LocalStore(tmp_path)
    for path in ("dead.draft/arrays.bin", "paper.draft/text.tex", "site/index.json"):
        (tmp_path / path).parent.mkdir()
        (tmp_path / path).touch()

    def info():
        store.remove_drafts()
        return {"listed": len(store.list_keys())}

    store.write("key", items(), info)
    assert store.index("key").info == {"listed": 0}
    assert not store.remove("site")
    assert {path.name for path in tmp_path.iterdir() if path.is_dir()} == {"key", "paper.draft", "site"}
