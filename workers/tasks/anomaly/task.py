"""The anomaly task, as the orchestrator sees it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from workers.ecg.recording import Source
from workers.ecg.streaming import stream
from workers.htm.engines import check_engine
from workers.store.interface import Store
from workers.tasks.anomaly import beats
from workers.tasks.anomaly.baselines import BASELINES, GATED_MEAN, GatedMeanChoice, tune_gated_mean
from workers.tasks.anomaly.classifiers import BeatClassifierRival
from workers.tasks.anomaly.monitor import save_anomaly_model
from workers.tasks.anomaly.outcome import choose_thresholds, write_findings
from workers.tasks.anomaly.protocols import hold_out_streams, split_subjects
from workers.tasks.anomaly.settings import AnomalySettings, describe_memory, describe_pooler
from workers.tasks.anomaly.shard import AnomalyShard
from workers.tasks.anomaly.tally import MODEL, AnomalyTally, join_tallies
from workers.tasks.core.rivals import Rival, find_own_rivals, find_stand_in
from workers.tasks.core.split import Split, Subjects, list_positions
from workers.tasks.core.trial import CoreTask, Findings, Study
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.interface import Objective, Trial
from workers.tasks.part_settings import HTM
from workers.tasks.shards import Shards

_WHERE = "on DS1, or on the optimisation subjects of other data"


@dataclass(frozen=True)
class Detectors:
    """The model and its baselines, with all that was chosen for them."""

    gated_mean: GatedMeanChoice
    classifiers: dict[str, BeatClassifierRival]
    shards: Shards

    def stream(self, study: Study[AnomalySettings], subjects: Subjects) -> AnomalyTally:
        """Deal these subjects out to the shards, and let every detector score their recordings."""
        with study.timing("baselines"):
            everyone = list_positions(subjects)
            scored = {name: one.score(study.data, everyone) for name, one in self.classifiers.items()}
        count = min(study.settings.shards, len(subjects))
        dealt = [
            {
                at: {name: scores[at] for name, scores in scored.items()}
                for at in list_positions(subjects[index::count])
            }
            for index in range(count)
        ]
        with study.timing("stream"):
            self.shards.start(AnomalyShard, [(study.settings, self.gated_mean)] * count)
            results = self.shards.scatter("stream", [(study.data, recordings) for recordings in dealt])
        return join_tallies([recording for shard in results for recording in shard])


@dataclass(frozen=True)
class Calibrated:
    detectors: Detectors
    choosing: AnomalyTally
    thresholds: dict[str, float]  # By model.


class Anomaly(CoreTask[AnomalySettings, Calibrated]):
    name = "anomaly"
    objective = f"AUROC per beat {_WHERE}"
    preparation = (
        "lead",
        "fs",
        "manifest_columns",
        "strict",
        "signal_checks",
        "encoder",
        "model",
        "own_baselines",
    )
    settings = AnomalySettings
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
        # The signal of each beat is most of the size, so it is stored only for a part that asks for it.
        wants_signal = any(rival.wants_signal for rival in _list_classifiers(settings).values())
        keeps_signal = wants_signal or settings.plugin is not None
        recipe = {
            "task": self.name,
            "version": [beats.VERSION, stream.VERSION],
            "lead": settings.lead,
            "checks": settings.signal_checks,
            "signal": keeps_signal,
        }
        convert = partial(
            beats.prepare_streamed_beats, settings.lead, settings.signal_checks, keeps_signal=keeps_signal
        )
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress, targets="ignored")

    def list_baselines(self) -> Sequence[str]:
        return BASELINES

    def split(self, settings: AnomalySettings, data: Dataset) -> Split:
        check_engine(settings.engine, describe_pooler(settings), describe_memory(settings))
        return split_subjects(settings, data.entries, data.info["synthetic"])

    def split_test(self, first: Study[AnomalySettings], test: Dataset) -> Study[AnomalySettings]:
        return Study(first.settings, test, hold_out_streams(first.settings, test.entries))

    def learns_other_subjects(self, settings: AnomalySettings) -> bool:
        return settings.model != HTM

    def ablate(self, settings: AnomalySettings) -> dict[str, dict[str, Any]]:
        return {
            "no_learning": {"increment": 0.0, "decrement": 0.0, "boost": 0.0, "max_boost": 1.0},
            "no_memory": {"cells": 0},
            "shuffled": {"shuffle": True},
            "no_gate": {"learn_limit": 1.0},
        }

    def train(
        self, study: Study[AnomalySettings], tests: Sequence[Study[AnomalySettings]], trial: Trial
    ) -> Calibrated:
        settings, choosing = study.settings, study.split.choosing
        with study.timing("baselines"):
            gated_mean = tune_gated_mean(settings, study.data, list_positions(choosing))
        classifiers = {
            name: BeatClassifierRival(rival, study) for name, rival in _list_classifiers(settings).items()
        }
        detectors = Detectors(gated_mean, classifiers, trial.shards)
        tally = detectors.stream(study, choosing)
        return Calibrated(detectors, tally, choose_thresholds(settings, tally))

    def save(self, trained: Calibrated, study: Study[AnomalySettings], path: Path) -> None:
        fixed = {"threshold": trained.thresholds[MODEL], "false_alarms": None}
        save_anomaly_model(path, study.settings.model_copy(update=fixed))

    def score(self, trained: Calibrated, study: Study[AnomalySettings]) -> Findings:
        detectors = trained.detectors
        tally = trained.choosing if study.split.leaky else detectors.stream(study, study.split.held_out)
        if not (study.is_test or study.split.leaky):
            tally = join_tallies([*trained.choosing.split_by_recording(), *tally.split_by_recording()])
        with study.timing("metrics"):
            findings = write_findings(study, tally, trained.thresholds)
        choices = {GATED_MEAN: asdict(detectors.gated_mean)}
        for name, classifier in detectors.classifiers.items():
            if classifier.chosen:
                choices[name] = {"chosen": classifier.chosen}
                findings.metrics["baselines"][name]["chosen"] = classifier.chosen
        return replace(findings, metrics=findings.metrics | {"baseline_choices": choices})


def _list_classifiers(settings: AnomalySettings) -> dict[str, Rival]:
    """The users' baselines by name, and under MODEL any classifier that takes the HTM's place."""
    rivals = {rival.name: rival for rival in find_own_rivals(settings, (MODEL, *BASELINES))}
    if stand_in := find_stand_in(settings, {"random_state": settings.seed}, BASELINES):
        rivals[MODEL] = stand_in
    return rivals


TASK = Anomaly()
