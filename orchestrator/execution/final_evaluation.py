"""A sweep's last step: evaluating its winner once more, in full, on the test data and with its ablations.

The fuller outcome takes the place of the winner's own in the journal. No other trial sees the test data.
A cross-validated sweep has a winner in each fold, and then pools them.
"""

import json
from dataclasses import dataclass

from orchestrator.common.console import warn
from orchestrator.data.prepare import Datasets, announce_data
from orchestrator.data.second_data import prepare_test_data
from orchestrator.execution.fold_winners import FoldWinners
from orchestrator.spec.plan import Values
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.records import SweepRecord, TrialRecord, rank
from workers.errors import UserError
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Fold
from workers.tasks.outcome import Outcome


@dataclass(frozen=True)
class FinalJob:
    trial: TrialRecord
    fold: Fold | None = None
    test_key: str = ""
    ablations: bool = False

    def describe(self) -> str:
        parts = {"on the test data": self.test_key, "with its ablations": self.ablations}
        return " and ".join(part for part, is_asked_for in parts.items() if is_asked_for) or "in full"


class FinalEvaluation:
    def __init__(
        self, sweep: SweepRecord, journal: Journal, datasets: Datasets, test_data_here: str | None = None
    ) -> None:
        self._sweep, self._journal, self._datasets = sweep, journal, datasets
        self._test_data = sweep.plan.test_data and (test_data_here or sweep.plan.test_data)
        self._prepared: dict[str, Dataset] = {}
        self._tested: Outcome | None = None  # Of a model that has learned from the subjects of every fold.

    def check_test_data(self) -> None:
        """Prepare the test data before any trial, so that a mistake in it costs no time."""
        plan = self._sweep.plan
        if test := self._prepare_test(plan.defaults | plan.cells[self._sweep.cells[0]] | plan.repeats[0]):
            announce_data([test.info])

    def list_due(self) -> list[FinalJob]:
        """The evaluations that the present winners lack."""
        if self._sweep.plan.cross_validate:
            return self._list_due_of_folds()
        ranking = rank(self._journal.trials.values())
        if not ranking:
            return []
        winner = ranking[0].first
        outcome, test = self._read_outcome(winner), self._prepare_test(winner.settings)
        job = FinalJob(winner, None, test.key if test else "", self._sweep.plan.ablations)
        return (
            [job]
            if outcome.quick or self._lacks_ablations(outcome) or job.test_key != winner.test_key
            else []
        )

    def record(self, job: FinalJob, outcome: Outcome) -> None:
        if job.fold and job.fold.number is None:
            self._tested = outcome.test
            return
        changes = {"test_key": job.test_key, "held_out": outcome.headline.value}
        self._journal.add(job.trial.model_copy(update=changes), outcome)

    def pool_folds(self) -> None:
        """Write the outcome over all subjects into the journal, if the sweep is cross-validated."""
        if not self._sweep.plan.cross_validate:
            return
        winners = self._find_fold_winners()
        if not (winners.overall and all(map(winners.is_whole, winners.overall))):
            warn("Not every fold has a result yet, so there is no verdict over all subjects.")
            return
        pooled = winners.pool()
        if test := self._tested or self._recall_test(winners.saved):
            pooled.add_test(test)
        self._journal.write_pooled(pooled)

    def _list_due_of_folds(self) -> list[FinalJob]:
        winners, jobs = self._find_fold_winners(), []
        for trial in (winner for of_cell in winners.by_cell.values() for winner in of_cell):
            leads = trial in winners.overall
            if not winners.is_whole(trial) or (leads and self._lacks_ablations(self._read_outcome(trial))):
                ablations = leads and self._sweep.plan.ablations
                jobs.append(FinalJob(trial, self._sweep.describe_fold(trial.fold), ablations=ablations))
        if winners.overall and (test := self._prepare_test(winners.saved.settings)):
            everyone = FinalJob(winners.saved, self._sweep.describe_fold(None), test.key)
            jobs += [] if self._recall_test(winners.saved) else [everyone]
        return jobs

    def _recall_test(self, saved: TrialRecord) -> Outcome | None:
        """Return what an earlier run of this sweep found for this very trial and test data."""
        earlier, test = self._journal.read_pooled(), self._prepare_test(saved.settings)
        if (
            not (test and earlier and earlier.test)
            or earlier.metrics["selection"]["saved_trial"] != saved.number
        ):
            return None
        return earlier.test if earlier.test.fingerprint == test.info["fingerprint"] else None

    def _find_fold_winners(self) -> FoldWinners:
        def open_data(trial: TrialRecord) -> Dataset:
            return self._datasets.prepare(build_settings(self._datasets.task, trial.settings))

        return FoldWinners(self._sweep, list(self._journal.trials.values()), self._read_outcome, open_data)

    def _read_outcome(self, trial: TrialRecord) -> Outcome:
        outcome = self._journal.read_findings(trial.number)[0]
        if outcome is None:
            raise UserError(
                f"The journal in {self._journal.folder} lacks the result of trial {trial.number}."
            )
        return outcome

    def _lacks_ablations(self, outcome: Outcome) -> bool:
        return self._sweep.plan.ablations and outcome.ablations is None

    def _prepare_test(self, values: Values) -> Dataset | None:
        if not self._test_data:
            return None
        # The settings are read back as a recorded trial's are, since a key tells a default of 1 from 1.0.
        recorded = build_settings(self._datasets.task, values).model_dump(mode="json")
        name = json.dumps(recorded)
        if name not in self._prepared:
            settings = build_settings(self._datasets.task, recorded)
            self._prepared[name] = prepare_test_data(self._datasets, self._test_data, settings)
        return self._prepared[name]
