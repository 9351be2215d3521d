"""Ray actors: a warm team of one leader, which evaluates a trial, and the shards that it calls.

A team belongs to the driver and lasts from trial to trial. After a death or a limit it is replaced whole.
"""

import copy
import errno
import os
import re
import time
import traceback
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal

import psutil
import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy
from threadpoolctl import threadpool_limits

from workers.errors import UserError
from workers.files import Arrays
from workers.store.interface import Index, Item, Store
from workers.tasks import load_task
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Trial
from workers.tasks.outcome import Outcome

_START_SECONDS = 600
_WATCH_SECONDS = 0.2
_ANSI = re.compile(r"\x1b\[[0-9;]*m")  # the colours in Ray's messages
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EIO)

Ending = Literal[
    "finished",
    "stopped",  # early, for being weak
    "failed",  # by its own error
    "over_limit",  # of time or memory; the team may still be busy
    "died",  # a process or a node; the same trial may well work next time
    "not_started",  # the team died or hung before the trial began
    "unavailable",  # the store or the disk: no trial would work
]


@dataclass(frozen=True)
class Assignment:
    """One trial, as a team needs it. It holds no secret, since Tune writes it to disk."""

    settings: dict[str, Any]
    data_key: str
    bars: dict[int, float] | None = None  # passes done -> the objective to reach. None: do not score passes
    max_seconds: float | None = None
    max_bytes: float | None = None


@dataclass(frozen=True)
class Attempt:
    ending: Ending
    outcome: Outcome | None = None
    cause: str = ""
    details: str = ""  # a traceback
    curve: dict[int, float] = field(default_factory=dict)  # passes done -> objective
    nodes: int = 0  # how many nodes held its shards


class _TooWeak(Exception):
    pass


class _Member:
    def __init__(self, task: str) -> None:
        # One thread gives the same sums as a local run. The variables reach libraries that load later.
        os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")})
        self._task = load_task(task)
        threadpool_limits(1)

    def locate(self) -> tuple[str, int]:
        return ray.get_runtime_context().get_node_id(), os.getpid()


class ShardActor(_Member):
    """Holds one plain shard object. Arguments are copied, as Ray's arrays are read-only and pin its store."""

    _shard: object = None

    def start(self, factory: Callable[..., object], arguments: tuple[Any, ...]) -> None:
        self.clear()
        self._shard = factory(*copy.deepcopy(arguments))

    def call(self, method: str, arguments: tuple[Any, ...]) -> Any:
        return getattr(self._shard, method)(*copy.deepcopy(arguments))

    def clear(self) -> None:
        self._shard = None


class ActorShards:
    """`Shards`, each on an actor of its own."""

    def __init__(self, actors: Sequence[Any], warmed: set[str]) -> None:
        self._all, self._used, self._warmed = actors, actors[:0], warmed

    def start(self, factory: Callable[..., object], arguments: Sequence[tuple[Any, ...]]) -> None:
        if len(arguments) > len(self._all):
            raise ValueError(f"The task starts {len(arguments)} shards, but 'shards' is {len(self._all)}.")
        self.clear()
        self._used = self._all[: len(arguments)]
        self._gather("start", lambda actor, given: actor.start.remote(factory, given), arguments)

    def call(self, method: str, *arguments: Any) -> list[Any]:
        return self._call_each(method, [ray.put(arguments)] * len(self._used))

    def scatter(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        return self._call_each(method, arguments)

    def clear(self) -> None:
        for actor in self._used:
            actor.clear.remote()

    def _call_each(self, method: str, arguments: Sequence[Any]) -> list[Any]:
        return self._gather(
            f"call {method}", lambda actor, given: actor.call.remote(method, given), arguments
        )

    def _gather(self, step: str, send: Callable[[Any, Any], Any], arguments: Sequence[Any]) -> list[Any]:
        pairs = list(zip(self._used, arguments, strict=True))
        # A first call may compile kernels. If CPUs are short, one shard compiles and the rest read its cache.
        alone = step not in self._warmed and len(pairs) > ray.cluster_resources().get("CPU", 0)
        self._warmed.add(step)
        try:
            batches = (pairs[:1], pairs[1:]) if alone else (pairs,)
            results = [result for batch in batches for result in ray.get([send(*pair) for pair in batch])]
        except RayTaskError as error:
            error.cause.add_note(_ANSI.sub("", str(error)))
            raise error.cause from None
        return copy.deepcopy(results)


class Leader(_Member):
    """Runs the task's `evaluate`: the combiner and the baselines live here."""

    def __init__(self, task: str, store: Store) -> None:
        super().__init__(task)
        self._store = store
        self._warmed: set[str] = set()

    def evaluate(self, assignment: Assignment, actors: list[Any]) -> Attempt:
        shards = ActorShards(actors, self._warmed)
        curve: dict[int, float] = {}
        bars = assignment.bars

        def after_pass(passes: int, objective: float) -> None:
            curve[passes] = float(objective)
            if bars and passes in bars and objective < bars[passes]:
                raise _TooWeak(
                    f"After pass {passes} its objective was {objective:.4g}, "
                    f"below the median of earlier trials ({bars[passes]:.4g})."
                )

        try:
            settings = self._task.settings.model_validate(assignment.settings)
            data = Dataset(self._store, assignment.data_key)
            self._task.check(settings, data)
            trial = Trial(shards, None if bars is None else after_pass)
            return Attempt("finished", self._task.evaluate(settings, data, trial), curve=curve)
        except _TooWeak as weak:
            return Attempt("stopped", cause=str(weak), curve=curve)
        except Exception as error:
            return Attempt(_classify(error), None, _describe(error), traceback.format_exc(), curve)
        finally:
            shards.clear()


def _classify(error: BaseException) -> Ending:
    if isinstance(error, RayError):
        return "died"
    if isinstance(error, ConnectionError) or (isinstance(error, OSError) and error.errno in _DISK_ERRORS):
        return "unavailable"
    return "failed" if error.__cause__ is None else _classify(error.__cause__)


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"


# Ask for 1 MiB: Ray ignores node affinity for an actor that requests no resources.
_ShardActor = ray.remote(num_cpus=0, memory=2**20)(ShardActor)
_LeaderActor = ray.remote(num_cpus=0, memory=2**20)(Leader)


class Team:
    """The driver's hold on a team. Its actors reserve no CPU, so that any number of shards can start."""

    def __init__(self, task: str, store: Store, shards: int, position: int = 0) -> None:
        """Start the actors, dealt round the nodes. Teams of different positions begin at different nodes."""
        self.name = f"ecgswarm-{uuid.uuid4().hex[:12]}"
        self._task, self._turn = task, position * (shards + 1)
        self._actors = [self._start(_LeaderActor, "leader", store)]
        self.grow(shards)

    def grow(self, shards: int) -> None:
        for index in range(len(self._actors) - 1, shards):
            self._actors.append(self._start(_ShardActor, f"shard-{index}"))

    def close(self) -> None:
        for actor in self._actors:
            with suppress(RayError):
                ray.kill(actor)

    def _start(self, kind: Any, role: str, *arguments: Any) -> Any:
        alive = [node for node in ray.nodes() if node["Alive"]]
        slots = sorted(  # a slot for each CPU, the nodes taking turns
            (cpu, node["NodeID"]) for node in alive for cpu in range(round(node["Resources"].get("CPU", 0)))
        )
        node = slots[self._turn % len(slots)][1] if slots else alive[0]["NodeID"]
        self._turn += 1
        place = NodeAffinitySchedulingStrategy(node, soft=True)
        return kind.options(name=f"{self.name}-{role}", scheduling_strategy=place).remote(
            self._task, *arguments
        )


def run_attempt(team: str, assignment: Assignment) -> Attempt:
    """Run a trial on the team of this name, and watch its limits from outside. Never raises for a death."""
    roles = ["leader", *(f"shard-{index}" for index in range(assignment.settings["shards"]))]
    try:
        leader, *shards = actors = [ray.get_actor(f"{team}-{role}") for role in roles]
        places = ray.get([actor.locate.remote() for actor in actors], timeout=_START_SECONDS)
    except (RayError, ValueError) as error:  # ValueError: no such actor
        return Attempt("not_started", cause=_describe(error))
    try:
        attempt = _watch(lambda: leader.evaluate.remote(assignment, shards), assignment, places)
    except RayTaskError as error:  # such as an outcome that cannot be sent
        attempt = Attempt("failed", cause=_describe(error.cause), details=_ANSI.sub("", str(error)))
    except RayError as error:
        attempt = Attempt("died", cause=_describe(error))
    return replace(attempt, nodes=len({node for node, _ in places[1:]}))


def _watch(start: Callable[[], Any], limits: Assignment, places: list[tuple[str, int]]) -> Attempt:
    idle = _measure(places) if limits.max_bytes else 0
    began, running = time.monotonic(), start()
    while True:
        with suppress(GetTimeoutError):
            attempt: Attempt = ray.get(running, timeout=_WATCH_SECONDS)
            return attempt
        if limits.max_seconds and time.monotonic() - began > limits.max_seconds:
            cause = f"It ran past its time limit (trial_max_minutes: {limits.max_seconds / 60:.4g})."
            return Attempt("over_limit", cause=cause)
        if limits.max_bytes and (used := _measure(places) - idle) > limits.max_bytes:
            limit = f"trial_max_gib: {limits.max_bytes / 2**30:.4g}"
            return Attempt(
                "over_limit", cause=f"It took {used / 2**30:.2f} GiB, past its memory limit ({limit})."
            )


def _measure(places: list[tuple[str, int]]) -> int:
    """Bytes resident in these processes, each read on its own node."""
    processes = defaultdict(list)
    for node, pid in places:
        processes[node].append(pid)
    readings = [
        _resident_bytes.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False)).remote(
            pids
        )
        for node, pids in processes.items()
    ]
    return sum(ray.get(readings))


@ray.remote(num_cpus=0, max_retries=0)
def _resident_bytes(pids: list[int]) -> int:
    total = 0
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            memory = psutil.Process(pid).memory_info()
            total += memory.rss - getattr(memory, "shared", 0)
    return total


@dataclass(frozen=True)
class BroadcastStore:
    """A read-only copy of data sets in Ray's object store, for nodes that cannot see the driver's disk."""

    copies: tuple[tuple[str, Any], ...]  # key, and a reference to its index and arrays

    @classmethod
    def copy_of(cls, store: Store, keys: Iterable[str]) -> "BroadcastStore":
        def put(key: str) -> Any:
            index = store.index(key)
            return ray.put((index, list(store.read(key, range(len(index.entries))))))

        return cls(tuple((key, put(key)) for key in keys))

    def __deepcopy__(self, memo: dict[int, Any]) -> "BroadcastStore":
        return self

    def has(self, key: str) -> bool:
        return key in dict(self.copies)

    def write(self, key: str, items: Iterable[Item], info: Callable[[], dict[str, Any]]) -> None:
        raise TypeError("A trial cannot write to the store.")

    def index(self, key: str) -> Index:
        return _fetch(dict(self.copies)[key])[0]

    def read(
        self, key: str, positions: Sequence[int], names: Sequence[str] | None = None
    ) -> Iterator[Arrays]:
        items = _fetch(dict(self.copies)[key])[1]
        for position in positions:
            yield {
                name: items[position][name].copy() for name in (items[position] if names is None else names)
            }


@lru_cache(maxsize=2)
def _fetch(reference: Any) -> tuple[Index, list[Arrays]]:
    index, items = ray.get(reference)
    return index, items
