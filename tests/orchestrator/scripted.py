"""A task that costs nothing and misbehaves on request. `support.environment` plugs it in."""

import json
import os
import random
import signal
import time
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from workers.errors import NotEnoughData, UserError
from workers.tasks.core.cache import CachedResult, compute_once
from workers.tasks.dataset import Prepared, prepare_dataset
from workers.tasks.interface import Objective, Settings, Task, Trial
from workers.tasks.outcome import Headline, Lines, Outcome


class ScriptedSettings(Settings):
    shards: int = Field(2, ge=1, le=1024)
    x: float = Field(0.5, ge=0, le=1, description="The objective peaks at 0.7.")
    y: float = Field(0.5, gt=0, le=1, description="The objective peaks at 0.2.")
    n: int = Field(1, ge=1, le=1000, description="Names the trial at the gate.")
    passes: int = Field(1, ge=1)
    subjects: int = Field(2, ge=1)
    gain: float = Field(1.0, gt=0, description="Changes the prepared data.")
    act: Literal["well", "raise", "nan", "hang", "hog", "crash", "off"] = "well"
    nap: float = Field(0, ge=0, description="Shards sleep for about this many seconds.")
    keeps: bool = Field(False, description="Whether it keeps a result in the store, as a baseline does.")
    gate: str | None = Field(
        None, description="A folder. Shards sign in there, and wait while `hold-N` exists."
    )

    @model_validator(mode="after")
    def _check(self):
        if self.n == 13 and self.passes > 1:
            raise ValueError("n cannot be 13 with several passes")
        return self


class ScriptedShard:
    def __init__(self, settings, data, index):
        self.settings, self.index = settings, index
        positions = range(index, len(data.entries), settings.shards)
        self.total = sum(float(arrays["head"].sum()) for arrays in data.read(positions))

    def work(self, weights):
        weights *= 1  # actors must hand over arrays that compiled code takes for ordinary ones
        if self.settings.gate:
            self._wait_at(Path(self.settings.gate))
        act = self.settings.act if self.index == 0 else "well"
        if act == "raise":
            raise ZeroDivisionError("as [bold]scripted[/bold], at mongodb://me:hunter2hunter@db/x")
        if act == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if act == "hog":
            self.ballast = np.ones(400 * 2**20, np.uint8)
        if act in ("hang", "hog"):
            time.sleep(600)
        if self.settings.nap:
            self._sleep()
        return self.total * weights.sum()

    def _sleep(self):
        """Trials take from 0.4 to 1.6 naps, and each of their shards up to a tenth less than that."""
        draw = random.Random(f"{self.settings.x} {self.settings.y}")
        whole = self.settings.nap * draw.uniform(0.4, 1.6)
        share = [draw.uniform(0.9, 1) for _ in range(self.settings.shards)][self.index]
        began = time.time()
        time.sleep(whole * share)
        if self.settings.gate:
            nap = {"began": began, "ended": time.time(), "x": self.settings.x, "y": self.settings.y}
            with Path(self.settings.gate, "naps").open("a") as file:
                file.write(json.dumps(nap) + "\n")

    def _wait_at(self, gate):
        with (gate / "visits").open("a") as file:
            file.write(json.dumps({"n": self.settings.n, "shard": self.index, "pid": os.getpid()}) + "\n")
        deadline = time.monotonic() + 600
        while (gate / f"hold-{self.settings.n}").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        if (gate / f"outage-{self.settings.n}").exists():
            raise ConnectionError("the store is down")


class ScriptedTask(Task[ScriptedSettings]):
    name = "scripted"
    objective = "closeness to the peak"
    preparation = ("gain", "strict")
    settings = ScriptedSettings
    objectives: ClassVar = {
        "top1": Objective("top1", objective),
        "height": Objective("optimisation.height", "the setting y", minimise=True),
    }
    takes_test_data = True

    def prepare(self, settings, source, store, progress=None):
        def convert(recording):
            return Prepared(0, {"head": recording.signal[0, :50] * settings.gain}, {})

        return prepare_dataset(source, store, {"scripted": settings.gain}, convert, settings.strict, progress)

    def check(self, settings, data):
        if settings.subjects > data.info["subjects"]:
            raise NotEnoughData(f"It needs {settings.subjects} subjects; there are {data.info['subjects']}.")
        if settings.act == "off":
            raise UserError("It is switched off.")

    def passes(self, settings):
        return settings.passes

    def ablations(self, settings):
        return {"no_x": {"x": 0}}

    def evaluate(self, settings, data, trial):
        outcome = self._score(settings, data, trial)
        if trial.test:
            outcome.test = self._score(settings, trial.test, Trial(trial.shards))
            outcome.metrics["test"] = outcome.test.metrics
        if settings.keeps:
            kept = compute_once(data, {"scripted": 1}, lambda: CachedResult({"n": settings.n}))
            outcome.metrics["kept_by"] = kept.values["n"]
        return outcome

    def _score(self, settings, data, trial):
        start = time.perf_counter()
        trial.shards.start(ScriptedShard, [(settings, data, index) for index in range(settings.shards)])
        weights = np.random.default_rng(settings.seed).random(8)
        score = 1 - ((settings.x - 0.7) ** 2 + (settings.y - 0.2) ** 2) / 2 - weights[0] / 1000
        for done in range(settings.passes):
            if done and trial.after_pass:
                trial.after_pass(done, score * done / settings.passes)
            total = sum(trial.shards.call("work", weights))
        if trial.save:
            trial.save.write_text(settings.model_dump_json())
        held_out = 1 - score  # so that choosing by it would pick the worst
        metrics = {
            "top1": score,
            "total": total,
            "optimisation": {"height": settings.y},
            "control": {"top1": held_out},
            "subjects_by_name": {"<script>": 1, "=1+1": 2, "../é": 3, "?1?1": 4},
            "undefined": float("nan"),
            "seconds": time.perf_counter() - start,
        }
        headline = Headline(
            metric="score",
            held_out="no one",
            protocol="scripted",
            value=held_out,
            chance=0.1,
            baselines={"nn": 0.2},
        )
        curve = Lines(
            name="curve", title="", x_label="", y_label="", lines={"gap": ([0, 1], [0, float("nan")])}
        )
        objective = float("nan") if settings.act == "nan" else score
        return Outcome(objective=objective, metrics=metrics, headline=headline, figures=[curve])


TASK = ScriptedTask()
