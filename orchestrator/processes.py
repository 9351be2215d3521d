"""Ending processes that this one started."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import psutil

_GRACE_SECONDS = 5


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
