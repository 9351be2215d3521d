"""The anomaly task, as the orchestrator sees it."""

import time
from dataclasses import asdict
from functools import partial
from typing import Any, ClassVar

from workers.ecg.recording import Source
from workers.ecg.streaming import stream
from workers.htm.engines import check_engine
from workers.store.interface import Store
from workers.tasks.anomaly import beats
from workers.tasks.anomaly.baselines import GATED_MEAN, GatedMeanChoice, tune_gated_mean
from workers.tasks.anomaly.monitor import save_anomaly_model
from workers.tasks.anomaly.outcome import calibrate_alerts, write_outcome
from workers.tasks.anomaly.protocols import AnomalySplit, hold_out_streams, list_positions, split_subjects
from workers.tasks.anomaly.settings import AnomalySettings, describe_memory, describe_pooler
from workers.tasks.anomaly.shard import AnomalyShard, deal_subjects
from workers.tasks.anomaly.tally import AnomalyTally, join_tallies
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.interface import Objective, Task, Trial
from workers.tasks.outcome import Outcome
from workers.tasks.shards import Shards

_WHERE = "on DS1, or on the optimisation subjects of other data"


class Anomaly(Task[AnomalySettings]):
    name = "anomaly"
    objective = f"AUROC per beat {_WHERE}"
    preparation = ("lead", "fs", "manifest_columns", "strict", "signal_checks")
    settings = AnomalySettings
    takes_test_data = True
    objectives: ClassVar[dict[str, Objective]] = {
        "auroc": Objective("optimisation.auroc", objective),
        "eer": Objective("optimisation.eer", f"equal error rate per beat {_WHERE}", minimise=True),
        "f1": Objective("optimisation.f1", f"F1 of the alerts {_WHERE}"),
        **{
            f"recall_{kind.lower()}": Objective(
                f"optimisation.recall_at_5pct.{kind}", f"{kind} beats found at 5% false alarms {_WHERE}"
            )
            for kind in "SVF"
        },
        "recording_auroc": Objective("optimisation.per_recording.auroc", f"AUROC per recording {_WHERE}"),
    }

    def prepare(
        self, settings: AnomalySettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        recipe = {
            "task": self.name,
            "version": [beats.VERSION, stream.VERSION],
            "lead": settings.lead,
            "checks": settings.signal_checks,
        }
        convert = partial(beats.prepare_streamed_beats, settings.lead, settings.signal_checks)
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress)

    def check(self, settings: AnomalySettings, data: Dataset) -> None:
        check_engine(settings.engine, describe_pooler(settings), describe_memory(settings))
        split_subjects(settings, data.entries)

    def check_test(self, settings: AnomalySettings, data: Dataset, test: Dataset) -> None:
        hold_out_streams(settings, test.entries)

    def ablations(self, settings: AnomalySettings) -> dict[str, dict[str, Any]]:
        removals: dict[str, dict[str, Any]] = {
            "no_learning": {"increment": 0.0, "decrement": 0.0, "max_boost": 1.0},
            "no_memory": {"cells": 0},
            "shuffled": {"shuffle": True},
            "no_gate": {"learn_limit": 1.0},
        }
        # A part that this configuration lacks already cannot be taken away.
        return {
            name: changes
            for name, changes in removals.items()
            if settings.model_copy(update=changes) != settings
        }

    def evaluate(self, settings: AnomalySettings, data: Dataset, trial: Trial) -> Outcome:
        start = time.perf_counter()
        split = split_subjects(settings, data.entries, data.info["synthetic"])
        optimisation = list_positions(split.optimisation)
        choice = tune_gated_mean(settings, data, optimisation)
        tuned = time.perf_counter()
        tally = _stream(settings, choice, data, split, trial.shards)
        streamed = time.perf_counter()

        threshold = settings.threshold
        if settings.false_alarms:
            threshold = calibrate_alerts(tally.select(optimisation), settings.false_alarms)
        if trial.save:
            fixed = {"threshold": threshold, "false_alarms": None}
            save_anomaly_model(trial.save, settings.model_copy(update=fixed))

        choices = {"baseline_choices": {GATED_MEAN: asdict(choice)}}
        test = None
        if trial.test:
            test_split = hold_out_streams(settings, trial.test.entries)
            test_tally = _stream(settings, choice, trial.test, test_split, trial.shards)
            test = write_outcome(settings, trial.test, test_split, test_tally, threshold)
            test.metrics |= choices
        tested = time.perf_counter()

        outcome = write_outcome(settings, data, split, tally, threshold, test)
        end = time.perf_counter()
        times = {"baselines": tuned - start, "stream": streamed - tuned, "metrics": end - tested}
        outcome.metrics |= choices | {"times": times, "seconds": end - start}
        return outcome


def _stream(
    settings: AnomalySettings, choice: GatedMeanChoice, data: Dataset, split: AnomalySplit, shards: Shards
) -> AnomalyTally:
    dealt = deal_subjects(split.streamed, settings.shards)
    shards.start(AnomalyShard, [(settings, choice)] * len(dealt))
    results = shards.scatter("stream", [(data, positions) for positions in dealt])
    return join_tallies([recording for shard in results for recording in shard])


TASK = Anomaly()
