"""The cells that test_notebook.py types into a Jupyter kernel. Each begins at a line `# %%`."""

# %% The parts exist only in the kernel, and the user has imported Ray already.
import time
from pathlib import Path

import numpy as np
import ray

import ecgswarm
from ecgswarm.tasks import Headline, Outcome, Prepared, Settings, Task, prepare_dataset

GATE = Path("gate").absolute()


class LevelSettings(Settings):
    gain: int = 1


class LevelShard:
    def __init__(self, data):
        self.levels = [float(arrays["level"][0]) for arrays in data.read(range(len(data.entries)))]

    def measure(self, gain):
        return gain * max(self.levels)


def measure_level(recording):
    return Prepared(0, {"level": recording.signal.mean(axis=1)}, {})


class Level(Task):
    objective, preparation, settings = "the highest level", (), LevelSettings

    def prepare(self, settings, source, store, progress=None):
        return prepare_dataset(source, store, {"level": 1}, measure_level, settings.strict, progress)

    def check(self, settings, data):
        pass

    def evaluate(self, settings, data, trial):
        while settings.gain == 20 and not GATE.with_suffix(".open").exists():
            GATE.touch()
            time.sleep(0.1)
        trial.shards.start(LevelShard, [(data,)])
        (level,) = trial.shards.call("measure", settings.gain)
        about = {"metric": "<b>level</b>", "held_out": "nobody", "protocol": "all", "baselines": {"flat": 0}}
        return Outcome(
            objective=level, metrics={"level": level}, headline=Headline(value=level, chance=0, **about)
        )


def plan(*gains):
    return {"task": "level", "defaults": {"shards": 1}, "grid": {"gain": gains}, "search": {"concurrency": 1}}


ecgswarm.register_task("level", Level())
data = [ecgswarm.Recording(np.full(500, level), fs=500, subject=level) for level in (1, 2)]

# %% A sweep shows itself.
first = ecgswarm.sweep(plan(1, 3, 2), data=data)
first  # noqa: B018

# %% Its results.
assert first.trials[["trial", "gain", "objective", "best"]].values.tolist() == [
    [1, 1, 2, False],
    [2, 3, 6, True],
    [3, 2, 4, False],
]
assert (first.best.params, first.best.metrics["level"]) == ({"gain": 3}, 6)
assert first.best.verdict["conclusion"] == "unclear"
assert first.rerun()["exact"]
assert first.trial(3).rerun()["level"] == 4
assert ecgswarm.compare(first, f"{first.name}:1")["difference"] == 4
assert ecgswarm.sweep(plan(1, 3, 2), data=data).trials.equals(first.trials)
assert not ray.is_initialized()

# %% This one is interrupted in its second trial.
ecgswarm.sweep(plan(10, 20), data=data, name="second")

# %% The first trial is kept, and Ray is gone.
second = ecgswarm.results("second")
assert (second.status, second.trials["objective"].tolist()) == ("incomplete", [20])
assert not ray.is_initialized()
