"""The beat location task, as the orchestrator sees it."""

from functools import partial
from typing import Any

import numpy as np

from workers.ecg.recording import Source
from workers.errors import NotEnoughData, UserError
from workers.store.interface import Store
from workers.tasks.common.supervised.learners import name_model
from workers.tasks.common.supervised.splits import (
    SupervisedSplit,
)
from workers.tasks.common.supervised.swarm import FINAL
from workers.tasks.common.supervised.task import Answers, Findings, SupervisedTask, list_objectives
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.locate import windows
from workers.tasks.locate.metrics import count_sliding_f1, measure_sliding
from workers.tasks.locate.pipeline import SLIDING, WindowPipeline
from workers.tasks.locate.settings import CLASSES, LocateSettings
from workers.tasks.locate.sliding import tally_detector
from workers.tasks.outcome import Confusion, Figure, Headline
from workers.tasks.per_subject import PerSubject

_LABELS = ["N", "A", "no beat"]


class Locate(SupervisedTask[LocateSettings]):
    name = "locate"
    objective = "macro F1 of windows on held-out folds of the training side"
    preparation = ("lead", "fs", "manifest_columns", "strict", "signal_checks")
    settings = LocateSettings
    pipeline = WindowPipeline
    fixed_baselines = ("dummy", "random_forest")
    usual_classes = len(CLASSES)
    objectives = list_objectives(objective, CLASSES)

    def prepare(
        self, settings: LocateSettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        recipe = {"task": self.name, "version": windows.VERSION, "leads": [settings.lead]}
        if settings.signal_checks:
            recipe["checks"] = True  # Without checks, the key stays that of beats which are stored already.
        convert = partial(windows.prepare_signal, settings)
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress)

    def require_classes(self, settings: LocateSettings, counts: np.ndarray) -> None:
        if not counts.any():
            raise NotEnoughData("The training subjects have no beat labelled N or A. Use data that has some.")

    def check_saving(self, settings: LocateSettings) -> None:
        raise UserError(
            "locate saves no model. To find and label the beats of new recordings, use: "
            "ecgswarm run classify --save MODEL"
        )

    def describe(self, answers: Answers[LocateSettings]) -> Findings:
        settings, split = answers.pipeline.settings, answers.pipeline.split
        total = answers.counts[FINAL].sum(axis=0)
        sliding = answers.counts[SLIDING]
        rivals = {"pan_tompkins": tally_detector(answers.pipeline, "detected")}
        if settings.signal_checks:
            # The classifiers slide over poor stretches too, so the detector gets the same chance.
            rivals["pan_tompkins_unchecked"] = tally_detector(answers.pipeline, "detected_unchecked")
        for name, baseline in answers.baselines.items():
            if SLIDING in baseline.counts:
                rivals[name] = baseline.counts[SLIDING]
        rival_scores = {name: measure_sliding(counts) for name, counts in rivals.items()}
        metrics = {
            "windows": int(total.sum()),
            "confusion": {"labels": list(CLASSES), "counts": total.tolist()},
            "sliding": measure_sliding(sliding) | {"baselines": rival_scores},
        }
        figures: list[Figure] = [
            Confusion(
                title=split.mark(f"Windows of {split.held_out}"), labels=_LABELS, counts=total.tolist()
            ),
            Confusion(
                name="sliding_confusion",
                title=split.mark("Beats found by the sliding window"),
                labels=[*_LABELS, "other beat"],
                counts=sliding.sum(axis=0).tolist(),
            ),
        ]
        headline = _write_headline(settings, split, answers.scores | metrics)
        rival_rows = {name: count_sliding_f1(counts) for name, counts in rivals.items()}
        per_subject = PerSubject.of("ratio", answers.subjects, count_sliding_f1(sliding), rival_rows)
        return Findings(metrics, headline, per_subject, figures, [])


def _write_headline(settings: LocateSettings, split: SupervisedSplit, metrics: dict[str, Any]) -> Headline:
    sliding = metrics["sliding"]
    also = {
        "sensitivity": sliding["sensitivity"],
        "positive predictivity": sliding["positive_predictivity"],
        "macro F1 of windows": metrics["macro_f1"],
        "the random forest's": metrics["baselines"]["random_forest"]["macro_f1"],
    }
    part = f"the first {settings.sliding_seconds:g} s of " if settings.sliding_seconds else ""
    return Headline(
        model=name_model(settings),
        metric=split.mark("F1 of finding beats within 150 ms"),
        held_out=part + ("the recordings that were trained on" if split.leaky else split.held_out),
        protocol=split.summary,
        value=sliding["f1"],
        interval=sliding["interval"],
        chance=0.0,  # the commonest answer is "no beat"
        baselines={name: scores["f1"] for name, scores in sliding["baselines"].items()},
        also={split.mark(name): value for name, value in also.items() if value is not None},
    )


TASK = Locate()
