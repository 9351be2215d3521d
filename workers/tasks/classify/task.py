"""The classification task, as the orchestrator sees it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from workers.ecg.aami import CLASSES
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Source
from workers.errors import NotEnoughData, UserError
from workers.store.interface import Store, StoreError
from workers.tasks.classify import beats
from workers.tasks.classify.model import FORMAT, ClassifierHeader
from workers.tasks.classify.pipeline import NO_BEAT, BeatPipeline
from workers.tasks.classify.settings import AUTO, ClassifySettings
from workers.tasks.core.classifier.pipeline import Pipeline
from workers.tasks.core.classifier.saved import pack_classifier
from workers.tasks.core.classifier.task import (
    CHANCE,
    ClassifierTask,
    Tested,
    TrainedClassifier,
    list_objectives,
)
from workers.tasks.core.split import list_positions
from workers.tasks.core.trial import Findings, Study
from workers.tasks.dataset import Dataset, Progress, prepare_dataset
from workers.tasks.outcome import Confusion

_NOTABLE_SHARE = 0.01  # A class that is not learned is mentioned if it has more of the test beats than this.


class Classify(ClassifierTask[ClassifySettings]):
    name = "classify"
    objective = "macro F1 on held-out folds of the training side"
    preparation = ("lead", "fs", "manifest_columns", "strict", "signal_checks", "second_lead", "positions")
    settings = ClassifySettings
    pipeline = BeatPipeline
    fixed_baselines = (CHANCE, "lda", "random_forest")
    fixed_inputs: ClassVar[dict[str, Any]] = {
        "features": "relative",
        "normal_beats": 700,
        "ectopic_beats": 250,
    }
    example_noun = "beat"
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
            "checks": settings.signal_checks and settings.positions == "detected",
        }
        convert = partial(beats.prepare_labelled_beats, settings)
        return prepare_dataset(source, store, recipe, convert, settings.strict, progress, targets="ignored")

    def prepare_test(
        self, settings: ClassifySettings, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        if settings.further_lead not in (None, AUTO) and not _has_lead(source, settings.further_lead):
            settings = settings.model_copy(update={"second_lead": AUTO})
        return self.prepare(settings, source, store, progress)

    def require_classes(self, pipeline: Pipeline[ClassifySettings], counts: np.ndarray) -> None:
        settings = pipeline.settings
        present = [name for name, count in zip(settings.classes, counts, strict=False) if count]
        if len(present) < 2:
            raise NotEnoughData(
                f"Of the classes {settings.classes}, the training subjects have {''.join(present) or 'none'} "
                "alone, so there is nothing to tell apart. Use data with ectopic beats, such as MIT-BIH or "
                "synthetic:subjects=8,recordings=1,seconds=120,ectopic=0.05."
            )

    def save(
        self, trained: TrainedClassifier[ClassifySettings], study: Study[ClassifySettings], path: Path
    ) -> None:
        about = {key: study.data.info[key] for key in ("leads", "synthetic")}
        header = ClassifierHeader(
            settings=study.settings, two_leads=_learns_two_leads(trained.pipeline), **about
        )
        FORMAT.save(path, header, pack_classifier(trained.classifier))

    def describe(self, tested: Tested[ClassifySettings]) -> Findings:
        settings, split, counts = tested.pipeline.settings, tested.pipeline.split, tested.confusions
        occurs = counts.sum(axis=0) + counts.sum(axis=1) > 0
        shown = [
            at for at, label in enumerate(BeatPipeline.labels) if occurs[at] or label in [*settings.classes]
        ]
        labels, matrix = [BeatPipeline.labels[at] for at in shown], counts[np.ix_(shown, shown)].tolist()
        metrics: dict[str, Any] = tested.metrics | {
            "beats": int(counts[:NO_BEAT].sum()),
            "class_beats": dict(zip(CLASSES, counts.sum(axis=1).tolist(), strict=False)),
            "missed_beats": int(counts[:, NO_BEAT].sum()),
            "false_beats": int(counts[NO_BEAT].sum()),
            "confusion": {"labels": labels, "counts": matrix},
            "positions": settings.positions,
            "training_beats": len(tested.trained.sample.labels),
        }
        # S comes first, since it is the class in which models differ most.
        also = {f"F1 {name}": metrics["f1"].get(name) for name in "SVFNQ"}
        return replace(
            tested.find_by_macro_f1(f"{split.held_out_text}, at {settings.positions} positions", also),
            metrics=metrics,
            figures=[
                Confusion(title=split.mark(f"Beats of {split.held_out_text}"), labels=labels, counts=matrix)
            ],
            warnings=[*_warn_of_classes(tested, metrics), *_warn_of_leads(tested)],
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
    return all(entries[subject.positions[0]].meta["two_leads"] for subject in pipeline.split.choosing)


def _warn_of_leads(tested: Tested[ClassifySettings]) -> list[str]:
    entries, split = tested.pipeline.data.entries, tested.pipeline.split
    single = sum(not entries[position].meta["two_leads"] for position in list_positions(split.held_out))
    if not (single and _learns_two_leads(tested.trained.pipeline)):
        return []
    return [
        f"The models were trained on two leads, and {single} held-out recordings have one. "
        "--set second_lead=none trains on one too."
    ]


def _warn_of_classes(tested: Tested[ClassifySettings], metrics: dict[str, Any]) -> list[str]:
    settings, sample, warnings = tested.pipeline.settings, tested.trained.sample, []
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
