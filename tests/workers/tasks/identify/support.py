"""A small synthetic cohort and a small model, which take a fraction of a second a trial."""

from dataclasses import dataclass, replace

import numpy as np
import wfdb

from workers.ecg.sources.open import open_source
from workers.store.local import LocalStore
from workers.tasks.identify.task import TASK
from workers.tasks.interface import Trial
from workers.tasks.outcome import TIME_KEYS

COHORT = "synthetic:subjects=16,recordings=2,seconds=15"
SMALL = {"columns": 512, "view_columns": 256, "view_groups": 32, "combiner_columns": 512, "shards": 2}


@dataclass
class ListSource:
    recordings: list
    name: str
    synthetic: bool = True

    def fingerprint(self):
        return self.name

    def names(self):
        return [recording.name for recording in self.recordings]

    def load(self, index):
        return self.recordings[index]


def load_cohort(data=COHORT):
    source = open_source(data)
    return [source.load(index) for index in range(len(source.names()))]


def shuffle_identities(recordings, seed):
    """Give every second recording to a random other subject's name."""
    firsts, seconds = recordings[0::2], recordings[1::2]
    order = np.random.default_rng(seed).permutation(len(seconds))
    pairs = [(one, replace(seconds[at], subject=one.subject)) for one, at in zip(firsts, order, strict=True)]
    return ListSource([recording for pair in pairs for recording in pair], f"shuffled {seed}")


def prepare(folder, settings, source=COHORT):
    source = open_source(str(source)) if not isinstance(source, ListSource) else source
    return TASK.prepare(settings, source, LocalStore(folder))


def evaluate(folder, source=COHORT, trial=None, base=SMALL, **changes):
    settings = TASK.settings(**base | changes)
    return TASK.evaluate(settings, prepare(folder, settings, source), trial or Trial())


def numbers(outcome):
    return {key: value for key, value in outcome.metrics.items() if key not in TIME_KEYS}


def write_record(folder, recording):
    name = "".join(letter if letter.isalnum() else "_" for letter in recording.name)
    leads = list(recording.leads)
    wfdb.wrsamp(
        name,
        recording.fs,
        ["mV"] * len(leads),
        leads,
        recording.signal.T.astype(float),
        fmt=["16"] * len(leads),
        write_dir=str(folder),
    )
    return folder / f"{name}.hea"
