"""Plug-ins as a user wrote them for commit dcb158c. They stand for their code, so they are never updated."""

import numpy as np
from sklearn.neighbors import KNeighborsClassifier

import ecgswarm
from ecgswarm.tasks import (
    Headline,
    Outcome,
    PerSubject,
    Prepared,
    Settings,
    Task,
    count_auroc,
    load_task,
    prepare_dataset,
)


def slopes(beats, lag=4, gain=5.0):
    return np.clip(gain * (beats[:, 0, lag:] - beats[:, 0, :-lag]), -1, 1)[:, ::4]


def measure_beats(recording):
    labels = recording.labels
    heights = np.abs(recording.signal[0, labels.samples])
    return Prepared(0, {"heights": heights, "ectopic": labels.symbols != "N"}, {})


class Louder(Task):
    name = "louder"
    objective = "nothing"
    preparation = ()
    settings = Settings

    def prepare(self, settings, source, store, progress=None):
        return prepare_dataset(source, store, {"louder": 1}, measure_beats, settings.strict, progress)

    def check(self, settings, data):
        pass

    def evaluate(self, settings, data, trial):
        parts = list(data.read(range(len(data.entries))))
        heights, ectopic = (np.concatenate([part[name] for part in parts]) for name in parts[0])
        owners = np.repeat(np.arange(len(parts)), [len(part["heights"]) for part in parts])
        ours, theirs = (count_auroc(sign * heights, ectopic, owners, len(parts)) for sign in (1, -1))
        value = ours[:, 2:].sum() / ours[:, 0].sum() / ours[:, 1].sum()
        headline = Headline(
            metric="AUROC", held_out="all", protocol="all", value=value, chance=0.5, baselines={"softer": 0.0}
        )
        names = [entry.subject for entry in data.entries]
        per_subject = PerSubject.of("auroc", names, ours, {"softer": theirs})
        return Outcome(objective=0.0, metrics={"auroc": value}, headline=headline, per_subject=per_subject)


class Unpooled(type(load_task("classify"))):
    def evaluate(self, settings, data, trial):
        assert settings.use_pooler
        return super().evaluate(settings.model_copy(update={"use_pooler": False}), data, trial)


ecgswarm.register_baseline("knn", KNeighborsClassifier(3))
ecgswarm.register_encoder("slopes", slopes)
ecgswarm.register_task("louder", Louder())
ecgswarm.register_task("unpooled", Unpooled())
