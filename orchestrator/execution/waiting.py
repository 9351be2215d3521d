"""Waiting for Ray to have room for a trial: saying so, and giving up after a bounded time."""

import importlib
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import ray

from orchestrator.common.console import note
from orchestrator.execution.capacity import (
    Capacity,
    TeamSize,
    has_fixed_size,
    read_capacity,
    refuse_if_too_small,
    size_team,
)
from orchestrator.spec.plan import Search
from workers.errors import UserError

_SILENT_SECONDS = 3
_SECONDS_BETWEEN_NOTES = 60
_WAIT_MINUTES, _WAIT_MINUTES_WITH_AUTOSCALER = 3, 10
_FIRST_STATUS_SECONDS = 6  # An autoscaler that has just started reports within five seconds.


class RoomWait:
    """One stretch of time in which a sweep holds no CPU."""

    def __init__(self, search: Search) -> None:
        self._max_minutes = search.max_wait_minutes
        self._began = time.monotonic()
        self._next_note = self._began + _SILENT_SECONDS
        self._spoke_of_growth = False

    def check(self, size: TeamSize, capacity: Capacity, behind_a_sweep: bool = False) -> None:
        """Say now and then that the sweep waits. Raise UserError once it has waited too long."""
        now = time.monotonic()
        minutes = self._max_minutes or (_WAIT_MINUTES_WITH_AUTOSCALER if capacity.can_grow else _WAIT_MINUTES)
        need = f"a trial needs {size.describe()}, and {capacity.describe()}"
        if behind_a_sweep and not self._max_minutes:
            # The other sweep makes room when one of its trials ends, however long that takes.
            self._began = now
            reason = "another sweep to make room"
        else:
            reason = f"{'the cluster to grow' if capacity.can_grow else 'room'}, for up to {minutes:g} min"
        if now - self._began > 60 * minutes:
            raise UserError(
                f"No trial could start for {minutes:g} min: {need}. "
                "Add nodes, ask for less, or raise search.max_wait_minutes."
            )
        if capacity.can_grow and not capacity.cpus and not self._spoke_of_growth:
            # An empty cluster has to start a node, so this wait is certain however short it turns out.
            self._next_note, self._spoke_of_growth = now, True
        if now >= self._next_note:
            self._next_note = now + _SECONDS_BETWEEN_NOTES
            note(f"Waiting for {reason}: {need}.")


@contextmanager
def await_cluster(search: Search, shards: int, is_private: bool) -> Iterator[None]:
    """Enter once Ray has a CPU. Raise UserError if it gets none, or is too small and cannot grow.

    An empty cluster is asked for one CPU, which any type of node can give. It is held until the block ends,
    so that an autoscaler does not remove the node as idle before the sweep asks for more.
    """
    with ExitStack() as held:
        if not read_capacity().cpus:
            held.callback(ray.util.remove_placement_group, ray.util.placement_group([{"CPU": 1}]))
            wait = RoomWait(search)
            while not (capacity := read_capacity()).cpus:
                wait.check(size_team(search, shards, capacity), capacity)
                time.sleep(0.5)
        _refuse_unless_it_can_grow(search, shards, 0 if is_private else _FIRST_STATUS_SECONDS)
        # Inside the block another thread starts to load MLflow. Both it and Tune load pandas, and two threads
        # that do so at once can each see half of it.
        importlib.import_module("ray.tune")
        yield


def _refuse_unless_it_can_grow(search: Search, shards: int, patience: float) -> None:
    deadline = time.monotonic() + patience
    while not (capacity := read_capacity()).can_grow:
        try:
            refuse_if_too_small(search, shards, capacity)
        except UserError:
            if time.monotonic() >= deadline or has_fixed_size():
                raise
            time.sleep(0.5)
        else:
            return
