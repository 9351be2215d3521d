import os
from pathlib import Path

import pytest
from hypothesis import settings

from orchestrator.common.process import ONE_THREAD
from workers.heap import collect_garbage_rarely

# The tests run side by side, and BLAS threads that wait for a busy core make each several times slower.
os.environ.update(ONE_THREAD)
# Servers get a HOME of their own, in which they would compile every kernel again.
os.environ.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))
collect_garbage_rarely()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
SLOW_FIXTURES = {"shared", "mongod", "browser"}
# Each takes a minute or more, the first the longest.
LONG_FILES = [
    "test_recovery.py",
    "test_cluster.py",
    "test_benchmarks.py",
    "test_scheduling.py",
    "test_slurm.py",
    "test_samples_servers.py",
    "test_sweep.py",
    "test_readme.py",
    "test_examples.py",
    "test_packaging.py",
    "test_real_sweep.py",
]


def pytest_itemcollected(item):
    """Mark as slow what reads real data or needs a server, so that `make test-quick` leaves it out."""
    if SLOW_FIXTURES & set(item.fixturenames) or item.path.stem.endswith("_servers"):
        item.add_marker(pytest.mark.slow)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Start the long files first and the quick ones last, so that parallel processes end together."""
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}

    def find_turn(item):
        if item.path.name in LONG_FILES:
            return LONG_FILES.index(item.path.name)
        return len(LONG_FILES) + (item.path not in slow_files)

    items.sort(key=find_turn)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference traces beside the repository."""
    if not SHARED.is_dir():
        pytest.skip(f"{SHARED} is absent")
    return SHARED
