"""Whatever a pool does, the results are those of one process."""

import os
import signal
import sys
import textwrap
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.data.pools import LocalPool
from tests.orchestrator.support import Process, is_alive, wait_until
from workers import parallel
from workers.parallel import compute_batch, map_in_order, use_pools

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def eager():
    """Any work is worth a pool, and a batch is one result."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("WORTH_SECONDS", "_TIMING_SECONDS", "_BATCH_SECONDS"):
            patch.setattr(parallel, name, 0)
        yield


class ScriptedPool:
    """Computes in this process. Its n-th batch meets `fates[n]`: "ok", "error", "empty" or "stuck"."""

    def __init__(self, fates=(), processes=2):
        self.fates, self.processes = list(fates), processes
        self.batches, self.is_open = [], False

    def count_processes(self):
        return self.processes

    @contextmanager
    def open(self, work, processes):
        def submit(indices):
            future, fate = Future(), self.fates.pop(0) if self.fates else "ok"
            self.batches.append(indices)
            if fate == "error":
                future.set_exception(OSError("the node is gone"))
            elif fate != "stuck":
                future.set_result(compute_batch(work, indices) if fate == "ok" else {})
            return future

        self.is_open = True
        try:
            yield submit
        finally:
            self.is_open = False


def compute(function, count, *pools, is_success=lambda _: True):
    with use_pools(pools):
        return list(map_in_order(function, count, is_success))


FATES = st.lists(st.sampled_from(["ok", "ok", "error", "empty", "stuck"]), max_size=12)


@given(st.integers(0, 40), FATES, FATES)
def test_every_result_comes_once_and_in_order_whatever_the_pools_do(count, first, second):
    pools = [ScriptedPool(first), ScriptedPool(second)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parallel, "_PATIENCE_SECONDS", 0)
        results = compute(lambda n: n * n, count, *pools, is_success=lambda result: result % 3)
    assert results == [n * n for n in range(count)]
    assert not any(pool.is_open for pool in pools)


def test_the_second_pool_takes_over_from_one_that_fails_or_has_no_room():
    for first in (ScriptedPool(["ok", "ok", "ok", "error"]), ScriptedPool(processes=1)):
        second = ScriptedPool()
        assert compute(float, 20, first, second) == list(range(20))
        assert range(19, 20) in second.batches


def test_short_work_opens_no_pool(monkeypatch):
    monkeypatch.setattr(parallel, "WORTH_SECONDS", 5)
    pool = ScriptedPool()
    assert (compute(float, 1000, pool), pool.batches) == (list(range(1000)), [])


def test_a_function_that_cannot_be_sent_is_computed_here():
    lock, pool = threading.Lock(), ScriptedPool()
    assert (compute(lambda n: n + lock.locked(), 9, pool), pool.batches) == (list(range(9)), [])


def test_results_under_way_are_bounded(monkeypatch):
    monkeypatch.setattr(parallel, "_MOST_BYTES", 4500)
    pool = ScriptedPool(processes=8)
    with use_pools([pool]):
        for index, result in enumerate(map_in_order(lambda n: np.full(1000, n, "u1"), 30, np.size)):
            assert result[0] == index
            assert max((batch.stop for batch in pool.batches), default=0) <= index + 4
    assert pool.batches[-1] == range(29, 30)


def test_a_fault_in_the_work_is_raised_as_it_is():
    with pytest.raises(ZeroDivisionError):
        compute(lambda n: 1 / (n - 7), 10, LocalPool(2))


def slowly_here(parent, folder, elsewhere):
    """A function that is n -> n in `parent`, where it dawdles until another process has run `elsewhere`."""

    def function(n):
        if os.getpid() != parent:
            (folder / str(os.getpid())).touch()
            return elsewhere(n)
        if n > 2:
            time.sleep(0.02 if any(folder.iterdir()) else 0.5)
        return n

    return function


@pytest.mark.parametrize(
    "elsewhere", [lambda n: -n - 1, lambda n: n if n < 3 else os._exit(1)], ids=["other results", "death"]
)
def test_real_processes_that_go_wrong_change_nothing(tmp_path, elsewhere):
    assert compute(slowly_here(os.getpid(), tmp_path, elsewhere), 100, LocalPool(2)) == list(range(100))
    visitors = [int(path.name) for path in tmp_path.iterdir()]
    assert visitors
    assert not any(map(psutil.pid_exists, visitors))


SCRIPT = """
    import os, pathlib, time
    from orchestrator.data.pools import LocalPool
    from workers import parallel

    parallel.WORTH_SECONDS = parallel._TIMING_SECONDS = parallel._BATCH_SECONDS = 0
    print("started", flush=True)
    parent = os.getpid()

    def square(n):
        if os.getpid() != parent:
            pathlib.Path(f"pid-{os.getpid()}").touch()
        time.sleep(0.01)
        return n * n

    with parallel.use_pools([LocalPool(2)]):
        for result in parallel.map_in_order(square, 100_000, bool):
            pass
"""


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_script_without_a_main_guard_runs_once_and_leaves_no_process(tmp_path, ending):
    (tmp_path / "script.py").write_text(textwrap.dedent(SCRIPT))
    variables = os.environ | {"PYTHONPATH": str(Path(parallel.__file__).parents[1])}
    with Process([sys.executable, "script.py"], tmp_path, variables) as script:
        script.until(lambda: len(list(tmp_path.glob("pid-*"))) == 2, "two more processes worked")
        family = script.family()
        if ending == "SIGINT":
            os.killpg(script.pid, signal.SIGINT)  # A terminal sends it to the whole group.
        else:
            script.popen.kill()
        script.wait()
        wait_until(lambda: not any(map(is_alive, family)), "the end of the pool")
    assert script.stdout == "started\n"
    assert script.stderr.count("Traceback") == (ending == "SIGINT")
