"""The beat location task, as the orchestrator sees it."""

import time
from functools import partial
from typing import Any

import numpy as np

from workers.ecg.recording import Source
from workers.errors import NotEnoughData, UserError
from workers.store.interface import Store
from workers.tasks.common.supervised.learners import check_learner, name_model, warn_of_dead_columns
from workers.tasks.common.supervised.metrics import measure_intervals, measure_scores
from workers.tasks.common.supervised.splits import (
    LEAKY,
    TEST,
    SupervisedSplit,
    count_training,
    split_subjects,
)
from workers.tasks.common.supervised.swarm import FINAL, PLAIN
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.interface import Task, Trial
from workers.tasks.locate import windows
from workers.tasks.locate.baselines import count_baselines
from workers.tasks.locate.metrics import measure_sliding
from workers.tasks.locate.settings import CLASSES, LocateSettings
from workers.tasks.locate.sliding import tally_detector, tally_sliding
from workers.tasks.locate.training import count_answers, draw_sample, train
from workers.tasks.outcome import Confusion, Headline, Outcome

_LABELS = ["N", "A", "no beat"]


class Locate(Task[LocateSettings]):
    name = "locate"
    objective = "macro F1 of windows on held-out folds of the training side"
    preparation = ("lead", "fs", "manifest_columns", "strict")
    settings = LocateSettings

    def prepare(
        self, settings: LocateSettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        recipe = {"task": self.name, "version": windows.VERSION, "leads": [settings.lead]}
        convert = partial(windows.prepare_signal, settings)
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress)

    def check(self, settings: LocateSettings, data: Dataset) -> None:
        self._split(settings, data)

    def evaluate(self, settings: LocateSettings, data: Dataset, trial: Trial) -> Outcome:
        if trial.save:
            raise UserError(
                "locate saves no model. To find and label the beats of new recordings, use: "
                "ecgswarm run classify --save MODEL"
            )
        clock = [time.perf_counter()]
        split = self._split(settings, data)
        sample = draw_sample(settings, data, split)
        folds = [
            count_answers(train(settings, sample, fold, trial.shards), data, split, fold)[FINAL]
            for fold in split.scored_folds
        ]
        clock.append(time.perf_counter())

        locator = train(settings, sample, TEST, trial.shards)
        clock.append(time.perf_counter())

        counts, sliding = count_answers(locator, data, split, TEST), tally_sliding(locator, data, split)
        clock.append(time.perf_counter())

        baselines, detector = count_baselines(settings, data, split), tally_detector(settings, data, split)
        clock.append(time.perf_counter())

        score, total = partial(measure_scores, names=CLASSES), counts[FINAL].sum(axis=0)
        metrics = {
            **score(total),
            "windows": int(total.sum()),
            "confusion": {"labels": list(CLASSES), "counts": total.tolist()},
            "intervals": measure_intervals(counts[FINAL], CLASSES),
            "baselines": {name: score(own) for name, own in baselines.items()},
            "plain_merge": score(counts[PLAIN].sum(axis=0)) if PLAIN in counts else None,
            "validation": score(np.concatenate(folds).sum(axis=0)),
            "sliding": measure_sliding(sliding) | {"baselines": {"pan_tompkins": measure_sliding(detector)}},
            **settings.model_dump(include={"model", "protocol"}),
            "leaky": split.leaky,
            "subjects": {"train": len(split.training), "test": len(split.testing)},
            "columns": locator.learner.usage,
            "data": data.describe(),
            "times": dict(
                zip(("validate", "train", "test", "baselines"), np.diff(clock).tolist(), strict=True)
            ),
            "seconds": time.perf_counter() - clock[0],
        }
        return Outcome(
            objective=metrics["validation"]["macro_f1"],
            metrics=metrics,
            headline=_write_headline(settings, split, metrics),
            figures=[
                Confusion(
                    title=split.mark(f"Windows of {split.held_out}"), labels=_LABELS, counts=total.tolist()
                ),
                Confusion(
                    name="sliding_confusion",
                    title=split.mark("Beats found by the sliding window"),
                    labels=[*_LABELS, "other beat"],
                    counts=sliding.sum(axis=0).tolist(),
                ),
            ],
            warnings=[LEAKY] * split.leaky + warn_of_dead_columns(locator.learner),
        )

    def _split(self, settings: LocateSettings, data: Dataset) -> SupervisedSplit:
        """Split the beats, given that the model can be built and has something to learn."""
        check_learner(settings)
        split = split_subjects(settings, data.entries)
        if not count_training(split, data.entries).any():
            raise NotEnoughData("The training subjects have no beat labelled N or A. Use data that has some.")
        return split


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
