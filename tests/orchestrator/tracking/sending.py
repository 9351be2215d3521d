"""Recording a made-up sweep in a real MLflow, without Ray."""

import time
import uuid

from orchestrator.tracking.journal import Journal
from orchestrator.tracking.records import TrialRecord
from orchestrator.tracking.sync import Recorder
from tests.orchestrator.report.invented import invent


def begin(tracking, name, *results, searched=("n",)):
    """Put a sweep whose trials had these results into a journal, and start sending it."""
    trials = [(dict.fromkeys(searched, n), result) for n, result in enumerate(results or [0.5])]
    made_up = invent(*trials, name=name, task="identify", space={setting: [0, 1] for setting in searched})
    sweep = made_up.sweep.model_copy(update={"id": uuid.uuid4().hex, "started": time.time()})
    journal = Journal(tracking.home, name)
    for trial in made_up.trials:
        journal.add(TrialRecord.model_validate(trial.model_dump()), made_up.outcome(trial))
    return Recorder(tracking, sweep, journal)
