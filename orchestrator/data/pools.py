"""The processes that prepare recordings: this machine's cores, or Ray's tasks."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from orchestrator.common.allocation import count_cpus, measure_memory
from orchestrator.common.process import ONE_THREAD
from workers.parallel import Submit, compute_batch

_PROCESS_BYTES = 512 * 2**20  # A process with its libraries and one recording stays below this.
_QUEUE_SECONDS = 2

_local_work = b""  # In a process of a `LocalPool`, this is what it was started for.


@dataclass(frozen=True)
class LocalPool:
    """Fresh processes on this machine. They are loky's, which do not run the user's script again."""

    cpus: int | None = None  # By default, all that this process may use.

    def count_processes(self) -> int:
        return min(self.cpus or count_cpus(), measure_memory() // _PROCESS_BYTES)

    @contextmanager
    def open(self, work: bytes, processes: int) -> Iterator[Submit]:
        from joblib.externals.loky import ProcessPoolExecutor

        executor = ProcessPoolExecutor(
            processes, initializer=_start_local_process, initargs=(work, os.getpid()), env=ONE_THREAD
        )
        submit = partial(executor.submit, _compute_local_batch)
        try:
            yield submit
        finally:
            with suppress(BrokenExecutor, OSError):
                _await_queued_batches(submit)
            executor.shutdown(kill_workers=True)


def _await_queued_batches(submit: Submit) -> None:
    """loky prints a traceback if it is killed while a batch has yet to enter its queue.

    Batches enter in order. An empty one thus shows that all have, even one whose submission was interrupted.
    """
    last, deadline = submit(range(0)), time.monotonic() + _QUEUE_SECONDS
    while not (last.running() or last.done()) and time.monotonic() < deadline:
        time.sleep(0.01)


def _start_local_process(work: bytes, parent: int) -> None:
    global _local_work
    _local_work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends this process.
    threading.Thread(target=_end_with_parent, args=[parent], daemon=True).start()


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _compute_local_batch(indices: range) -> dict[int, Any]:
    return compute_batch(_local_work, indices)


@dataclass(frozen=True)
class RayPool:
    """Ray tasks of one CPU each."""

    connect: Callable[[], object]  # Connects to Ray unless that is done. Small data never gets this far.

    def count_processes(self) -> int:
        self.connect()
        import ray

        return int(ray.cluster_resources().get("CPU", 0))

    @contextmanager
    def open(self, work: bytes, processes: int) -> Iterator[Submit]:
        import ray

        task = ray.remote(num_cpus=1)(compute_batch)
        shared_work = ray.put(work)
        unfinished = set()

        def submit(indices: range) -> Future[dict[int, Any]]:
            reference = task.remote(shared_work, indices)
            unfinished.add(reference)
            future: Future[dict[int, Any]] = reference.future()
            future.add_done_callback(lambda _: unfinished.discard(reference))
            return future

        try:
            yield submit
        finally:
            for reference in list(unfinished):
                ray.cancel(reference)
