"""What Ray has, and how much of it a team of actors reserves."""

import json
from dataclasses import dataclass

import ray
from ray.autoscaler.v2.utils import is_autoscaler_v2
from ray.experimental import internal_kv

from orchestrator.spec.plan import Range, Search
from orchestrator.tracking.records import SweepRecord
from workers.errors import UserError

GIB = 2**30
PROCESS_GIB = 0.15  # An idle shard, with NumPy, SciPy and Numba loaded. A leader takes twice that.


@dataclass(frozen=True)
class Capacity:
    """The resources of the nodes that have CPUs, at one moment."""

    cpus: int
    free_cpus: float
    memory: float  # The bytes that actors can reserve.
    object_store: float
    can_grow: bool  # Whether an autoscaler may add nodes.

    def describe(self) -> str:
        if not self.cpus:
            return "Ray has 0 CPUs"
        return f"Ray has {self.cpus} CPU(s), {self.free_cpus:g} of them free, and {self.memory / GIB:.1f} GiB"


@dataclass(frozen=True)
class TeamSize:
    cpus: int
    memory: float  # In bytes, for the whole team.

    @property
    def bundles(self) -> list[dict[str, float]]:
        """One bundle for each CPU, so that a team can span nodes of any size."""
        return [{"CPU": 1, "memory": self.memory // self.cpus} for _ in range(self.cpus)]

    def describe(self) -> str:
        return f"{self.cpus} CPU(s) and {self.memory / GIB:.1f} GiB"


def read_capacity() -> Capacity:
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    return Capacity(
        cpus=int(sum(node["CPU"] for node in nodes)),
        free_cpus=ray.available_resources().get("CPU", 0),
        memory=sum(node.get("memory", 0) for node in nodes),
        object_store=sum(node.get("object_store_memory", 0) for node in nodes),
        can_grow=has_autoscaler(),
    )


def has_autoscaler() -> bool:
    """Ray has no call for this. Without an autoscaler, its status gives each node a type named node_ID."""
    if is_autoscaler_v2(fetch_from_server=True):
        return True
    return any(not name.startswith("node_") for name in _read_node_types())


def has_fixed_size() -> bool:
    """Whether Ray is known to have no autoscaler. In its first seconds, a cluster has not said."""
    return bool(_read_node_types()) and not has_autoscaler()


def _read_node_types() -> list[str]:
    status = json.loads(internal_kv._internal_kv_get(b"__autoscaling_status") or "{}")
    return list(status.get("autoscaler_report", {}).get("active_nodes", {}))


def count_most_shards(sweep: SweepRecord) -> int:
    """Every team has this many shards, so that any team can take any trial."""
    searched = sweep.plan.space.get("shards", [])
    in_cells = [(sweep.settings | sweep.plan.cells[index])["shards"] for index in sweep.cells]
    return int(max([*in_cells, *([searched.high] if isinstance(searched, Range) else searched)]))


def size_team(search: Search, shards: int, capacity: Capacity) -> TeamSize:
    """A CPU for each shard, or fewer if a cluster that cannot grow has too few for the trials at once."""
    least = _count_least_memory(search, shards)
    # Without a stated limit, a trial's data is assumed to take as much again as its idle processes.
    wanted = least if search.trial_max_gib else 2 * least
    if capacity.can_grow or not capacity.cpus:
        return TeamSize(shards, wanted)
    at_once = search.fixed_concurrency or 1
    cpus = min(shards, max(capacity.cpus // at_once, 1))
    return TeamSize(cpus, min(wanted, capacity.memory / at_once))


def refuse_if_too_small(search: Search, shards: int, capacity: Capacity) -> None:
    """Raise UserError if the nodes could not carry the sweep even with nothing else on them."""
    at_once = search.fixed_concurrency or 1
    if at_once > capacity.cpus:
        raise UserError(
            f"{at_once} trial(s) at once need {at_once} CPU(s), but Ray has {capacity.cpus}. "
            "Lower search.concurrency, or use more CPUs."
        )
    needed, present = at_once * _count_least_memory(search, shards), capacity.memory + capacity.object_store
    if needed > present:
        limit = f" and trial_max_gib: {search.trial_max_gib:g}" if search.trial_max_gib else ""
        raise UserError(
            f"{at_once} trial(s) at once with {shards} shards{limit} need {needed / GIB:.1f} GiB of memory, "
            f"but Ray has {present / GIB:.1f} GiB. Ask for less, or use more memory."
        )


def _count_least_memory(search: Search, shards: int) -> float:
    return ((shards + 2) * PROCESS_GIB + (search.trial_max_gib or 0)) * GIB
