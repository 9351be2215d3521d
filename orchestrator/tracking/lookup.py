"""Finding the sweep or the trial that a user names."""

from pathlib import Path

from orchestrator.tracking.bundle import names_bundle, open_bundle
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.reader import RecordedSweep, TrialResult, load_results
from workers.errors import UserError


def find_sweep(tracking: Tracking, name: str) -> RecordedSweep:
    """`name` is a sweep's, a run id, or the path of a bundle."""
    return open_bundle(Path(name), tracking.home) if names_bundle(name) else load_results(tracking, name)


def find_trial(tracking: Tracking, reference: str) -> tuple[RecordedSweep, TrialResult]:
    """A sweep's name or run id stands for its winner, NAME:7 for its trial 7, and a trial's run id for it."""
    name, _, number = (reference, "", "") if names_bundle(reference) else reference.partition(":")
    results = find_sweep(tracking, name)
    for trial in results.trials:
        if str(trial.number) == number.lstrip("0") or (not number and trial.run_id == name):
            return results, trial
    if number:
        raise UserError(f"The sweep '{name}' has no trial {number}; {len(results.trials)} trials have ended.")
    return results, results.best
