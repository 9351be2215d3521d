"""The progress line of a sweep."""

from collections.abc import Iterable
from contextlib import ExitStack

from orchestrator.common.console import progress_bar, warn
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.records import Ranked, SweepRecord, TrialRecord, rank


class TrialProgress:
    """Shows how many trials have ended, and the best objective of a configuration that has all its seeds."""

    def __init__(self, sweep: SweepRecord, journal: Journal) -> None:
        self._planned, self._seeds = sweep.planned, len(sweep.plan.repeats)
        self._trials = journal.trials
        self._best: list[Ranked[TrialRecord]] = []  # It holds at most one.
        self._exits = ExitStack()
        self._update = self._exits.enter_context(progress_bar("Trials"))
        self._show(self._trials.values())

    def add(self, trial: TrialRecord) -> None:
        if trial.status == "failed":
            warn(f"Trial {trial.number} failed: " + trial.cause.partition("\n")[0])
        first = trial.number - (trial.number - 1) % self._seeds
        self._show(self._trials[n] for n in range(first, first + self._seeds) if n in self._trials)

    def close(self) -> None:
        self._exits.close()

    def _show(self, trials: Iterable[TrialRecord]) -> None:
        whole = [group for group in rank(trials) if len(group.trials) == self._seeds]
        self._best = sorted([*self._best, *whole], key=lambda group: -group.merit)[:1]
        detail = f"best objective {self._best[0].objective:.3f}" if self._best else ""
        self._update(len(self._trials), self._planned, detail)
