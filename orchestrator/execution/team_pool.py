"""A sweep's teams of actors, each idle or busy with one trial."""

from functools import partial

from orchestrator.execution.dispatch import PendingTrial
from orchestrator.tracking.records import SweepRecord
from workers.actors import Attempt, BroadcastStore, Team
from workers.store.interface import Store
from workers.store.local import LocalStore


class TeamPool:
    def __init__(self, sweep: SweepRecord, store: Store, count: int, remote: bool) -> None:
        """`remote`: the nodes may not see this machine's disk."""
        if remote and isinstance(store, LocalStore):
            store = BroadcastStore.copy_of(store, sweep.datasets)
        self._start = partial(Team, sweep.plan.task, store, sweep.settings["shards"])
        self._teams: list[Team | None] = [self._start(position) for position in range(count)]
        self.busy: dict[
            str, tuple[int, PendingTrial]
        ] = {}  # Tune's trial id -> the team's position, and its trial

    def __len__(self) -> int:
        return len(self._teams)

    def assign(self, trial_id: str, pending: PendingTrial) -> Team:
        position = min(set(range(len(self))) - {position for position, _ in self.busy.values()})
        team = self._teams[position] = self._teams[position] or self._start(position)
        team.grow(pending.assignment.settings["shards"])
        self.busy[trial_id] = (position, pending)
        return team

    def release(self, trial_id: str, attempt: Attempt) -> PendingTrial:
        position, pending = self.busy.pop(trial_id)
        if attempt.ending in ("over_limit", "died", "not_started") and (team := self._teams[position]):
            team.close()
            self._teams[position] = None
        return pending

    def close(self) -> None:
        for team in filter(None, self._teams):
            team.close()
