"""What every store must do. Each test runs on the local store and on a real MongoDB."""

import multiprocessing
import os
import pickle
import signal
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from workers.errors import UserError
from workers.store.interface import Entry, Item

ARRAYS = hnp.arrays(
    st.sampled_from(["<f4", ">f8", "<i8", "u1", "?", "<U1"]), hnp.array_shapes(min_dims=0, min_side=0)
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)
META = st.dictionaries(st.text(), JSON, max_size=3)
ITEMS = st.builds(
    Item, st.builds(Entry, st.text(), st.text(), META), st.dictionaries(st.text(), ARRAYS, max_size=3)
)


@pytest.fixture
def key():
    return uuid.uuid4().hex


def numbered(count, start=0):
    for n in range(start, start + count):
        yield Item(Entry(f"s{n // 2}", f"r{n}", {"n": n}), {"a": np.full(3, n), "b": np.float32([n / 2])})


def numbers(store, key, positions):
    return [int(arrays["a"][0]) for arrays in store.read(key, positions)]


def spell(arrays):
    return {name: (array.dtype, array.shape, array.tobytes()) for name, array in arrays.items()}


@settings(suppress_health_check=[HealthCheck.too_slow])
@given(items=st.lists(ITEMS, max_size=4), info=META)
def test_what_is_written_is_read_back_exactly(store, items, info):
    key = uuid.uuid4().hex
    store.write(key, items, lambda: info)
    assert store.index(key).entries == [item.entry for item in items]
    assert store.index(key).info == info
    assert list(map(spell, store.read(key, range(len(items))))) == [spell(item.arrays) for item in items]


def test_text_that_a_database_could_misread_stays_text(store, key):
    entry = Entry('{"$ne": null}\udcff', "a/../b\0", {"$where": "1", "a.b": 2**70, "": ["\0"]})
    store.write(key, [Item(entry, {"$set.x/0": np.arange(3)})], lambda: entry.meta)
    assert (store.index(key).entries, store.index(key).info) == ([entry], entry.meta)
    assert next(store.read(key, [0]))["$set.x/0"].tolist() == [0, 1, 2]


def test_views_are_stored_by_their_values(store, key):
    grid = np.arange(24.0).reshape(4, 6)
    arrays = {"turned": grid.T, "stepped": grid[0, ::2], "cut": grid[:, 1:3]}
    store.write(key, [Item(Entry("s", "r", {}), arrays)], dict)
    assert spell(next(store.read(key, [0]))) == spell(arrays)


def test_reads_follow_the_order_asked_and_hand_out_separate_arrays(store, key):
    store.write(key, numbered(5), dict)
    assert numbers(store, key, np.array([4, 0, 4, 2])) == [4, 0, 4, 2]
    assert numbers(store, key, []) == []
    assert [list(arrays) for arrays in store.read(key, [1], ["b"])] == [["b"]]
    first, second = store.read(key, [3, 3])
    first["a"][:] = -1
    assert second["a"].tolist() == [3, 3, 3]
    assert numbers(store, key, [3]) == [3]
    with pytest.raises(IndexError):
        numbers(store, key, [5])
    with pytest.raises(KeyError):
        next(store.read(key, [0], ["c"]))


def test_an_unknown_key_is_refused_until_it_is_written(store, key):
    assert not store.has(key)
    with pytest.raises(UserError, match=f"holds no data set '{key}'"):
        store.index(key)
    store.write(key, numbered(1), dict)
    assert store.has(key)
    assert len(store.index(key).entries) == 1


def test_writing_a_key_again_changes_nothing(store, key):
    store.write(key, numbered(2), lambda: {"try": 1})
    store.write(key, numbered(3, start=10), lambda: {"try": 2})
    assert store.index(key).info == {"try": 1}
    assert numbers(store, key, range(2)) == [0, 1]


def test_an_array_and_an_info_past_16_megabytes(store, key):
    signal = np.random.default_rng(0).random((2, 2_500_001), np.float32)
    info = {"warnings": ["x" * 1000] * 17_000}
    store.write(key, [*numbered(1), Item(Entry("s", "long", {}), {"signal": signal})], lambda: info)
    assert np.array_equal(next(store.read(key, [1]))["signal"], signal)
    assert store.index(key).info == info


def test_many_items_keep_their_order_and_are_unseen_until_the_last(store, key):
    seen = []

    def items():
        yield from numbered(2500)
        seen.append(store.has(key))

    store.write(key, items(), lambda: {"seen": [*seen, store.has(key)]})
    assert store.index(key).info == {"seen": [False, False]}
    assert [entry.meta["n"] for entry in store.index(key).entries] == list(range(2500))
    assert numbers(store, key, range(2499, -1, -1)) == list(range(2499, -1, -1))


def test_an_interrupted_write_leaves_nothing_and_can_be_repeated(store, key):
    def items():
        yield from numbered(1500, start=7)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        store.write(key, items(), dict)
    assert not store.has(key)
    store.write(key, numbered(3), dict)
    assert numbers(store, key, range(len(store.index(key).entries))) == [0, 1, 2]


def test_a_killed_writer_leaves_nothing_and_the_write_can_be_repeated(store, key):
    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    writer = multiprocessing.get_context("fork").Process(
        target=store.write, args=(key, numbered(1500, 7), die)
    )
    writer.start()
    writer.join()
    assert writer.exitcode == -signal.SIGKILL
    assert not store.has(key)
    store.write(key, numbered(3), dict)
    assert numbers(store, key, range(len(store.index(key).entries))) == [0, 1, 2]


def test_of_several_writers_at_once_one_wins_whole(store, key):
    def write(start):
        store.write(key, numbered(1200, start), lambda: {"start": start})

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, (0, 10_000, 20_000)))
    start = store.index(key).info["start"]
    assert numbers(store, key, range(len(store.index(key).entries))) == list(range(start, start + 1200))


def test_a_store_can_be_sent_to_another_process(store, key):
    store.write(key, numbered(2), dict)
    assert numbers(pickle.loads(pickle.dumps(store)), key, [1]) == [1]
