"""Ray actors: a warm team of one leader, which evaluates a trial, and the shards that it calls.

A team lives in one placement group, and its processes last from trial to trial, so a task may keep a cache in
them. After a death or a limit the team is replaced whole.
"""

import copy
import errno
import math
import os
import re
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import psutil
import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy
from threadpoolctl import threadpool_limits

from workers.errors import UserError
from workers.heap import collect_garbage_rarely, return_free_memory
from workers.numbers import divide_up
from workers.plugins.exits import forbid_exit
from workers.plugins.transport import unpack_parts
from workers.store.interface import Store
from workers.tasks import load_task
from workers.tasks.dataset import Dataset
from workers.tasks.evaluation import evaluate_trial
from workers.tasks.interface import Fold, Trial
from workers.tasks.outcome import Outcome

_CPU_PARTS = 10_000  # Ray counts a CPU in this many parts.
_ANSI = re.compile(r"\x1b\[[0-9;]*m")  # the colours in Ray's messages
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EIO)

Ending = Literal[
    "finished",
    "stopped",  # It was stopped early for being weak.
    "failed",  # It raised an error.
    "over_limit",  # It took too much time or memory.
    "died",  # A process or a node died. The same trial may well work next time.
    "unavailable",  # The store or the disk failed, so no trial would work.
]


@dataclass(frozen=True)
class Assignment:
    """One trial, as a team needs it."""

    settings: dict[str, Any]
    data_key: str
    # Passes done -> the objective below which the trial stops. With None, passes are not scored.
    cutoffs: dict[int, float] | None = None
    objective: str | None = None  # The name of one of the task's objectives, or None for its own.
    test_key: str = ""  # Only a sweep's winner is given test data or ablations.
    ablations: bool = False
    quick: bool = False
    fold: Fold | None = None


@dataclass(frozen=True)
class Attempt:
    """How one try at a trial ended."""

    ending: Ending
    outcome: Outcome | None = None
    cause: str = ""
    details: str = ""  # A traceback.
    curve: dict[int, float] = field(default_factory=dict)  # Passes done -> objective.


@dataclass(frozen=True)
class Place:
    """Where one of a team's processes runs, and how much memory it held when it was asked."""

    node: str
    pid: int
    resident_bytes: int


@dataclass(frozen=True)
class Report:
    """What a team tells the driver when it is free: after its start, after a trial, and while it waits."""

    attempt: Attempt | None
    places: list[Place]  # The leader's comes first.
    fault: str = ""  # Why the team cannot go on, if it cannot.
    is_lasting: bool = False  # Whether a new team would have the same fault.


class _TooWeak(Exception):
    pass


class _Member:
    def __init__(self, task: str, parts: bytes) -> None:
        # One thread gives the same sums as a local run. The variables reach libraries that load later.
        os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")})
        collect_garbage_rarely()
        unpack_parts(parts)
        self._task = load_task(task)
        threadpool_limits(1)

    def locate(self) -> Place:
        return Place(ray.get_runtime_context().get_node_id(), os.getpid(), measure_resident([os.getpid()]))


class ShardActor(_Member):
    """Holds one plain shard object. Arguments are copied, as Ray's arrays are read-only and pin its store."""

    _shard: object = None

    def start(self, factory: Callable[..., object], arguments: tuple[Any, ...]) -> None:
        self.clear()
        with forbid_exit():
            self._shard = factory(*copy.deepcopy(arguments))

    def call(self, method: str, arguments: tuple[Any, ...]) -> Any:
        with forbid_exit():
            return getattr(self._shard, method)(*copy.deepcopy(arguments))

    def clear(self) -> None:
        self._shard = None
        return_free_memory()


class ActorShards:
    """`Shards`, each on an actor of its own."""

    def __init__(self, actors: Sequence[Any], cpus: int, warmed: set[str]) -> None:
        self._all, self._used, self._cpus, self._warmed = actors, actors[:0], cpus, warmed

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
        return_free_memory()

    def _call_each(self, method: str, arguments: Sequence[Any]) -> list[Any]:
        return self._gather(
            f"call {method}", lambda actor, given: actor.call.remote(method, given), arguments
        )

    def _gather(self, step: str, send: Callable[[Any, Any], Any], arguments: Sequence[Any]) -> list[Any]:
        pairs = list(zip(self._used, arguments, strict=True))
        # A first call may compile kernels. If CPUs are short, one shard compiles and the rest read its cache.
        alone = step not in self._warmed and len(pairs) > self._cpus
        self._warmed.add(step)
        try:
            batches = (pairs[:1], pairs[1:]) if alone else (pairs,)
            results = [result for batch in batches for result in ray.get([send(*pair) for pair in batch])]
        except RayTaskError as error:
            error.cause.add_note(_ANSI.sub("", str(error)))
            raise error.cause from None
        return copy.deepcopy(results)


class Leader(_Member):
    """Starts the shards in its placement group, and runs the task's `evaluate` with them.

    The combiner and the baselines live here. The leader reserves nothing itself: it shares the first shard's
    CPU, since it computes while the shards wait.
    """

    def __init__(self, task: str, parts: Any, shards: int) -> None:
        """`parts` is Ray's reference to the parcel of the user's plug-ins."""
        group = ray.util.get_current_placement_group()
        self._cpus = group.bundle_count
        # The shards start first, so that they load the task while the leader does.
        self._actors = [
            self._place_shard(group, index, shards).remote(task, parts) for index in range(shards)
        ]
        self._warmed: set[str] = set()
        self._refusal = ""
        self._memo: tuple[Any, dict[str, Any]] = (None, {})
        try:
            super().__init__(task, ray.get(parts))
        except UserError as error:
            self._refusal = str(error)

    def _place_shard(self, group: Any, index: int, shards: int) -> Any:
        """Each bundle of the group is one CPU. If there are more shards than that, they take fractions."""
        sharing = divide_up(shards, self._cpus)
        return _RemoteShard.options(
            num_cpus=_CPU_PARTS // sharing / _CPU_PARTS,
            memory=math.floor(group.bundle_specs[0]["memory"] / sharing),
            scheduling_strategy=PlacementGroupSchedulingStrategy(group, index % self._cpus),
        )

    def report(self, attempt: Attempt | None) -> Report:
        """Wait until every shard answers, so that a team with a dead shard is given no trial."""
        if self._refusal:
            return Report(attempt, [], self._refusal, is_lasting=True)
        try:
            places = ray.get([actor.locate.remote() for actor in self._actors])
        except RayError as error:
            return Report(attempt, [], _ANSI.sub("", _describe(error)))
        return Report(attempt, [self.locate(), *places])

    def _find_memo(self, assignment: Assignment) -> dict[str, Any]:
        """The folds and seeds of a configuration follow each other, so only the latest one's memo is kept."""
        configuration = assignment.data_key, assignment.settings | {"seed": None}
        if self._memo[0] != configuration:
            self._memo = configuration, {}
        return self._memo[1]

    def evaluate(self, assignment: Assignment, store: Store) -> Attempt:
        shards = ActorShards(self._actors[: assignment.settings["shards"]], self._cpus, self._warmed)
        curve: dict[int, float] = {}
        cutoffs = assignment.cutoffs

        def after_pass(passes: int, objective: float) -> None:
            curve[passes] = float(objective)
            if cutoffs and passes in cutoffs and objective < cutoffs[passes]:
                raise _TooWeak(
                    f"After pass {passes} its objective was {objective:.4g}, "
                    f"below the median of earlier trials ({cutoffs[passes]:.4g})."
                )

        try:
            settings = self._task.settings.model_validate(assignment.settings)
            data = Dataset(store, assignment.data_key)
            test = Dataset(store, assignment.test_key) if assignment.test_key else None
            trial = Trial(shards, None if cutoffs is None else after_pass, test=test)
            trial = replace(
                trial, quick=assignment.quick, fold=assignment.fold, memo=self._find_memo(assignment)
            )
            outcome = evaluate_trial(
                self._task, settings, data, trial, assignment.objective, assignment.ablations
            )
            ray.cloudpickle.dumps(outcome)  # An outcome that cannot be sent fails the trial, not the team.
            return Attempt("finished", outcome, curve=curve)
        except _TooWeak as weak:
            return Attempt("stopped", cause=str(weak), curve=curve)
        except Exception as error:
            return Attempt(_classify(error), None, _describe(error), traceback.format_exc(), curve)
        finally:
            shards.clear()


_RemoteShard = ray.remote(ShardActor)


def _classify(error: BaseException) -> Ending:
    if isinstance(error, RayError):
        return "died"
    if isinstance(error, ConnectionError) or (isinstance(error, OSError) and error.errno in _DISK_ERRORS):
        return "unavailable"
    return "failed" if error.__cause__ is None else _classify(error.__cause__)


def _describe(error: BaseException) -> str:
    return str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"


def measure_resident(pids: list[int]) -> int:
    """The bytes that these processes of this node hold in memory and do not share."""
    total = 0
    for pid in pids:
        with suppress(psutil.NoSuchProcess):
            memory = psutil.Process(pid).memory_info()
            total += memory.rss - getattr(memory, "shared", 0)
    return total
