"""What is MongoDB's alone: its layout, its leftovers, its outages and its passwords."""

import datetime
import traceback
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np
import pytest

from tests.workers.store.mongod import ESCAPED, PASSWORD, count_documents
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError
from workers.ingested import ingest_source
from workers.store.connection import Connection
from workers.store.interface import Entry, Item, StoreError
from workers.store.local import LocalStore
from workers.store.mongo import MongoStore
from workers.tasks.dataset import Prepared, prepare_dataset

ONE_COPY = {"datasets": 1, "drafts": 0, "items": 2500, "chunks": 2501}


def items(count=2500, midway=lambda: None):
    for n in range(count):
        if n == 1500:
            midway()
        yield Item(Entry(f"s{n // 2}", f"r{n}", {}), {"a": np.full(3, n)})


def read_all(store, key="key"):
    return [int(arrays["a"][0]) for arrays in store.read(key, range(len(store.index(key).entries)))]


def tell(caught):
    """All that Python would print of an error, but for the lines of source."""
    error, lines = caught.value, []
    while error:
        lines += traceback.format_exception_only(error)
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    return "".join(lines)


def test_items_are_indexed_by_data_set_and_subject(mongod):
    store = mongod.new_store()
    store.write("key", items(100), dict)
    plan = store.connection.execute(
        lambda db: db["items"].find({"dataset": "key", "subject": "s7"}).explain()
    )
    assert (plan["executionStats"]["nReturned"], plan["executionStats"]["totalDocsExamined"]) == (2, 2)


def test_an_interrupted_write_removes_what_it_sent(mongod):
    store = mongod.new_store()
    with pytest.raises(ZeroDivisionError):
        store.write("key", items(midway=lambda: 1 / 0), dict)
    assert not any(count_documents(store).values())


def test_an_overtaken_writer_leaves_no_duplicate(mongod):
    store = mongod.new_store()
    store.write("key", items(midway=lambda: store.write("key", items(), lambda: {"by": "second"})), dict)
    assert store.index("key").info == {"by": "second"}
    assert count_documents(store) == ONE_COPY


@pytest.mark.parametrize("hours", [1, 25])
def test_another_keys_draft_is_removed_only_after_a_day(mongod, hours):
    store = mongod.new_store()

    def age_and_write_another():
        then = datetime.datetime.now(datetime.UTC) - datetime.timedelta(hours=hours)
        store.connection.execute(lambda db: db.drafts.update_many({}, {"$set": {"touched": then}}))
        store.write("other", [], dict)

    if hours < 24:
        store.write("key", items(midway=age_and_write_another), dict)
        assert read_all(store) == list(range(2500))
    else:
        with pytest.raises(StoreError, match="lost a part"):
            store.write("key", items(midway=age_and_write_another), dict)
        assert (store.has("key"), count_documents(store)["items"]) == (False, 0)


@pytest.mark.parametrize("collection", ["items", "chunks"])
def test_a_missing_document_is_reported(mongod, collection):
    store = mongod.new_store()
    store.write("key", items(3), dict)
    store.connection.execute(lambda db: db[collection].delete_one({}))
    with pytest.raises(StoreError, match="damaged"):
        read_all(store)


def test_a_newer_format_is_refused(mongod):
    store = mongod.new_store()
    store.write("key", [], dict)
    store.connection.execute(lambda db: db.datasets.update_one({}, {"$set": {"version": 2}}))
    with pytest.raises(UserError, match="Upgrade ecgswarm"):
        store.index("key")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (ESCAPED, f"{ESCAPED}x", "the user or the password is wrong"),
        (f"tester:{ESCAPED}@", "", "it refused access"),
        (ESCAPED, PASSWORD, "escape special characters"),
        (ESCAPED, "s3cret:x", "escape special characters"),
        (ESCAPED, "27017/s3cret", "escape special characters"),
        ("/test", "x/test", "not a valid MongoDB address"),
    ],
)
def test_a_bad_login_is_explained_without_the_password(mongod, old, new, message):
    with pytest.raises(UserError, match=message) as caught:
        MongoStore(Connection(mongod.new_uri().replace(old, new), 300)).has("key")
    assert "s3cret" not in tell(caught)


def test_a_store_shows_no_password(mongod):
    store = mongod.new_store()
    assert "s3cret" not in f"{store} {store!r} {store.connection}"
    assert str(store.connection).startswith(f"mongodb://127.0.0.1:{mongod.port}/test")


def test_writing_and_reading_outlast_a_crash_of_the_server(mongod, caplog):
    writing, reading = mongod.new_store(), mongod.new_store()
    reading.write("key", items(), dict)
    reader = reading.read("key", range(2500))
    first = next(reader)
    with ThreadPoolExecutor(2) as pool:
        written = pool.submit(writing.write, "key", items(midway=mongod.kill), dict)
        mongod.process.wait(300)
        rest = pool.submit(list, reader)
        try:
            while len(caplog.records) < 2 and not (written.done() or rest.done()):
                wait([written, rest], timeout=0.1)
        finally:
            mongod.start()
    written.result()
    assert [int(arrays["a"][0]) for arrays in [first, *rest.result()]] == list(range(2500))
    assert read_all(writing) == list(range(2500))
    assert count_documents(writing) == ONE_COPY
    assert "does not answer. Trying for 300 s more" in caplog.text
    assert "s3cret" not in caplog.text


def test_a_server_down_for_good_is_a_clear_error_and_spoils_nothing(mongod, tmp_path):
    patient = mongod.new_store()
    store, local = MongoStore(replace(patient.connection, patience=0)), LocalStore(tmp_path)
    source = ingest_source(SyntheticSource(subjects=2, recordings=1, seconds=2), mongod.new_store())
    hasty = replace(source, store=MongoStore(replace(source.store.connection, patience=0)))

    def prepare(source):
        return prepare_dataset(source, local, {}, lambda _: Prepared(0, {}, {}), strict=False)

    hasty.names()
    try:
        with pytest.raises(
            StoreError, match=r"127.0.0.1:\d+/test\d+ does not answer .*Start MongoDB"
        ) as caught:
            store.write("key", items(midway=mongod.kill), dict)
        with pytest.raises(StoreError, match="does not answer"):  # and no recording counts as broken
            prepare(hasty)
    finally:
        mongod.start()
    assert "s3cret" not in tell(caught)
    assert not patient.has("key")
    assert count_documents(patient)["items"] == 1000
    patient.write("key", items(), dict)
    assert count_documents(patient) == ONE_COPY
    assert prepare(source).info["recordings"] == 2
