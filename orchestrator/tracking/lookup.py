"""Finding the trial that a user names."""

from orchestrator.tracking.client import Tracking
from orchestrator.tracking.reader import RecordedSweep, TrialResult, load_results
from workers.errors import UserError


def find_trial(tracking: Tracking, reference: str) -> tuple[RecordedSweep, TrialResult]:
    """A sweep's name or run id stands for its winner, NAME:7 for its trial 7, and a trial's run id for it."""
    name, _, number = reference.partition(":")
    results = load_results(tracking, name)
    for trial in results.trials:
        if str(trial.number) == number.lstrip("0") or (not number and trial.run_id == name):
            return results, trial
    if number:
        raise UserError(f"The sweep '{name}' has no trial {number}; {len(results.trials)} trials have ended.")
    return results, results.best
