"""A sweep's teams of actors: how many to ask Ray for, which trial each gets, and when to let one go.

A trial is chosen only when a warm team is free for it, so that the search knows every result up to then.

An autoscaler starts no node for a request with memory unless its node types state their memory, and many do
not. So on a cluster that can grow, a team for which there is no room yet is first asked for as a placeholder:
a group of bare CPUs, with no actors. When Ray grants that, the team itself is asked for in its place.
"""

import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import ray

from orchestrator.common.console import note
from orchestrator.execution.capacity import TeamSize, count_most_shards, read_capacity, size_team
from orchestrator.execution.dispatch import MAX_ATTEMPTS, Dispatcher, PendingTrial
from orchestrator.execution.limits import LimitWatch
from orchestrator.execution.sharing import GROUP_PREFIX, UsageReader, count_surplus, may_grow, owes_a_turn
from orchestrator.execution.waiting import RoomWait
from orchestrator.tracking.records import SweepRecord
from workers.actors import Assignment, Attempt, Place, Report
from workers.errors import UserError

MOST_REQUESTS = 16  # Teams that wait for an autoscaler at one time. More are asked for as these are served.
_SECONDS_BETWEEN_LOOKS = 1
_START_SECONDS = 600  # From a team's reservation to its first report.
_GRANT_SECONDS = 5  # Ray has granted a request by then, if it has the room.
_TURN_SECONDS = 60  # How long a team is kept before a sweep that has none gets its turn.
_HANDOVER_SECONDS = 3  # After giving up a team, the pool leaves its CPUs alone for this long.
_IDLE_CPU_SECONDS, _IDLE_CPU_SECONDS_WITH_AUTOSCALER = 3, 30


@dataclass
class Team:
    name: str  # Also that of its placement group.
    size: TeamSize
    requested: float
    is_placeholder: bool = False
    reserved: float | None = None  # When Ray was first seen to hold its resources.
    places: list[Place] = field(default_factory=list)  # Empty until its actors are up.
    trial: PendingTrial | None = None
    watch: LimitWatch | None = None


class TeamPool:
    """Decides, while `tune_adapter` carries it out. A team that leaves `teams` is to be stopped."""

    def __init__(self, sweep: SweepRecord, dispatcher: Dispatcher) -> None:
        self.name = f"{GROUP_PREFIX}{uuid.uuid4().hex[:12]}"
        self.shards = count_most_shards(sweep)
        self.teams: dict[str, Team] = {}
        self._search, self._dispatcher = sweep.plan.search, dispatcher
        self._reader = UsageReader(self.name)
        self._capacity = read_capacity()
        self._usage = self._reader.read(self._capacity)
        self._looked = self._steady_since = time.monotonic()
        self._handover_ends = self._last_failed_start = 0.0
        self._requests = self._surplus = self._failed_starts = 0
        self._spare_cpus: int | None = None  # If set, the next team takes these in place of its full size.
        self._wait: RoomWait | None = None
        self._room = self._capacity.free_cpus  # The free CPUs that no team of this pool has asked for.

    @property
    def _full_size(self) -> TeamSize:
        return size_team(self._search, self.shards, self._capacity)

    @property
    def _unreserved(self) -> list[Team]:
        return [team for team in self.teams.values() if team.reserved is None]

    def request_team(self) -> Team | None:
        """Return a new team for Ray to reserve and start, if the sweep can use one and may ask for it."""
        size = self._full_size
        if self._capacity.can_grow:
            is_full = len(self._unreserved) >= MOST_REQUESTS
        else:
            is_full = sum(team.size.cpus for team in self.teams.values()) >= max(self._capacity.cpus, 1)
        if is_full or len(self.teams) >= self._dispatcher.count_useful_teams():
            return None
        if time.monotonic() < self._handover_ends:
            return None
        if not may_grow(self._usage.held, size.cpus, self._usage.claimants):
            return None
        if self._spare_cpus:
            size, self._spare_cpus = TeamSize(self._spare_cpus, size.memory), None
        elif self._capacity.can_grow and self._room < size.cpus:
            # A placeholder would compete with a team that still waits for its place.
            if not all(team.is_placeholder for team in self._unreserved):
                return None
            _request_cpus(self._add_team(size, is_placeholder=True).name, size.cpus)
            return self.request_team()  # This asks for the other placeholders too.
        self._room -= size.cpus
        return self._add_team(size)

    def _add_team(self, size: TeamSize, is_placeholder: bool = False) -> Team:
        self._requests += 1
        team = Team(f"{self.name}-{self._requests}", size, time.monotonic(), is_placeholder)
        self.teams[team.name] = team
        return team

    def receive(self, name: str, report: Report, send: Callable[[Assignment], None]) -> None:
        """Take in what a free team reports, and send it its next trial or let it go."""
        team = self.teams[name]
        if report.attempt:
            self._settle(team, report.attempt)
        if report.is_lasting:
            self._dispatcher.halt(UserError(report.fault))
        if report.fault or (report.attempt and report.attempt.ending == "died"):
            self.lose(name, report.fault)
            return
        if not team.places:
            self._failed_starts = 0
        team.places, team.reserved = report.places, team.reserved or time.monotonic()
        if self._should_hand_over(team, has_worked=report.attempt is not None):
            self._surplus = max(self._surplus - 1, 0)
            self._handover_ends = time.monotonic() + _HANDOVER_SECONDS
            for other in [*self._unreserved, team]:
                self._dismiss(other)
        elif pending := self._dispatcher.take():
            team.trial = pending
            team.watch = None if pending.is_final else LimitWatch(self._search, team.places)
            send(pending.assignment)
        elif sum(bool(other.places) for other in self.teams.values()) > self._dispatcher.count_useful_teams():
            self._dismiss(team)

    def lose(self, name: str, cause: str) -> None:
        """Drop a team of which a process or a node has died."""
        team = self.teams[name]
        self._dismiss(team)
        if team.trial:
            self._settle(team, Attempt("died", cause=cause))
        elif not team.places and team.requested > self._last_failed_start:
            # Teams that were asked for together count once, since one dying node can take them all.
            self._last_failed_start = time.monotonic()
            self._failed_starts += 1
            if self._failed_starts == MAX_ATTEMPTS:
                self._dispatcher.halt(
                    UserError(f"The actors did not start, {MAX_ATTEMPTS} times over. {cause}")
                )

    def tend(self) -> None:
        """Enforce the trials' limits and follow the cluster. Call it several times a second."""
        for team in list(self.teams.values()):
            if team.watch and (breach := team.watch.find_breach()):
                self._dismiss(team)
                self._settle(team, Attempt("over_limit", cause=breach))
        now = time.monotonic()
        if now - self._looked >= _SECONDS_BETWEEN_LOOKS and now >= self._handover_ends:
            self._look(now)
            self._swap_placeholders(now)
            self._review_requests(now)
            self._check_wait()

    def close(self) -> None:
        for team in list(self.teams.values()):
            self._dismiss(team)

    def _look(self, now: float) -> None:
        before, self._capacity = self._capacity, read_capacity()
        self._usage = usage = self._reader.read(self._capacity)
        self._looked = now
        if (before.cpus, before.free_cpus) != (self._capacity.cpus, self._capacity.free_cpus):
            self._steady_since = now
        if before.cpus != self._capacity.cpus:
            note(f"Ray now has {self._capacity.cpus} CPU(s)")
        self._surplus = count_surplus(
            usage.held, self._full_size.cpus, self._capacity.free_cpus, usage.claimants
        )
        for team in list(self.teams.values()):
            if team.name in usage.reserved and not team.is_placeholder:
                team.reserved = team.reserved or now
            if team.reserved and not team.places and now - team.reserved > _START_SECONDS:
                self.lose(team.name, f"They gave no answer for {_START_SECONDS} s.")

    def _swap_placeholders(self, now: float) -> None:
        """Free the CPUs of granted placeholders for teams, and withdraw a team that came too late."""
        free = self._capacity.free_cpus
        placeholders = [team for team in self.teams.values() if team.is_placeholder]
        granted = [team for team in placeholders if team.name in self._usage.reserved]
        if granted:
            # Those that still wait go first, or they would take the CPUs.
            for team in sorted(placeholders, key=granted.__contains__):
                self._dismiss(team)
        waiting = [team for team in self._unreserved if not team.is_placeholder]
        for team in list(waiting):
            if self._capacity.can_grow and free < team.size.cpus and now - team.requested > _GRANT_SECONDS:
                self._dismiss(team)
                waiting.remove(team)
        self._room = free + sum(team.size.cpus for team in granted) - sum(team.size.cpus for team in waiting)

    def _review_requests(self, now: float) -> None:
        """Withdraw the requests that are no longer wanted, and trade one that cannot be met for a smaller."""
        full = self._full_size
        must_hold_back = not may_grow(self._usage.held, full.cpus, self._usage.claimants)
        for team in reversed(self._unreserved):
            is_extra = len(self.teams) > self._dispatcher.count_useful_teams()
            if must_hold_back or is_extra or team.size.cpus > full.cpus:
                self._dismiss(team)
        waiting, free = self._unreserved, int(self._capacity.free_cpus)
        if not waiting or not self._has_idle_cpus(now) or free >= waiting[-1].size.cpus:
            return
        # A team with under half of its CPUs is so slow that it is only better than none.
        if len(waiting) == len(self.teams) or 2 * free >= full.cpus:
            self._dismiss(waiting[-1])
            self._spare_cpus, self._steady_since = free, now

    def _has_idle_cpus(self, now: float) -> bool:
        """Whether CPUs have been free for so long that nobody seems about to take or add to them."""
        seconds = _IDLE_CPU_SECONDS_WITH_AUTOSCALER if self._capacity.can_grow else _IDLE_CPU_SECONDS
        return self._capacity.free_cpus >= 1 and now - self._steady_since >= seconds

    def _check_wait(self) -> None:
        if len(self._unreserved) < len(self.teams):
            self._wait = None
            return
        self._wait = self._wait or RoomWait(self._search)
        # Another sweep's CPUs are worth waiting for only if the cluster could hold the team at all.
        size, capacity = self._full_size, self._capacity
        could_fit = size.memory <= capacity.memory
        try:
            self._wait.check(
                size, capacity, behind_a_sweep=could_fit and self._usage.held_by_other_sweeps > 0
            )
        except UserError as error:
            self._dispatcher.halt(error)

    def _should_hand_over(self, team: Team, has_worked: bool) -> bool:
        """Whether a free team's CPUs should go to someone else, or to a team of the full size."""
        if self._surplus:
            return True
        now = time.monotonic()
        if not has_worked or now < self._handover_ends or self._dispatcher.count_useful_teams() == 0:
            return False
        if owes_a_turn(self._usage.claimants) and now - (team.reserved or now) > _TURN_SECONDS:
            return True
        full_cpus = self._full_size.cpus
        could_be_full = team.size.cpus < full_cpus <= team.size.cpus + self._capacity.free_cpus
        return could_be_full and self._has_idle_cpus(now)

    def _settle(self, team: Team, attempt: Attempt) -> None:
        pending, team.trial, team.watch = team.trial, None, None
        if pending:
            shards = team.places[1:][: pending.assignment.settings["shards"]]
            self._dispatcher.settle(pending, attempt, nodes=len({place.node for place in shards}))

    def _dismiss(self, team: Team) -> None:
        del self.teams[team.name]
        _remove_group(team.name)


def _request_cpus(name: str, cpus: int) -> None:
    ray.util.placement_group([{"CPU": 1}] * cpus, name=name)


def _remove_group(name: str) -> None:
    """Removing a placement group ends its processes at once, even those that hang."""
    with suppress(ValueError):  # Tune has not made the group yet, or has removed it already.
        ray.util.remove_placement_group(ray.util.get_placement_group(name))
