import zipfile

import numpy as np
import pytest

from workers.errors import UserError
from workers.files import Bundle, write_atomically


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "model"
    path.write_bytes(b"old")
    with pytest.raises(UserError, match="No space left"), write_atomically(path) as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [(one.name, one.read_bytes()) for one in tmp_path.iterdir()] == [("model", b"old")]


def test_a_bundle_is_refused_by_kind_and_by_version(tmp_path):
    path = tmp_path / "bundle"
    Bundle("state", 2, {"a": 1}, {"x/y": np.arange(3)}).save(path)
    loaded = Bundle.load(path, "state", 2)
    assert (loaded.header, loaded.arrays["x/y"].tolist()) == ({"a": 1}, [0, 1, 2])
    with pytest.raises(UserError, match="needs 'model'"):
        Bundle.load(path, "model", 2)
    with pytest.raises(UserError, match=r"version 2.*Upgrade"):
        Bundle.load(path, "state", 1)


def test_a_pickled_array_is_not_loaded(tmp_path):
    path = tmp_path / "bundle"
    Bundle("state", 1, {}, {}).save(path)
    with zipfile.ZipFile(path, "a") as archive, archive.open("x.npy", "w") as member:
        np.save(member, np.array([{}], object))
    with pytest.raises(UserError, match="damaged"):
        Bundle.load(path, "state", 1)
