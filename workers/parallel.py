"""Computing a long list of results on several processes, with the same outcome as on one.

The work always begins in this process. It moves to a pool only once it has proved long enough, and whatever
a pool fails to deliver is computed here after all. So a pool changes only how long the work takes.
"""

import logging
import pickle
import statistics
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic, Protocol, TypeVar

import cloudpickle
from threadpoolctl import ThreadpoolController

from workers.numbers import divide_up
from workers.plugins.transport import pack_parts, unpack_parts

T = TypeVar("T")
Submit = Callable[[range], Future[dict[int, Any]]]

WORTH_SECONDS = 5.0  # With less work left, starting processes costs more than it saves.
_TIMING_SECONDS = 0.2  # The work is timed for this long before anything is concluded.
_BATCH_SECONDS = 0.25
_BATCH_BYTES = 4 * 2**20
_MOST_BYTES = 256 * 2**20  # This limits the results that are under way, and so also a single one.
_PATIENCE_SECONDS = 60

_log = logging.getLogger(__name__)


class Pool(Protocol):
    """Processes that can call `compute_batch`."""

    def count_processes(self) -> int:
        """How many batches it can compute at once."""

    def open(self, work: bytes, processes: int) -> AbstractContextManager[Submit]:
        """Yield a function that starts `compute_batch(work, indices)` on one of so many processes."""


_pools: ContextVar[Sequence[Pool]] = ContextVar("pools", default=())


@contextmanager
def use_pools(pools: Sequence[Pool]) -> Iterator[None]:
    """Let `map_in_order` use the first of these pools that works, however deep in a task it is called."""
    token = _pools.set(pools)
    try:
        yield
    finally:
        _pools.reset(token)


def map_in_order(
    function: Callable[[int], T], count: int, is_success: Callable[[T], bool]
) -> Generator[T, None, None]:
    """Yield `function(0)` to `function(count - 1)`.

    Another process is believed only where `is_success` holds, since a failure may be that process's own.
    """
    mapping = _Mapping(function, count, is_success)
    for pool in _pools.get():
        try:
            yield from mapping.use(pool)
        except _PoolFailed as failure:
            _log.info("%s is not used any further: %r", type(pool).__name__, failure.__cause__)
    while not mapping.is_done:
        yield mapping.compute_next()


def compute_batch(work: bytes, indices: range) -> dict[int, Any]:
    """In a pool's process: the results that are successes, and small enough to send."""
    with warnings.catch_warnings(action="ignore"):
        checked, threads = _load_work(work)
        results, size = {}, 0
        with threads.limit(limits=1):
            for index in indices:
                result = checked.function(index)
                if checked.is_success(result):
                    size += _measure_bytes(result)
                    if size > _MOST_BYTES:
                        break
                    results[index] = result
    return results


@dataclass(frozen=True)
class _Work:
    function: Callable[[int], Any]
    is_success: Callable[[Any], bool]
    sample_index: int
    sample_digest: str


@lru_cache(maxsize=1)
def _load_work(pickled: bytes) -> tuple[_Work, ThreadpoolController]:
    """Accept the work only if one known result comes out the same here, to the bit.

    It does not on a node that sees other files, lacks a plug-in, or has a processor that rounds otherwise.
    """
    parts, described = pickle.loads(pickled)
    unpack_parts(parts)
    work: _Work = pickle.loads(described)
    threads = ThreadpoolController()  # Making one is slow, so it is kept for the batches.
    with threads.limit(limits=1):
        if _digest(work.function(work.sample_index)) != work.sample_digest:
            raise RuntimeError("This process computes another result than the one that sent the work.")
    return work, threads


class _PoolFailed(Exception):
    pass


@contextmanager
def _blame_pool() -> Iterator[None]:
    """If the fault is in the work itself, it shows again when this process takes over."""
    try:
        yield
    except Exception as error:
        raise _PoolFailed from error


class _Mapping(Generic[T]):
    """One call of `map_in_order`, and how far it has come."""

    def __init__(self, function: Callable[[int], T], count: int, is_success: Callable[[T], bool]) -> None:
        self._function, self._count, self._is_success = function, count, is_success
        self._next = 0
        self._timings: deque[float] = deque(maxlen=15)
        self._timed_seconds = 0.0

    @property
    def is_done(self) -> bool:
        return self._next == self._count

    def compute_next(self) -> T:
        start = time.process_time()
        result = self._function(self._next)
        if self._next > 0:  # The first call also loads modules and compiles kernels.
            self._timings.append(time.process_time() - start)
            self._timed_seconds += self._timings[-1]
        self._next += 1
        return result

    def use(self, pool: Pool) -> Iterator[T]:
        """Compute here until a pool is worth its start, and from then on with this one, if it has room."""
        while not self.is_done:
            result = self.compute_next()
            if self._is_worth_sharing() and self._is_success(result):
                yield from self._share(pool, result)
                return
            yield result

    def _is_worth_sharing(self) -> bool:
        if self.is_done or not self._timings or self._timed_seconds < _TIMING_SECONDS:
            return False
        return statistics.median(self._timings) * (self._count - self._next) >= WORTH_SECONDS

    def _share(self, pool: Pool, sample: T) -> Iterator[T]:
        """`sample` is the latest result, which has not been yielded yet."""
        try:
            described = _Work(self._function, self._is_success, self._next - 1, _digest(sample))
            work = pickle.dumps((pack_parts(), cloudpickle.dumps(described)))
            size = _measure_bytes(sample)
        except Exception as error:  # Such as a function that holds a lock or an open file.
            yield sample
            raise _PoolFailed from error
        yield sample
        seconds = max(statistics.median(self._timings), 1e-6)
        length = max(1, min(int(_BATCH_SECONDS / seconds), _BATCH_BYTES // size))
        most_batches = _MOST_BYTES // (length * size)
        processes = min(pool.count_processes(), most_batches, divide_up(self._count - self._next, length))
        if processes < 2:
            return
        with ExitStack() as stack:
            with _blame_pool():
                submit = stack.enter_context(pool.open(work, processes))
                greetings = [submit(range(0)) for _ in range(processes)]
            while not (self.is_done or any(greeting.done() for greeting in greetings)):
                yield self.compute_next()  # The processes are still starting, or waiting for a free CPU.
            patience = _PATIENCE_SECONDS + 20 * length * seconds
            yield from self._collect(submit, length, min(2 * processes, most_batches), patience)

    def _collect(self, submit: Submit, length: int, ahead: int, patience: float) -> Iterator[T]:
        """Keep `ahead` batches of `length` under way, and yield their results in order."""
        rest = range(self._next, self._count)
        waiting = deque(rest[start : start + length] for start in range(0, len(rest), length))
        under_way: deque[tuple[range, Future[dict[int, Any]]]] = deque()
        while waiting or under_way:
            with _blame_pool():
                while waiting and len(under_way) < ahead:
                    batch = waiting.popleft()
                    under_way.append((batch, submit(batch)))
                batch, future = under_way.popleft()
                results = future.result(patience)
            for index in batch:
                if index in results:
                    self._next += 1
                    yield results[index]
                else:
                    yield self.compute_next()


def _digest(result: object) -> str:
    import joblib

    return str(joblib.hash(result))


def _measure_bytes(result: object) -> int:
    """How large a result is when it is sent. Its arrays are not copied to find that out."""
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(result, protocol=5, buffer_callback=buffers.append)
    return len(rest) + sum(memoryview(buffer).nbytes for buffer in buffers)
