import json

import numpy as np
import pytest

from workers.errors import UserError
from workers.store.interface import Entry, Item
from workers.store.local import LocalStore


@pytest.fixture
def filled(tmp_path):
    LocalStore(tmp_path).write("key", [Item(Entry("s", "r", {}), {"a": np.arange(9)})], dict)
    return LocalStore(tmp_path)


def test_a_cut_file_is_reported(filled):
    (filled.root / "key" / "arrays.bin").write_bytes(b"short")
    with pytest.raises(UserError, match="damaged"):
        filled.index("key")


def test_a_newer_format_is_refused(filled):
    path = filled.root / "key" / "index.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 2}))
    with pytest.raises(UserError, match="Upgrade ecgswarm"):
        filled.index("key")


def test_a_root_that_is_a_file_is_reported(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(UserError, match="Cannot write to the store"):
        LocalStore(tmp_path / "file").write("key", [], dict)
