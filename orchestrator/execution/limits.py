"""Watching a running trial's time and memory from the driver, since its own processes may hang."""

import time
from collections import defaultdict
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from orchestrator.execution.capacity import GIB
from orchestrator.spec.plan import Search
from workers.actors import Place, measure_resident

_SECONDS_BETWEEN_READINGS = 0.2
_measure_on_node = ray.remote(num_cpus=0, max_retries=0)(measure_resident)


class LimitWatch:
    def __init__(self, search: Search, places: list[Place]) -> None:
        """`places` are the team's processes, as they were just before the trial."""
        self._search = search
        self._began = self._last_reading = time.monotonic()
        self._idle_bytes = sum(place.resident_bytes for place in places)
        self._pids: dict[str, list[int]] = defaultdict(list)
        for place in places:
            self._pids[place.node].append(place.pid)
        self._readings: list[Any] = []

    def find_breach(self) -> str | None:
        """Return a sentence on the limit that the trial has passed, if any. It never waits for a node."""
        minutes, gib = self._search.trial_max_minutes, self._search.trial_max_gib
        if minutes and time.monotonic() - self._began > 60 * minutes:
            return f"It ran past its time limit (trial_max_minutes: {minutes:.4g})."
        if gib and (used := self._poll_growth() / GIB) > gib:
            return f"It took {used:.2f} GiB, past its memory limit (trial_max_gib: {gib:.4g})."
        return None

    def _poll_growth(self) -> int:
        """The bytes gained since the trial began if a new reading has come in from every node, or else 0."""
        if not self._readings:
            if time.monotonic() - self._last_reading >= _SECONDS_BETWEEN_READINGS:
                self._last_reading = time.monotonic()
                self._readings = [self._ask(node, pids) for node, pids in self._pids.items()]
            return 0
        if ray.wait(self._readings, num_returns=len(self._readings), timeout=0)[1]:
            return 0
        readings, self._readings = self._readings, []
        try:
            return int(sum(ray.get(readings))) - self._idle_bytes
        except ray.exceptions.RayError:  # A node has died, which the team will report.
            return 0

    @staticmethod
    def _ask(node: str, pids: list[int]) -> Any:
        on_node = NodeAffinitySchedulingStrategy(node, soft=False)
        return _measure_on_node.options(scheduling_strategy=on_node).remote(pids)
