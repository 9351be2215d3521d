"""This process's variables, threads and signals, and ending the processes that it started."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from types import FrameType

import psutil

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_GRACE_SECONDS = 5


@contextmanager
def set_variables(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def set_attribute(owner: object, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextmanager
def use_one_thread() -> Iterator[None]:
    """Limit BLAS and OpenMP as the actors do: with more threads, sums are added in another order."""
    from threadpoolctl import threadpool_limits

    with set_variables(ONE_THREAD), threadpool_limits(1):
        yield


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, SIGTERM or a closed terminal."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)


def interrupt(number: int) -> None:
    raise Interrupted(number)


@contextmanager
def handle_signals(handler: Callable[[int], None] = interrupt) -> Iterator[None]:
    """Send the signals that ask a process to end to `handler`. Under nohup, SIGHUP stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def receive(number: int, _frame: FrameType | None) -> None:
        handler(number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, receive) for number in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old or signal.SIG_DFL)


def end_processes(roots: Iterable[psutil.Process]) -> None:
    """Ask these processes and their descendants to end, and kill those that do not."""
    family = []
    for root in roots:
        with suppress(psutil.NoSuchProcess):
            family += [root, *root.children(recursive=True)]
    for send in (psutil.Process.terminate, psutil.Process.kill):
        for process in family:
            with suppress(psutil.NoSuchProcess):
                send(process)
        family = psutil.wait_procs(family, timeout=_GRACE_SECONDS)[1]


@contextmanager
def end_children_on_error() -> Iterator[None]:
    """If the block raises, end the processes that were started inside it."""
    earlier = set(psutil.Process().children())
    try:
        yield
    except BaseException:
        end_processes(set(psutil.Process().children()) - earlier)
        raise
