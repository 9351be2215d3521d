"""What makes a kernel compile again, and what a broken cache costs."""

import numpy as np
import pytest
from numba import int64

from workers.jit import Kernel, helper

SOURCE = """
@helper
def inner(value):
    return value * FACTOR + TABLE[0]

def outer(value):
    return inner(value) + {offset}
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path / "ecgswarm"


def run(factor=2, first=0, offset=1, source=SOURCE, path="here.py"):
    """Call a new kernel with 10, and return its answer and whether it came from the disk."""
    names = {"__name__": __name__, "helper": helper, "FACTOR": factor, "TABLE": np.array([first])}
    exec(compile(source.format(offset=offset), path, "exec"), names)
    kernel = Kernel(names["outer"], (int64,))
    return kernel(10), bool(kernel.compiled.stats.cache_hits)


def test_the_same_code_is_loaded_wherever_it_lies():
    assert run() == (21, False)
    assert run(source="\n\n# Moved down.\n" + SOURCE, path="elsewhere.py") == (21, True)


def test_a_change_to_anything_that_is_compiled_in_is_noticed():
    assert run() == (21, False)
    assert run(offset=2) == (22, False)
    assert run(factor=3) == (31, False)
    assert run(first=5) == (26, False)
    assert run(source=SOURCE.replace("value * FACTOR", "value - FACTOR")) == (9, False)
    assert run() == (21, True)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: bytes(len(content)),
        lambda content: content[:999] + bytes([content[999] ^ 1]) + content[1000:],
    ],
    ids=["emptied", "cut", "zeroed", "one bit"],
)
def test_a_damaged_file_is_replaced(cache, damage):
    run()
    [path] = cache.glob("*.kernel")
    path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(21, False), (21, True)]


def test_a_file_that_cannot_be_written_costs_only_a_compilation(cache):
    run()
    for path in list(cache.iterdir()):  # A folder in a file's place blocks even root.
        path.unlink()
        path.mkdir()
    assert [run(), run()] == [(21, False), (21, False)]
    assert not list(cache.glob("*.tmp"))
