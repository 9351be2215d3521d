"""A plug-in task as a user wrote it for the release. It stands for their code, so it is never updated.

It measures each recording's amplitude. Its metrics repeat all that it was told of each recording, so they
also show whether a store gave the recordings back whole.
"""

import numpy as np
from pydantic import Field

from workers.ecg.recording import Recording, Source
from workers.errors import NotEnoughData
from workers.store.interface import Store
from workers.tasks.dataset import Dataset, Prepared, Progress, prepare_dataset
from workers.tasks.interface import Settings, Task, Trial
from workers.tasks.outcome import Confusion, Headline, Lines, Outcome


class AmplitudeSettings(Settings):
    gain: float = Field(1.0, gt=0, description="What the amplitudes are multiplied by.")


class AmplitudeShard:
    def __init__(self, data: Dataset, positions: list[int]):
        self.signals = [arrays["signal"] for arrays in data.read(positions, ["signal"])]

    def count(self):
        return len(self.signals)

    def measure(self, gain):
        return [gain * float(np.abs(signal).mean()) for signal in self.signals]


def convert(recording: Recording) -> Prepared:
    labels = recording.labels
    meta = {
        "fs": recording.fs,
        "leads": list(recording.leads),
        "length": recording.seconds,
        "symbols": labels and "".join(labels.symbols),
        "samples": labels and labels.samples.tolist(),
    }
    return Prepared(0, {"signal": recording.signal[:, ::50].copy()}, meta)


class AmplitudeTask(Task[AmplitudeSettings]):
    name = "amplitude"
    objective = "mean amplitude"
    preparation = ("strict",)
    settings = AmplitudeSettings

    def prepare(self, settings, source: Source, store: Store, progress: Progress | None = None):
        return prepare_dataset(source, store, {"amplitude": 1}, convert, settings.strict, progress)

    def check(self, settings, data: Dataset):
        if not data.entries:
            raise NotEnoughData("There is no recording to measure.")

    def evaluate(self, settings, data: Dataset, trial: Trial):
        parts = np.array_split(np.arange(len(data.entries)), settings.shards)
        trial.shards.start(AmplitudeShard, [(data, part.tolist()) for part in parts])
        by_shard = trial.shards.scatter("measure", [(settings.gain,)] * settings.shards)
        amplitudes = [amplitude for shard in by_shard for amplitude in shard]
        mean = float(np.mean(amplitudes))
        recordings = [
            {"name": entry.name, "subject": entry.subject, "amplitude": amplitude} | entry.meta
            for entry, amplitude in zip(data.entries, amplitudes, strict=True)
        ]
        counts = trial.shards.call("count")
        line = (list(range(len(amplitudes))), amplitudes)
        return Outcome(
            objective=mean,
            metrics={"mean": mean, "by_shard": counts, "recordings": recordings, "data": data.describe()},
            headline=Headline(
                metric="amplitude",
                held_out="no subject",
                protocol="all",
                value=mean,
                chance=0.0,
                baselines={"flat": 0.0},
            ),
            figures=[
                Lines(name="amplitudes", title="Amplitudes", x_label="x", y_label="mV", lines={"all": line}),
                Confusion(title="Recordings", labels=["read"], counts=[[sum(counts)]]),
            ],
        )


TASK = AmplitudeTask()
