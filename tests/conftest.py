import os
from pathlib import Path

import pytest
from hypothesis import settings

from orchestrator.common.process import ONE_THREAD

# The tests run side by side, and BLAS threads that wait for a busy core make each several times slower.
os.environ.update(ONE_THREAD)
# Servers get a HOME of their own, in which they would compile every kernel again.
os.environ.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
SLOW_FIXTURES = {"shared", "mongod", "browser"}


def pytest_itemcollected(item):
    """Mark as slow what reads real data or needs a server, so that `make test-quick` leaves it out."""
    if SLOW_FIXTURES & set(item.fixturenames) or item.path.stem.endswith("_servers"):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference traces beside the repository."""
    if not SHARED.is_dir():
        pytest.skip(f"{SHARED} is absent")
    return SHARED
