"""Recordings that several processes prepare or ingest are stored exactly as by one."""

import shutil
from contextlib import contextmanager

import pytest

from orchestrator.data.pools import LocalPool, RayPool
from orchestrator.execution.ray_session import RaySession
from tests.orchestrator.cohort import write_cohort
from tests.orchestrator.support import wait_until
from workers import parallel
from workers.ecg.sources.open import open_source
from workers.errors import UserError
from workers.ingested import ingest_source
from workers.parallel import use_pools
from workers.store.local import LocalStore
from workers.tasks import load_task

pytestmark = pytest.mark.slow


class Watched:
    """A pool that counts the results which it delivers, and is ready as soon as it is open."""

    def __init__(self, pool):
        self.pool, self.futures = pool, []

    def count_processes(self):
        return self.pool.count_processes()

    @contextmanager
    def open(self, work, processes):
        with self.pool.open(work, processes) as submit:
            yield lambda indices: self._keep(submit(indices), indices)

    def _keep(self, future, indices):
        self.futures.append(future)
        if not indices:
            future.result()
        return future

    def count_results(self):
        return sum(len(future.result()) for future in self.futures)


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    for name in ("WORTH_SECONDS", "_TIMING_SECONDS", "_BATCH_SECONDS"):
        monkeypatch.setattr(parallel, name, 0)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Ten good recordings, a broken one, and a subject whose two are copies."""
    folder = write_cohort(tmp_path_factory.mktemp("cohort"), subjects=5, seconds=8)
    (folder / "p3" / "3.hea").write_text("not a header")
    shutil.copytree(folder / "p0", folder / "p9")
    return open_source(str(folder))


def read_files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("*/*")}


def prepare(source, store):
    task = load_task("identify")
    return task.prepare(task.settings(), source, store)


@pytest.mark.parametrize("fill", [prepare, ingest_source])
def test_local_cores_store_the_same_bytes(source, tmp_path, fill):
    alone = fill(source, LocalStore(tmp_path / "alone"))
    assert len(alone.info["skipped"]) == 1
    pool = Watched(LocalPool(2))
    with use_pools([pool]):
        fill(source, LocalStore(tmp_path / "shared"))
    assert pool.count_results() == 10  # The first two and the broken one were left to this process.
    assert read_files(tmp_path / "shared") == read_files(tmp_path / "alone")


@pytest.mark.slow
def test_ray_tasks_store_the_same_bytes_and_let_their_cpus_go(source, tmp_path):
    prepare(source, LocalStore(tmp_path / "alone"))
    with RaySession(None, 2, tmp_path, verbose=False) as session:
        pool = Watched(RayPool(session.connect))
        with use_pools([pool]):
            prepare(source, LocalStore(tmp_path / "shared"))
        import ray

        assert pool.count_results() == 10
        wait_until(lambda: ray.available_resources().get("CPU") == 2, "free CPUs")
    assert read_files(tmp_path / "shared") == read_files(tmp_path / "alone")


def test_strict_stops_at_the_same_recording_and_stores_nothing(source, tmp_path):
    with use_pools([Watched(LocalPool(2))]), pytest.raises(UserError, match=r"p3/3.*Without --strict"):
        ingest_source(source, LocalStore(tmp_path), strict=True)
    assert not read_files(tmp_path)
