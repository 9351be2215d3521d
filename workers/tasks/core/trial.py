"""One trial of any task: split the subjects, train, save, and score each held-out side."""

import math
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from workers.errors import UserError
from workers.tasks.core.cross_validation import deal_folds, hold_out_fold, list_everyone
from workers.tasks.core.pooler_settings import starts_unconnected
from workers.tasks.core.pooling import keep_scores
from workers.tasks.core.prediction_table import tabulate_answers
from workers.tasks.core.predictions import HeldOutAnswers
from workers.tasks.core.rivals import find_own_rivals
from workers.tasks.core.settings import CoreSettings
from workers.tasks.core.split import Split, Subjects, hold_out_everyone
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Fold, Task, Trial
from workers.tasks.outcome import Figure, Headline, Outcome
from workers.tasks.part_settings import HTM

S = TypeVar("S", bound=CoreSettings)
Trained = TypeVar("Trained")  # All that a task learns and chooses in one trial.

_MOST_DEAD_COLUMNS = 0.1  # A pooler that wastes more than this share is worth a warning.


@dataclass(frozen=True)
class Study(Generic[S]):
    """One configuration on one split of a data set."""

    settings: S
    data: Dataset
    split: Split
    quick: bool = False  # As `Trial.quick`.
    folds: Sequence[Split] = ()  # In a cross-validation, the splits of all folds, for work that they share.
    times: dict[str, float] = field(default_factory=dict, compare=False)  # Seconds, by step.

    @property
    def is_test(self) -> bool:
        """Whether this is a second data set, all of which is held out."""
        return not self.split.choosing

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.times[step] = self.times.get(step, 0.0) + time.perf_counter() - began


@dataclass(frozen=True)
class Findings:
    """What a task found on one data set. The core adds the results by subject and the verdict."""

    objective: float
    metrics: dict[str, Any]
    headline: Headline
    answers: HeldOutAnswers
    figures: list[Figure] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class CoreTask(Task[S], Generic[S, Trained]):
    """A task that states only its own steps: how it splits, what it trains, and what it finds."""

    takes_test_data = on_core = True

    @abstractmethod
    def split(self, settings: S, data: Dataset) -> Split:
        """Divide the subjects, or raise UserError if this configuration cannot run on them."""

    def split_test(self, first: Study[S], test: Dataset) -> Study[S]:
        """Say how a second data set is scored, or raise UserError if it cannot be."""
        summary = f"a second data set; trained on {len(first.split.choosing)} subjects of the first"
        return Study(first.settings, test, hold_out_everyone(test.entries, range(len(test.entries)), summary))

    @abstractmethod
    def train(self, study: Study[S], tests: Sequence[Study[S]], trial: Trial) -> Trained:
        """Learn and choose on the choosing side. `tests` are the further studies that `score` will get."""

    @abstractmethod
    def score(self, trained: Trained, study: Study[S]) -> Findings:
        """Let the model and its baselines answer for the held-out subjects."""

    def list_baselines(self) -> Sequence[str]:
        """The names of the task's own baselines, which a user's may not take."""
        return ()

    def count_strata(self, study: Study[S], subjects: Subjects) -> np.ndarray | None:
        """Return each subject's examples of each class, by which cross-validation balances its folds."""
        return None

    def learns_other_subjects(self, settings: S) -> bool:
        """Whether the model learns the choosing subjects' labels, so that each fold has another model."""
        return True

    def ablate(self, settings: S) -> dict[str, dict[str, Any]]:
        """For each part of the HTM, the settings that take it away."""
        return {}

    def check_saving(self, settings: S) -> None:
        """Raise UserError if this configuration's model cannot be saved."""
        if settings.model != HTM:
            raise UserError(
                f"The model '{settings.model}' cannot be saved: model files hold arrays, never a pickle. "
                "Leave out --save, or use --set model=htm."
            )

    def save(self, trained: Trained, study: Study[S], path: Path) -> None:
        """Write the model. A task that writes none is refused `--save`."""

    def check(self, settings: S, data: Dataset) -> None:
        find_own_rivals(settings, self.list_baselines())
        self.split(settings, data)

    def open_study(
        self, settings: S, data: Dataset, fold: Fold | None = None, quick: bool = False
    ) -> Study[S]:
        """Split the subjects by the task's protocol, or else as this fold of a cross-validation does."""
        study = Study(settings, data, self.split(settings, data), quick)
        if fold is None:
            return study
        everyone = list_everyone(study.split)
        dealt = deal_folds(everyone, self.count_strata(study, everyone), fold, settings.split_seed)
        numbers = [*range(1, fold.count + 1), None]
        splits = {
            number: hold_out_fold(study.split, everyone, dealt, number, fold.count) for number in numbers
        }
        return Study(settings, data, splits[fold.number], quick, list(splits.values())[:-1])

    def check_test(self, settings: S, data: Dataset, test: Dataset) -> None:
        self.split_test(Study(settings, data, self.split(settings, data)), test)

    def ablations(self, settings: S) -> dict[str, dict[str, Any]]:
        if settings.model != HTM:
            return {}
        # A part that this configuration lacks already cannot be taken away.
        return {
            name: changes
            for name, changes in self.ablate(settings).items()
            if settings.model_copy(update=changes) != settings
        }

    def evaluate(self, settings: S, data: Dataset, trial: Trial) -> Outcome:
        if trial.save:
            self.check_saving(settings)
        study = self.open_study(settings, data, trial.fold, trial.quick)
        tests = [self.split_test(study, trial.test)] if trial.test else []
        trained = self.train(study, tests, trial)
        if trial.save:  # This comes before any held-out example, so that the file holds no trace of one.
            self.save(trained, study, trial.save)
        outcome = self._conclude(trained, study, trial) if study.split.held_out else _hold_nobody_out()
        for test in tests:
            outcome.add_test(self._conclude(trained, test, trial))
        return outcome

    def _conclude(self, trained: Trained, study: Study[S], trial: Trial) -> Outcome:
        findings = self.score(trained, study)
        counts, fold = findings.answers.count_by_subject(), None if study.is_test else trial.fold
        counts.cross_trained = fold is not None and self.learns_other_subjects(study.settings)
        if fold and fold.keeps_scores and counts.ranks:
            counts.scores_key = keep_scores(study.data, findings.answers)
        if trial.on_predictions:
            side = "test" if study.is_test else str(fold.number if fold else 1)
            trial.on_predictions(tabulate_answers(findings.answers, study.data, side))
        about = {"data": study.data.describe(), "times": study.times, "seconds": sum(study.times.values())}
        return Outcome(
            objective=findings.objective,
            metrics=findings.metrics | about,
            headline=findings.headline.model_copy(
                update={"model": name_model(study.settings), "interval": None}
            ),
            per_subject=counts,
            figures=findings.figures,
            warnings=[*study.split.warnings, *study.split.side_warnings, *findings.warnings],
            quick=study.quick and self.has_quick_trials,
        )


def _hold_nobody_out() -> Outcome:
    """Return the outcome of a model that has learned from everyone, and so has no score of its own."""
    headline = Headline(
        metric="", held_out="nobody", protocol="", value=math.nan, chance=math.nan, baselines={}
    )
    return Outcome(objective=math.nan, metrics={}, headline=headline)


def name_model(settings: CoreSettings) -> str:
    return "HTM" if settings.model == HTM else settings.model


def warn_of_dead_columns(usage: dict[str, float] | None, settings: CoreSettings | None = None) -> list[str]:
    """`usage` is what `average_usage` gives, or None where there is no pooler."""
    if usage is None or usage["dead"] <= _MOST_DEAD_COLUMNS:
        return []
    advice = "no training example activates them. Try more boost, or fewer columns."
    if settings and starts_unconnected(settings.model_dump()):
        advice = (
            "no synapse began connected, since `initial` lies 0.1 or more below `connected`. "
            "Use --set initial=null, with which it follows `connected`."
        )
    return [f"{usage['dead']:.0%} of the columns are dead: {advice}"]
