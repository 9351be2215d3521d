"""Handing out trials and settling how each ended: on record, to be done again, or the end of the sweep."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from orchestrator.common.console import clean, note, warn
from orchestrator.common.process import Interrupted
from orchestrator.data.prepare import Datasets
from orchestrator.execution.final_evaluation import FinalEvaluation, FinalJob
from orchestrator.execution.search import Proposal, Proposer
from orchestrator.spec.plan import Plan, Range
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.records import SweepRecord, TrialRecord
from workers.actors import Assignment, Attempt
from workers.errors import UserError
from workers.tasks.evaluation import find_objective
from workers.tasks.interface import Task

MAX_ATTEMPTS = 3
MOST_AT_ONCE = 500  # A trial's record lists those under way, and must fit in one MLflow tag.
_LONGEST_CAUSE = 1000


@dataclass(frozen=True)
class PendingTrial:
    proposal: Proposal
    assignment: Assignment
    started: float = 0
    attempts: int = 1
    final: FinalJob | None = None  # This is set for a winner's second evaluation.

    @property
    def is_final(self) -> bool:
        return self.final is not None


class Dispatcher:
    def __init__(
        self,
        sweep: SweepRecord,
        journal: Journal,
        datasets: Datasets,
        finale: FinalEvaluation,
        on_record: Callable[[TrialRecord], None],
        on_finale: Callable[[], None],
    ) -> None:
        self._sweep = sweep
        self._plan, self._planned = sweep.plan, sweep.planned
        self._journal, self._datasets, self._finale = journal, datasets, finale
        self._on_record, self._on_finale = on_record, on_finale
        self._stops_early = _stops_early(sweep.plan, datasets.task)
        can_stop = self._stops_early and _makes_several_passes(sweep.plan, datasets.task)
        self._proposer = Proposer(sweep, journal, can_stop)
        self._waiting: deque[PendingTrial] = deque()
        self._unsettled = 0  # The trials that are running, or waiting to run.
        self._deadline: float | None = None
        self._has_begun_finale = False
        self.halted: BaseException | None = None
        self._begin_finale_if_due()

    def halt(self, reason: BaseException) -> None:
        self.halted = self.halted or reason

    def interrupt(self, signal_number: int) -> None:
        """Stop at the next safe moment, or at once if asked twice."""
        if self.halted:
            raise Interrupted(signal_number)
        self.halt(Interrupted(signal_number))

    def is_done(self) -> bool:
        self._begin_finale_if_due()
        return self.halted is not None or (self._has_begun_finale and not self._unsettled)

    def count_useful_teams(self) -> int:
        """How many trials could be under way at once, from now on."""
        left = 0 if self._is_out_of_time() else self._planned - len(self._journal.trials)
        most = min(self._plan.search.fixed_concurrency or self._planned, self._proposer.most_at_once)
        return min(max(left, self._unsettled), most, MOST_AT_ONCE)

    def take(self) -> PendingTrial | None:
        """The next trial, if one can start now."""
        with self._halting_on_error():
            while not (self.halted or self._waiting or self._is_out_of_time()):
                if self._deadline is None:
                    self._deadline = time.monotonic() + 60 * (self._plan.search.max_minutes or math.inf)
                if (proposal := self._proposer.propose()) is None:
                    break
                self._queue(proposal)
        self._begin_finale_if_due()
        if self.halted or not self._waiting:
            return None
        return replace(self._waiting.popleft(), started=time.time())

    def settle(self, pending: PendingTrial, attempt: Attempt, nodes: int = 0) -> None:
        """`nodes` is how many nodes held its shards."""
        number = pending.proposal.number
        if attempt.ending == "died" and self.halted:
            return
        if attempt.ending == "died" and pending.attempts < MAX_ATTEMPTS:
            warn(f"Trial {number} lost a process or a node, and starts again.")
            self._waiting.append(replace(pending, attempts=pending.attempts + 1))
            return
        if attempt.ending == "unavailable":
            self.halt(UserError(f"Trial {number} could not go on: {attempt.cause.rstrip('.')}."))
            return
        self._unsettled -= 1
        with self._halting_on_error():
            if pending.final:
                self._settle_finale(pending.final, attempt)
                return
            trial = _record(pending, attempt, nodes)
            outcome = attempt.outcome if trial.status == "finished" else None
            self._journal.add(trial, outcome, clean(attempt.details))
            self._on_record(trial)

    @contextmanager
    def _halting_on_error(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            self.halt(error)

    def _is_out_of_time(self) -> bool:
        """The time budget counts from the first trial's start."""
        return self._deadline is not None and time.monotonic() >= self._deadline

    def _queue(self, proposal: Proposal) -> None:
        task, values = self._datasets.task, self._plan.defaults | proposal.params
        self._unsettled += 1
        try:
            settings = build_settings(task, values)
            data_key = self._datasets.prepare(settings).key
        except UserError as error:  # The values are valid one by one, but not together.
            failed = PendingTrial(proposal, Assignment(values, ""), time.time())
            self.settle(failed, Attempt("failed", cause=str(error)))
            return
        cutoffs = proposal.cutoffs if self._stops_early and task.passes(settings) > 1 else None
        quick = task.has_quick_trials and bool(self._plan.space)
        # A searched configuration's scores are seldom pooled, so only those of the first are kept at once.
        fold = self._sweep.describe_fold(proposal.fold, keeps_scores=not (quick or proposal.configuration))
        objective = self._plan.search.objective
        assignment = Assignment(settings.to_record(), data_key, cutoffs, objective, quick=quick, fold=fold)
        self._waiting.append(PendingTrial(proposal, assignment))

    def _begin_finale_if_due(self) -> None:
        if self._has_begun_finale or self.halted or self.count_useful_teams():
            return
        self._has_begun_finale = True
        self._on_finale()
        with self._halting_on_error():
            for job in self._finale.list_due():
                self._queue_final(job)

    def _queue_final(self, job: FinalJob) -> None:
        winner = job.trial
        where = f" of fold {job.fold.number}" if job.fold and job.fold.number else ""
        note(f"Scoring the best trial{where}, {winner.number}, {job.describe()}")
        settings = build_settings(self._datasets.task, winner.settings)
        assignment = Assignment(
            settings.to_record(),
            self._datasets.prepare(settings).key,
            objective=self._plan.search.objective,
            test_key=job.test_key,
            ablations=job.ablations,
            fold=job.fold,
        )
        proposal = Proposal(winner.number, winner.cell, winner.configuration, winner.params, {}, None)
        self._waiting.append(PendingTrial(proposal, assignment, final=job))
        self._unsettled += 1

    def _settle_finale(self, job: FinalJob, attempt: Attempt) -> None:
        if attempt.outcome:
            self._finale.record(job, attempt.outcome)
        else:
            cause = attempt.cause.partition("\n")[0]
            warn(
                f"Trial {job.trial.number} could not be scored {job.describe()}, "
                f"and keeps its first result. {cause}"
            )


def _stops_early(plan: Plan, task: Task[Any]) -> bool:
    """Between passes a task reports its own objective, which says nothing about another."""
    objective = find_objective(task, plan.search.objective)
    is_own_objective = objective is None or objective.description == task.objective
    return plan.search.early_stopping and bool(plan.space) and is_own_objective


def _makes_several_passes(plan: Plan, task: Task[Any]) -> bool:
    """Whether some trial does, judging by each cell with the ends of each dimension."""
    variations: list[dict[str, Any]] = [{}]
    for name, dimension in plan.space.items():
        values = [dimension.low, dimension.high] if isinstance(dimension, Range) else dimension
        variations += [{name: value} for value in values]
    for cell in plan.cells:
        for variation in variations:
            with suppress(UserError):
                if task.passes(build_settings(task, plan.defaults | cell | variation)) > 1:
                    return True
    return False


def _record(pending: PendingTrial, attempt: Attempt, nodes: int) -> TrialRecord:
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
        fold=pending.proposal.fold,
        params=pending.proposal.params,
        settings=pending.assignment.settings,
        status="finished" if outcome else "stopped" if attempt.ending == "stopped" else "failed",
        cause=clean(cause)[:_LONGEST_CAUSE],
        objective=outcome.objective if outcome else None,
        minimise=outcome.minimise if outcome else False,
        held_out=outcome.headline.value if outcome else None,
        curve=attempt.curve,
        data_key=pending.assignment.data_key,
        started=pending.started,
        ended=time.time(),
        attempts=pending.attempts,
        nodes=nodes,
        under_way=pending.proposal.under_way,
    )
