"""Small labelled data for the tests of classify and locate."""

from dataclasses import dataclass, replace
from uuid import uuid4

from orchestrator.common.process import use_one_thread
from workers.ecg.sources.synthetic import SyntheticSource
from workers.store.local import LocalStore
from workers.tasks.interface import Trial

COHORT = SyntheticSource(subjects=6, recordings=1, seconds=60, ectopic=0.15)
SMALL = {"shards": 2, "groups": 16, "columns": 256, "combiner_columns": 128, "scored_folds": 1}


@dataclass
class Listed:
    """A source of recordings that a test made."""

    recordings: list
    name = "listed"
    synthetic = True

    def fingerprint(self):
        return uuid4().hex

    def names(self):
        return [recording.name for recording in self.recordings]

    def load(self, index):
        return self.recordings[index]


def alter(change, source=COHORT):
    """Replace fields of each recording by those that `change(index, recording)` returns."""
    recordings = [source.load(index) for index in range(len(source.names()))]
    return Listed([replace(one, **change(index, one)) for index, one in enumerate(recordings)])


def run(task, folder, source=COHORT, save=None, **values):
    settings = task.settings(**values)
    data = task.prepare(settings, source, LocalStore(folder))
    task.check(settings, data)
    with use_one_thread():
        return task.evaluate(settings, data, Trial(save=save))


def numbers(outcome):
    return {key: value for key, value in outcome.metrics.items() if key not in ("seconds", "times")}
