"""Sharing a cluster: who else waits for its CPUs, and how many teams a sweep gives up for them.

Ray serves whoever asks first, and a warm team would keep its CPUs to the end of the sweep. So each sweep
looks at the others' requests, and gives teams back between trials until it holds no more than its share.
"""

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import ray
from ray.autoscaler.v2.sdk import get_cluster_status

from orchestrator.execution.capacity import Capacity

GROUP_PREFIX = "ecgswarm-"  # A team's placement group is named ecgswarm-POOL-NUMBER.
_OTHER_WORK = ""  # All that is not a sweep counts as one party, under this name.
_STUCK_SECONDS = 10


@dataclass(frozen=True)
class Claimant:
    """Another user of the cluster, who waits for CPUs."""

    held: float
    wanted: float
    is_sweep: bool


@dataclass(frozen=True)
class ClusterUsage:
    """Who holds and who wants the cluster's CPUs, as one sweep sees it."""

    reserved: frozenset[str]  # The names of this sweep's placement groups that have their resources.
    held: float
    claimants: Sequence[Claimant]
    held_by_other_sweeps: float


@dataclass(frozen=True)
class _Request:
    party: str
    key: str  # It stays the same for as long as the request waits.
    cpus: float
    count: int = 1


def count_surplus(held: float, team_cpus: int, free_cpus: float, claimants: Sequence[Claimant]) -> int:
    """How many teams to give up: as many as the claimants need, but not so many that one ends up ahead."""
    holdings = [claimant.held for claimant in claimants]
    lacking = sum(claimant.wanted for claimant in claimants) - free_cpus
    surplus = 0
    while lacking > 0:
        waiting = [
            index
            for index, claimant in enumerate(claimants)
            if holdings[index] < claimant.held + claimant.wanted
        ]
        poorest = min(waiting, key=holdings.__getitem__, default=None)
        if poorest is None or holdings[poorest] + team_cpus > held - team_cpus:
            break
        holdings[poorest] += team_cpus
        held -= team_cpus
        lacking -= team_cpus
        surplus += 1
    return surplus


def may_grow(held: float, team_cpus: int, claimants: Sequence[Claimant]) -> bool:
    """Whether to ask for another team. It is not worth starting one that would be surplus at once."""
    return all(claimant.held + team_cpus > held for claimant in claimants)


def owes_a_turn(claimants: Sequence[Claimant]) -> bool:
    """Whether another sweep has nothing. Sweeps take turns where there is no room for a team of each."""
    return any(claimant.is_sweep and not claimant.held for claimant in claimants)


class UsageReader:
    def __init__(self, pool_name: str) -> None:
        self._pool_name = pool_name
        self._had_room_since: dict[str, float] = {}
        self._stuck: set[str] = set()

    def read(self, capacity: Capacity) -> ClusterUsage:
        held: Counter[str] = Counter()
        reserved, requests = set(), _list_waiting_tasks()
        for group_id, group in ray.util.placement_group_table().items():
            name = group["name"]
            party = name.rpartition("-")[0] if name.startswith(GROUP_PREFIX) else _OTHER_WORK
            cpus = sum(bundle.get("CPU", 0) for bundle in group["bundles"].values())
            if group["state"] == "PENDING":
                requests.append(_Request(party, group_id, cpus))
            elif group["state"] != "REMOVED" and party != _OTHER_WORK:
                held[party] += cpus
                if party == self._pool_name:
                    reserved.add(name)
        held_by_sweeps = held.total()
        wanted: dict[str, float] = {}
        for request in self._leave_out_hopeless(requests, capacity):
            if request.party != self._pool_name:
                wanted[request.party] = wanted.get(request.party, 0) + request.cpus * request.count
        held_by_other_work = max(capacity.cpus - capacity.free_cpus - held_by_sweeps, 0)
        claimants = [
            Claimant(held[party] if party else held_by_other_work, cpus, is_sweep=party != _OTHER_WORK)
            for party, cpus in wanted.items()
        ]
        mine = held[self._pool_name]
        return ClusterUsage(frozenset(reserved), mine, claimants, held_by_sweeps - mine)

    def _leave_out_hopeless(self, requests: list[_Request], capacity: Capacity) -> list[_Request]:
        """A request that goes on waiting beside enough free CPUs lacks something else, such as a GPU."""
        now = time.monotonic()
        self._had_room_since = {
            request.key: self._had_room_since.get(request.key, now)
            for request in requests
            if request.cpus <= math.floor(capacity.free_cpus)
        }
        self._stuck &= {request.key for request in requests}
        self._stuck |= {key for key, since in self._had_room_since.items() if now - since > _STUCK_SECONDS}
        return [
            request
            for request in requests
            if 0 < request.cpus <= capacity.cpus and request.key not in self._stuck
        ]


def _list_waiting_tasks() -> list[_Request]:
    """The tasks and actors that wait outside any placement group, by the resources that they ask for."""
    demands = get_cluster_status(ray.get_runtime_context().gcs_address).resource_demands
    return [
        _Request(_OTHER_WORK, str(sorted(shape.bundle.items())), shape.bundle.get("CPU", 0), shape.count)
        for demand in demands.ray_task_actor_demand
        for shape in demand.bundles_by_count
    ]
