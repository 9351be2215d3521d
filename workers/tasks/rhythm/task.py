"""The rhythm task, as the orchestrator sees it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from workers.ecg.recording import Source
from workers.ecg.streaming import stream
from workers.errors import UserError
from workers.htm.engines import check_engine
from workers.store.interface import Store
from workers.tasks.core.split import Split, Subjects, list_positions
from workers.tasks.core.trial import CoreTask, Findings, Study
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.interface import Objective, Trial
from workers.tasks.rhythm import beats
from workers.tasks.rhythm.combiner import describe_pooler
from workers.tasks.rhythm.findings import Models, write_findings
from workers.tasks.rhythm.lessons import Lessons
from workers.tasks.rhythm.model import RhythmHeader, RhythmModel
from workers.tasks.rhythm.rivals import BASELINES, check_classifiers, tune_rivals
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.split import require_both_classes, split_subjects
from workers.tasks.rhythm.swarm import Swarm
from workers.tasks.rhythm.truth import NEGATIVE, POSITIVE, Truth


class Rhythm(CoreTask[RhythmSettings, Models]):
    name = "rhythm"
    objective = "AUROC per beat, in folds of the optimisation subjects"
    preparation = ("lead", "fs", "manifest_columns", "strict", "signal_checks", "positions")
    settings = RhythmSettings
    objectives: ClassVar[dict[str, Objective]] = {"auroc": Objective("optimisation.auroc", objective)}
    has_quick_trials = True

    def prepare(
        self, settings: RhythmSettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        detects = settings.positions == "detected"
        recipe = {
            "task": self.name,
            "version": [beats.VERSION, stream.VERSION],
            "lead": settings.lead,
            "detects": detects,
            "checks": settings.signal_checks,
        }
        convert = partial(beats.prepare_beats, settings.lead, detects, settings.signal_checks)
        return prepare_dataset(
            source, store, recipe, convert, settings.strict, progress, targets="ignored", needs_signal=detects
        )

    def list_baselines(self) -> Sequence[str]:
        return BASELINES

    def split(self, settings: RhythmSettings, data: Dataset) -> Split:
        check_engine(settings.engine, describe_pooler(settings), settings.describe_memory())
        check_classifiers(settings)
        return split_subjects(settings, data)

    def count_strata(self, study: Study[RhythmSettings], subjects: Subjects) -> np.ndarray:
        truth = Truth(study.settings, study.data.entries)
        counts = [truth.count_beats(subject.positions) for subject in subjects]
        return np.array([[own[NEGATIVE], own[POSITIVE]] for own in counts])

    def ablate(self, settings: RhythmSettings) -> dict[str, dict[str, Any]]:
        return {
            "shuffled": {"shuffle": True},
            "one_cell": {"cells": min(settings.cells, 1)},
            "no_memory": {"cells": 0},
            "no_combiner": {"combiner": False},
        }

    def train(
        self, study: Study[RhythmSettings], tests: Sequence[Study[RhythmSettings]], trial: Trial
    ) -> Models:
        choosing = list_positions(study.split.choosing)
        require_both_classes(study.settings, study.data, choosing, "The optimisation side")
        lessons = Lessons(study)
        with study.timing("baselines"):
            baselines, stand_in = tune_rivals(study, lessons)
        return Models(stand_in or Swarm(study, lessons, trial.shards), baselines)

    def score(self, trained: Models, study: Study[RhythmSettings]) -> Findings:
        return write_findings(trained, study)

    def check_saving(self, settings: RhythmSettings) -> None:
        super().check_saving(settings)
        if settings.shuffle:
            raise UserError("A model with shuffle=true is an ablation, and is not saved. Leave out --save.")

    def save(self, trained: Models, study: Study[RhythmSettings], path: Path) -> None:
        swarm = trained.model
        assert isinstance(swarm, Swarm)  # `check_saving` refuses any other model.
        threshold, synthetic = swarm.calibration.threshold, study.data.info["synthetic"]
        header = RhythmHeader(settings=study.settings, threshold=threshold, synthetic=synthetic)
        RhythmModel(header, swarm.learned).save(path)


TASK = Rhythm()
