"""A sweep's last step: evaluating its winner once more, on the test data and with its ablations.

The fuller outcome takes the place of the winner's own in the journal. No other trial sees the test data.
"""

import json

from orchestrator.data.prepare import Datasets, announce_data
from orchestrator.data.second_data import prepare_test_data
from orchestrator.spec.plan import Values
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.records import SweepRecord, TrialRecord, rank
from workers.tasks.dataset import Dataset
from workers.tasks.outcome import Outcome


class FinalEvaluation:
    def __init__(
        self, sweep: SweepRecord, journal: Journal, datasets: Datasets, test_data_here: str | None = None
    ) -> None:
        self._sweep, self._journal, self._datasets = sweep, journal, datasets
        self._test_data = sweep.plan.test_data and (test_data_here or sweep.plan.test_data)
        self._prepared: dict[str, Dataset] = {}

    @property
    def winner(self) -> TrialRecord | None:
        ranking = rank(self._journal.trials.values())
        return ranking[0].first if ranking else None

    def check_test_data(self) -> None:
        """Prepare the test data before any trial, so that a mistake in it costs no time."""
        plan = self._sweep.plan
        if test := self._prepare_test(plan.defaults | plan.cells[self._sweep.cells[0]] | plan.repeats[0]):
            announce_data([test.info])

    def is_due(self) -> bool:
        """Whether the present winner lacks something that the plan asks for."""
        if not (self._test_data or self._sweep.plan.ablations) or (winner := self.winner) is None:
            return False
        outcome = self._journal.read_findings(winner.number)[0]
        lacks_ablations = self._sweep.plan.ablations and (outcome is None or outcome.ablations is None)
        return lacks_ablations or self.find_test_key(winner) != winner.test_key

    def find_test_key(self, trial: TrialRecord) -> str:
        test = self._prepare_test(trial.settings)
        return test.key if test else ""

    def describe(self) -> str:
        parts = {"on the test data": self._test_data, "with its ablations": self._sweep.plan.ablations}
        return " and ".join(part for part, is_asked_for in parts.items() if is_asked_for)

    def record(self, number: int, outcome: Outcome, test_key: str) -> None:
        self._journal.add(self._journal.trials[number].model_copy(update={"test_key": test_key}), outcome)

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
