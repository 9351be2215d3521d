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
from workers.tasks.common.supervised.task import Findings, SupervisedTask, Tested
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.locate import windows
from workers.tasks.locate.metrics import measure_sliding
from workers.tasks.locate.pipeline import WindowPipeline
from workers.tasks.locate.settings import CLASSES, LocateSettings
from workers.tasks.locate.sliding import tally_detector, tally_sliding
from workers.tasks.outcome import Confusion, Figure, Headline

_LABELS = ["N", "A", "no beat"]


class Locate(SupervisedTask[LocateSettings]):
    name = "locate"
    objective = "macro F1 of windows on held-out folds of the training side"
    preparation = ("lead", "fs", "manifest_columns", "strict")
    settings = LocateSettings
    pipeline = WindowPipeline
    baselines = ("dummy", "random_forest")

    def prepare(
        self, settings: LocateSettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        recipe = {"task": self.name, "version": windows.VERSION, "leads": [settings.lead]}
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

    def describe(self, tested: Tested[LocateSettings]) -> Findings:
        settings, split = tested.pipeline.settings, tested.pipeline.split
        total = tested.counts[FINAL].sum(axis=0)
        sliding = tally_sliding(tested.pipeline, tested.classifier)
        detector = tally_detector(tested.pipeline)
        metrics = {
            "windows": int(total.sum()),
            "confusion": {"labels": list(CLASSES), "counts": total.tolist()},
            "sliding": measure_sliding(sliding) | {"baselines": {"pan_tompkins": measure_sliding(detector)}},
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
        return Findings(metrics, _write_headline(settings, split, tested.scores | metrics), figures, [])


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
