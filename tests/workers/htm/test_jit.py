"""Compilation and its cache, in fresh processes."""

import importlib
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import workers
from tests.orchestrator.support import wait_until
from workers.htm import pooler_kernels, warm_up
from workers.htm.engines import make_memory, make_pooler
from workers.htm.interface import MemoryConfig, PoolerConfig

pytestmark = pytest.mark.slow

ENCODE = """
import numpy as np
from workers.htm import encoders
assert encoders.encode_scalars(np.ones((1, 1)), 0, 1, 4, 2).tolist() == [[12]]
print("loaded" if encoders._set_runs.compiled.stats.cache_hits else "compiled")
"""
POOL = """
import hashlib
import numpy as np
from workers.htm.engines import make_pooler
from workers.htm.interface import PoolerConfig
pooler = make_pooler(PoolerConfig((640,), (200,), 20, 2, 301, potential_share=0.5, boost_strength=2))
codes = pooler.compute(np.random.default_rng(0).integers(2**63, size=(200, 10), dtype=np.uint64), True)
print(hashlib.sha256(codes.tobytes() + pooler.state()["permanences"].tobytes()).hexdigest())
"""


def start(code, folder=None, **environment):
    environment = {**os.environ, **{name: str(value) for name, value in environment.items()}}
    return subprocess.Popen(
        [sys.executable, "-c", code], cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    )


def finish(process):
    output = process.communicate(timeout=400)[0]
    assert process.returncode == 0
    return output.strip()


@pytest.fixture
def install(tmp_path):
    """A copy of the package with no cache."""
    source = Path(workers.__file__).parent
    shutil.copytree(
        source, tmp_path / "workers", ignore=shutil.ignore_patterns("__pycache__", "tasks", "ecg")
    )
    return tmp_path


def test_one_process_compiles_for_all_and_another_cpu_compiles_anew(tmp_path):
    together = [start(ENCODE, NUMBA_CACHE_DIR=tmp_path) for _ in range(2)]
    assert sorted(map(finish, together)) == ["compiled", "loaded"]
    assert finish(start(ENCODE, NUMBA_CACHE_DIR=tmp_path, NUMBA_CPU_NAME="generic")) == "compiled"


def test_a_read_only_install_caches_at_home_or_else_not_at_all(install):
    # A file in the folder's place blocks even root, whom permissions would not.
    blocked = install / "workers" / "__pycache__"
    blocked.touch()

    def run(home):
        return finish(start(ENCODE, install, NUMBA_CACHE_DIR="", HOME=home, XDG_CACHE_HOME=home))

    assert [run(install / "home"), run(install / "home"), run(blocked)] == ["compiled", "loaded", "compiled"]


def test_a_copy_of_the_code_loads_the_kernels_until_its_vector_operations_change(install):
    cache = install / "cache"
    assert finish(start(ENCODE, NUMBA_CACHE_DIR=cache)) == "compiled"
    assert finish(start(ENCODE, install, NUMBA_CACHE_DIR=cache)) == "loaded"
    with (install / "workers" / "htm" / "simd.py").open("a") as file:
        file.write("# a new release\n")
    assert finish(start(ENCODE, install, NUMBA_CACHE_DIR=cache)) == "compiled"


def test_results_are_the_same_on_any_thread_count_and_without_vector_extensions():
    here = finish(start(POOL, NUMBA_NUM_THREADS=4, OMP_NUM_THREADS=4))
    plain = start(POOL, NUMBA_NUM_THREADS=1, OMP_NUM_THREADS=1, NUMBA_CPU_NAME="generic")
    assert len(here) == 64
    assert finish(plain) == here


def test_kernels_are_compiled_ahead_only_if_they_are_new_and_only_as_long_as_is_useful(tmp_path, monkeypatch):
    for module, names in warm_up._KERNELS.items():
        assert vars(importlib.import_module(f"workers.htm.{module}")).keys() >= set(names)
    before = psutil.Process().children()
    assert finish(start(POOL))
    with warm_up.compile_ahead():
        assert psutil.Process().children() == before

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert not pooler_kernels.draw_permanences.is_cached
    with warm_up.compile_ahead():
        wait_until(lambda: pooler_kernels.draw_permanences.is_cached)
    assert psutil.Process().children() == before


def test_models_in_concurrent_threads_do_not_disturb_each_other():
    inputs = np.tile(np.random.default_rng(0).integers(2**63, size=(50, 10), dtype=np.uint64), (40, 1))

    def run(_):
        codes = make_pooler(PoolerConfig((640,), (256,), 20, boost_strength=1)).compute(inputs, True)
        return make_memory(MemoryConfig(256, 4)).compute(codes, True).predicted_cells

    expected = run(None)
    assert (expected >= 0).any()
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(run, range(4)):
            np.testing.assert_array_equal(result, expected)
