"""The classification task, as the orchestrator sees it."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from workers.ecg.aami import CLASSES
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Source
from workers.errors import NotEnoughData, UserError
from workers.store.interface import Store, StoreError
from workers.tasks.classify import beats
from workers.tasks.classify.model import ClassifierHeader, check_saving, save_classifier
from workers.tasks.classify.pipeline import NO_BEAT, BeatPipeline
from workers.tasks.classify.settings import AUTO, ClassifySettings
from workers.tasks.common.supervised.learners import name_model
from workers.tasks.common.supervised.pipeline import Classifier, Pipeline, TrainingSample
from workers.tasks.common.supervised.splits import (
    SupervisedSplit,
)
from workers.tasks.common.supervised.swarm import FINAL
from workers.tasks.common.supervised.task import Answers, Findings, SupervisedTask, list_objectives
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.outcome import Confusion, Headline
from workers.tasks.per_subject import PerSubject, count_f1

_LABELS = (*CLASSES, "no beat")
_NOTABLE_SHARE = 0.01


class Classify(SupervisedTask[ClassifySettings]):
    name = "classify"
    objective = "macro F1 on held-out folds of the training side"
    preparation = ("lead", "fs", "manifest_columns", "strict", "signal_checks", "second_lead", "positions")
    settings = ClassifySettings
    pipeline = BeatPipeline
    fixed_baselines = ("dummy", "lda", "random_forest")
    usual_classes = 4
    objectives = list_objectives(objective, "NSVF")

    def prepare(
        self, settings: ClassifySettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        recipe = {
            "task": self.name,
            "version": beats.VERSION,
            "leads": [settings.lead, settings.further_lead],
            "positions": settings.positions,
        }
        if settings.signal_checks and settings.positions == "detected":
            recipe["checks"] = True  # Without checks, the key stays that of beats which are stored already.
        convert = partial(beats.prepare_labelled_beats, settings)
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress)

    def prepare_test(
        self, settings: ClassifySettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        if settings.further_lead not in (None, AUTO) and not _has_lead(source, settings.further_lead):
            settings = settings.model_copy(update={"second_lead": AUTO})
        return self.prepare(settings, source, store, progress)

    def warn_of_test(self, pipeline: Pipeline[ClassifySettings], test: Dataset) -> list[str]:
        single = sum(not entry.meta["two_leads"] for entry in test.entries)
        if not single or not _learns_two_leads(pipeline):
            return []
        return [
            f"The models were trained on two leads, and {single} recordings of the test data have one. "
            "--set second_lead=none trains on one too."
        ]

    def require_classes(self, settings: ClassifySettings, counts: np.ndarray) -> None:
        present = [name for name, count in zip(settings.classes, counts, strict=False) if count]
        if len(present) < 2:
            raise NotEnoughData(
                f"Of the classes {settings.classes}, the training subjects have {''.join(present) or 'none'} "
                "alone, so there is nothing to tell apart. Use data with ectopic beats, such as MIT-BIH or "
                "synthetic:subjects=8,recordings=1,seconds=120,ectopic=0.05."
            )

    def check_saving(self, settings: ClassifySettings) -> None:
        check_saving(settings)

    def save(self, path: Path, pipeline: Pipeline[ClassifySettings], classifier: Classifier) -> None:
        data = pipeline.data
        header = ClassifierHeader(
            settings=pipeline.settings,
            leads=data.info["leads"],
            two_leads=_learns_two_leads(pipeline),
            synthetic=data.info["synthetic"],
        )
        save_classifier(path, header, classifier)

    def describe(self, answers: Answers[ClassifySettings]) -> Findings:
        settings, split = answers.pipeline.settings, answers.pipeline.split
        total = answers.counts[FINAL].sum(axis=0)
        shown = np.flatnonzero(total.any(axis=0) | total.any(axis=1) | np.isin(_LABELS, [*settings.classes]))
        labels, matrix = [_LABELS[at] for at in shown], total[np.ix_(shown, shown)].tolist()
        metrics = {
            "beats": int(total[:NO_BEAT].sum()),
            "class_beats": dict(zip(CLASSES, total.sum(axis=1).tolist(), strict=False)),
            "missed_beats": int(total[:, NO_BEAT].sum()),
            "false_beats": int(total[NO_BEAT].sum()),
            "confusion": {"labels": labels, "counts": matrix},
            "positions": settings.positions,
            "training_beats": len(answers.sample.labels),
        }
        headline, classes = _write_headline(settings, split, answers.scores), len(settings.classes)
        rivals = {
            name: count_f1(answers.baselines[name].counts[FINAL], classes) for name in headline.baselines
        }
        return Findings(
            metrics,
            headline,
            PerSubject.of("macro_f1", answers.subjects, count_f1(answers.counts[FINAL], classes), rivals),
            [Confusion(title=split.mark(f"Beats of {split.held_out}"), labels=labels, counts=matrix)],
            _warn(settings, answers.sample, metrics),
        )


def _has_lead(source: Source, name: str | None) -> bool:
    """Whether the first recording that can be read has this lead."""
    for index in range(len(source.names())):
        try:
            recording = source.load(index)
        except StoreError:
            raise
        except UserError:
            continue
        with suppress(UserError):
            choose_lead(recording, name)
            return True
        return False
    return False


def _learns_two_leads(pipeline: Pipeline[ClassifySettings]) -> bool:
    entries = pipeline.data.entries
    return all(entries[positions[0]].meta["two_leads"] for positions in pipeline.split.training)


def _write_headline(settings: ClassifySettings, split: SupervisedSplit, metrics: dict[str, Any]) -> Headline:
    baselines = {name: scores["macro_f1"] for name, scores in metrics["baselines"].items()}
    # S comes first, since it is the class in which models differ most.
    also = {f"F1 {name}": metrics["f1"].get(name) for name in "SVFNQ"}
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


def _warn(settings: ClassifySettings, sample: TrainingSample, metrics: dict[str, Any]) -> list[str]:
    warnings = []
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
