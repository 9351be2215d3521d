"""Handing out trials and settling how each ended: on record, to be done again, or the end of the sweep."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from orchestrator.common.console import clean, warn
from orchestrator.common.process import Interrupted
from orchestrator.data.prepare import Datasets
from orchestrator.execution.search import Proposal, Proposer
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.records import SweepRecord, TrialRecord
from workers.actors import Assignment, Attempt
from workers.errors import UserError

MAX_ATTEMPTS = 3
_LONGEST_CAUSE = 1000


@dataclass(frozen=True)
class PendingTrial:
    proposal: Proposal
    assignment: Assignment
    started: float
    attempts: int = 1


class Dispatcher:
    def __init__(
        self,
        sweep: SweepRecord,
        journal: Journal,
        datasets: Datasets,
        on_record: Callable[[TrialRecord], None],
    ) -> None:
        self._plan, self._journal, self._datasets, self._on_record = sweep.plan, journal, datasets, on_record
        self._proposer = Proposer(sweep, journal.trials)
        self._waiting: deque[PendingTrial] = deque()
        self._deadline: float | None = None
        self.halted: BaseException | None = None

    def halt(self, reason: BaseException) -> None:
        self.halted = self.halted or reason

    def interrupt(self, signal_number: int) -> None:
        """Stop at the next safe moment, or at once if asked twice."""
        if self.halted:
            raise Interrupted(signal_number)
        self.halt(Interrupted(signal_number))

    def has_work(self) -> bool:
        """Whether a trial can start now. If so, it is the next that `take` returns."""
        if pending := self.take():
            self._waiting.appendleft(pending)
        return pending is not None

    def take(self) -> PendingTrial | None:
        """The next trial, if one can start now."""
        if self._waiting and not self.halted:
            return replace(self._waiting.popleft(), started=time.time())
        while not self.halted and self._within_budget() and (proposal := self._proposer.propose()):
            values = self._plan.defaults | proposal.params
            try:
                return PendingTrial(proposal, self._assign(proposal), time.time())
            except UserError as error:  # values that are valid one by one, but not together
                self.settle(
                    PendingTrial(proposal, Assignment(values, ""), time.time()),
                    Attempt("failed", cause=str(error)),
                )
        return None

    def settle(self, pending: PendingTrial, attempt: Attempt) -> None:
        number = pending.proposal.number
        if attempt.ending in ("died", "not_started") and self.halted:
            return
        if attempt.ending in ("died", "not_started") and pending.attempts < MAX_ATTEMPTS:
            warn(f"Trial {number} lost a process or a node, and starts again.")
            self._waiting.append(replace(pending, attempts=pending.attempts + 1))
        elif attempt.ending == "not_started":
            self.halt(UserError(f"The actors did not start, {MAX_ATTEMPTS} times over. {attempt.cause}"))
        elif attempt.ending == "unavailable":
            self.halt(UserError(f"Trial {number} could not go on: {attempt.cause.rstrip('.')}."))
        else:
            trial = _record(pending, attempt)
            try:
                outcome = attempt.outcome if trial.status == "finished" else None
                self._journal.add(trial, outcome, clean(attempt.details))
            except UserError as error:
                self.halt(error)
            else:
                self._on_record(trial)

    def _within_budget(self) -> bool:
        if self._deadline is None:
            self._deadline = time.monotonic() + 60 * (self._plan.search.max_minutes or math.inf)
            return True
        return time.monotonic() < self._deadline

    def _assign(self, proposal: Proposal) -> Assignment:
        task, search = self._datasets.task, self._plan.search
        settings = build_settings(task, self._plan.defaults | proposal.params)
        may_stop = search.early_stopping and self._plan.space and task.passes(settings) > 1
        return Assignment(
            settings.model_dump(mode="json"),
            self._datasets.prepare(settings).key,
            proposal.bars if may_stop else None,
            search.trial_max_minutes and search.trial_max_minutes * 60,
            search.trial_max_gib and search.trial_max_gib * 2**30,
        )


def _record(pending: PendingTrial, attempt: Attempt) -> TrialRecord:
    outcome, cause = attempt.outcome, attempt.cause
    if outcome and not math.isfinite(outcome.objective):
        cause = f"Its objective is {outcome.objective}."
        outcome = None
    elif attempt.ending == "died":
        cause = f"A process died under it {MAX_ATTEMPTS} times, perhaps for lack of memory. {cause}"
    return TrialRecord(
        number=pending.proposal.number,
        cell=pending.proposal.cell,
        configuration=pending.proposal.configuration,
        params=pending.proposal.params,
        settings=pending.assignment.settings,
        status="finished" if outcome else "stopped" if attempt.ending == "stopped" else "failed",
        cause=clean(cause)[:_LONGEST_CAUSE],
        objective=outcome.objective if outcome else None,
        held_out=outcome.headline.value if outcome else None,
        curve=attempt.curve,
        data_key=pending.assignment.data_key,
        started=pending.started,
        ended=time.time(),
        attempts=pending.attempts,
        nodes=attempt.nodes,
    )
