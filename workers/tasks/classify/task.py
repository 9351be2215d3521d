"""The classification task, as the orchestrator sees it."""

import time
from functools import partial
from typing import Any

import numpy as np

from workers.ecg.aami import CLASSES
from workers.ecg.recording import Source
from workers.errors import NotEnoughData
from workers.store.interface import Store
from workers.tasks.classify import beats
from workers.tasks.classify.baselines import count_baselines
from workers.tasks.classify.model import ClassifierHeader, check_saving, save_classifier
from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.classify.training import NO_BEAT, Sample, count_answers, draw_sample, train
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
from workers.tasks.outcome import Confusion, Headline, Outcome
from workers.tasks.shards import Shards

_LABELS = (*CLASSES, "no beat")
_NOTABLE_SHARE = 0.01


class Classify(Task[ClassifySettings]):
    name = "classify"
    objective = "macro F1 on held-out folds of the training side"
    preparation = ("lead", "fs", "manifest_columns", "strict", "second_lead", "positions")
    settings = ClassifySettings

    def prepare(
        self, settings: ClassifySettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        recipe = {
            "task": self.name,
            "version": beats.VERSION,
            "leads": [settings.lead, settings.further_lead],
            "positions": settings.positions,
        }
        convert = partial(beats.prepare_labelled_beats, settings)
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress)

    def check(self, settings: ClassifySettings, data: Dataset) -> None:
        self._split(settings, data)

    def evaluate(self, settings: ClassifySettings, data: Dataset, trial: Trial) -> Outcome:
        if trial.save:
            check_saving(settings)
        clock = [time.perf_counter()]
        split = self._split(settings, data)
        sample = draw_sample(settings, data, split)
        validation = _validate(settings, data, split, sample, trial.shards)
        clock.append(time.perf_counter())

        classifier = train(settings, sample, TEST, trial.shards)
        clock.append(time.perf_counter())

        counts = count_answers(classifier, data, split, TEST)
        clock.append(time.perf_counter())

        baselines = count_baselines(settings, data, split)
        clock.append(time.perf_counter())

        if trial.save:
            about = {key: data.info[key] for key in ("leads", "synthetic")}
            two_leads = all(data.entries[own[0]].meta["two_leads"] for own in split.training)
            save_classifier(
                trial.save, ClassifierHeader(settings=settings, two_leads=two_leads, **about), classifier
            )

        score, total = partial(measure_scores, names=settings.classes), counts[FINAL].sum(axis=0)
        shown = np.flatnonzero(total.any(axis=0) | total.any(axis=1) | np.isin(_LABELS, [*settings.classes]))
        labels, matrix = [_LABELS[at] for at in shown], total[np.ix_(shown, shown)].tolist()
        metrics = {
            **score(total),
            "beats": int(total[:NO_BEAT].sum()),
            "class_beats": dict(zip(CLASSES, total.sum(axis=1).tolist(), strict=False)),
            "missed_beats": int(total[:, NO_BEAT].sum()),
            "false_beats": int(total[NO_BEAT].sum()),
            "confusion": {"labels": labels, "counts": matrix},
            "intervals": measure_intervals(counts[FINAL], settings.classes),
            "baselines": {name: score(own) for name, own in baselines.items()},
            "plain_merge": score(counts[PLAIN].sum(axis=0)) if PLAIN in counts else None,
            "validation": score(validation),
            **settings.model_dump(include={"model", "protocol", "positions"}),
            "leaky": split.leaky,
            "subjects": {"train": len(split.training), "test": len(split.testing)},
            "training_beats": len(sample.labels),
            "columns": classifier.learner.usage,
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
            figures=[Confusion(title=split.mark(f"Beats of {split.held_out}"), labels=labels, counts=matrix)],
            warnings=_warn(settings, sample, metrics) + warn_of_dead_columns(classifier.learner),
        )

    def _split(self, settings: ClassifySettings, data: Dataset) -> SupervisedSplit:
        """Split the beats, given that the model can be built and has something to learn."""
        check_learner(settings)
        split = split_subjects(settings, data.entries)
        counts = count_training(split, data.entries)
        present = [name for name, count in zip(settings.classes, counts, strict=False) if count]
        if len(present) < 2:
            raise NotEnoughData(
                f"Of the classes {settings.classes}, the training subjects have {''.join(present) or 'none'} "
                "alone, so there is nothing to tell apart. Use data with ectopic beats, such as MIT-BIH or "
                "synthetic:subjects=8,recordings=1,seconds=120,ectopic=0.05."
            )
        return split


def _validate(
    settings: ClassifySettings, data: Dataset, split: SupervisedSplit, sample: Sample, shards: Shards
) -> np.ndarray:
    """Hold out each fold in turn. The counts are added up, since a few subjects hold most of a rare class."""
    classifiers = ((train(settings, sample, fold, shards), fold) for fold in split.scored_folds)
    return np.concatenate([count_answers(own, data, split, fold)[FINAL] for own, fold in classifiers]).sum(0)


def _write_headline(settings: ClassifySettings, split: SupervisedSplit, metrics: dict[str, Any]) -> Headline:
    baselines = {name: scores["macro_f1"] for name, scores in metrics["baselines"].items()}
    also = {f"F1 {name}": value for name, value in metrics["f1"].items()}
    also |= {"macro recall": metrics["macro_recall"], "kappa": metrics["kappa"], "MCC": metrics["mcc"]}
    return Headline(
        model=name_model(settings),
        metric=split.mark("macro F1"),
        held_out=f"{split.held_out}, at {settings.positions} positions",
        protocol=split.summary,
        value=metrics["macro_f1"],
        interval=metrics["intervals"]["macro_f1"],
        chance=baselines.pop("dummy"),
        baselines=baselines,
        plain_merge=metrics["plain_merge"] and metrics["plain_merge"]["macro_f1"],
        also={split.mark(name): value for name, value in also.items() if value is not None},
    )


def _warn(settings: ClassifySettings, sample: Sample, metrics: dict[str, Any]) -> list[str]:
    warnings = [LEAKY] if metrics["leaky"] else []
    for place, (name, count) in enumerate(metrics["class_beats"].items()):
        if name not in settings.classes and count > _NOTABLE_SHARE * metrics["beats"]:
            warnings.append(
                f"{count} test beats are of class {name}, which is not learned, so each counts as an error. "
                "Use --set classes=NSVFQ to learn it."
            )
        elif name in settings.classes and count and place not in sample.labels:
            warnings.append(f"No training beat is of class {name}, so its {count} test beats are all missed.")
    return warnings


TASK = Classify()
