"""The beat location task, as the orchestrator sees it."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from workers.ecg.recording import Source
from workers.errors import NotEnoughData, UserError
from workers.store.interface import Store
from workers.tasks.core.classifier.pipeline import Pipeline
from workers.tasks.core.classifier.task import CHANCE, ClassifierTask, Tested, list_objectives
from workers.tasks.core.confusions import count_confusions
from workers.tasks.core.predictions import HeldOutAnswers
from workers.tasks.core.split import Split
from workers.tasks.core.trial import Findings
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.locate import windows
from workers.tasks.locate.metrics import FINDING_F1, SLIDING_LABELS, measure_sliding
from workers.tasks.locate.pipeline import SLIDING, WindowPipeline
from workers.tasks.locate.settings import CLASSES, LocateSettings
from workers.tasks.locate.sliding import match_detector
from workers.tasks.outcome import Confusion, Figure, Headline

_DETECTOR, _UNCHECKED_DETECTOR = "pan_tompkins", "pan_tompkins_unchecked"


class Locate(ClassifierTask[LocateSettings]):
    name = "locate"
    objective = "macro F1 of windows on held-out folds of the training side"
    preparation = ("lead", "fs", "manifest_columns", "strict", "signal_checks")
    settings = LocateSettings
    pipeline = WindowPipeline
    fixed_baselines = (CHANCE, "random_forest")
    fixed_inputs: ClassVar[dict[str, Any]] = {
        "features": "summary",
        "normal_beats": 200,
        "ectopic_beats": 250,
    }
    example_noun = "beat"
    usual_classes = len(CLASSES)
    objectives = list_objectives(objective, CLASSES)

    def prepare(
        self, settings: LocateSettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        recipe = {
            "task": self.name,
            "version": windows.VERSION,
            "leads": [settings.lead],
            "checks": settings.signal_checks,
        }
        convert = partial(windows.prepare_signal, settings)
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress, targets="ignored")

    def list_baselines(self) -> list[str]:
        return [*super().list_baselines(), _DETECTOR, _UNCHECKED_DETECTOR]

    def require_classes(self, pipeline: Pipeline[LocateSettings], counts: np.ndarray) -> None:
        if not counts.any():
            raise NotEnoughData("The training subjects have no beat labelled N or A. Use data that has some.")

    def check_saving(self, settings: LocateSettings) -> None:
        raise UserError(
            "locate saves no model. To find and label the beats of new recordings, use: "
            "ecgswarm run classify --save MODEL"
        )

    def describe(self, tested: Tested[LocateSettings]) -> Findings:
        pipeline, sliding = tested.pipeline, tested.outputs[SLIDING]
        split, window_counts = pipeline.split, tested.confusions
        rivals = {_DETECTOR: match_detector(pipeline, "detected")}
        if pipeline.settings.signal_checks:
            # The classifiers slide over poor stretches too, so the detector gets the same chance.
            rivals[_UNCHECKED_DETECTOR] = match_detector(pipeline, "detected_unchecked")
        rivals |= {name: outputs[SLIDING] for name, outputs in tested.baselines.items() if SLIDING in outputs}
        measure = partial(measure_sliding, subjects=split.held_out, plain=pipeline.settings.plain_intervals)
        rival_scores = {name: measure(finds) for name, finds in rivals.items()}
        metrics: dict[str, Any] = tested.metrics | {
            "windows": int(window_counts.sum()),
            "confusion": {"labels": list(CLASSES), "counts": window_counts.tolist()},
            "sliding": measure(sliding) | {"baselines": rival_scores},
        }
        figures: list[Figure] = [
            Confusion(
                title=split.mark(f"Windows of {split.held_out_text}"),
                labels=SLIDING_LABELS[: len(CLASSES)],
                counts=window_counts.tolist(),
            ),
            Confusion(
                name="sliding_confusion",
                title=split.mark("Beats found by the sliding window"),
                labels=SLIDING_LABELS,
                counts=count_confusions(sliding.truth, sliding.answers, len(SLIDING_LABELS)).tolist(),
            ),
        ]
        headline = _write_headline(pipeline.settings, split, metrics)
        answers = HeldOutAnswers(split.held_out, SLIDING_LABELS, FINDING_F1, sliding, rivals)
        return Findings(metrics["validation"]["macro_f1"], metrics, headline, answers, figures)


def _write_headline(settings: LocateSettings, split: Split, metrics: dict[str, Any]) -> Headline:
    sliding = metrics["sliding"]
    also = {
        "sensitivity": sliding["sensitivity"],
        "positive predictivity": sliding["positive_predictivity"],
        "macro F1 of windows": metrics["macro_f1"],
        "the random forest's": metrics["baselines"]["random_forest"]["macro_f1"],
    }
    part = f"the first {settings.sliding_seconds:g} s of " if settings.sliding_seconds else ""
    return Headline(
        metric=split.mark("F1 of finding beats within 150 ms"),
        held_out=part + ("the recordings that were trained on" if split.leaky else split.held_out_text),
        protocol=split.summary,
        value=sliding["f1"],
        interval=sliding["interval"],
        chance=0.0,  # the commonest answer is "no beat"
        baselines={name: scores["f1"] for name, scores in sliding["baselines"].items()},
        also={split.mark(name): value for name, value in also.items() if value is not None},
    )


TASK = Locate()
