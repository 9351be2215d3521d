"""A sweep's results, with what the plots, the warnings and the tables all derive from them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from statistics import fmean
from typing import Any

from orchestrator.report.dead_trials import is_dead
from orchestrator.report.drawing import Plot
from orchestrator.report.factors import Factor, is_importance_noisy, list_factors, measure_importance
from orchestrator.report.kept_importance import find_importance, keep_importance
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.reader import RecordedSweep, TrialResult
from orchestrator.tracking.records import Ranked
from workers.ecg.sources.scan import fold_warnings
from workers.tasks.outcome import Outcome

Configuration = Ranked[TrialResult]


@dataclass(frozen=True)
class Study:
    results: RecordedSweep

    @cached_property
    def outcome(self) -> Outcome:
        """Of the winner, which the objective alone has chosen."""
        return self.results.outcome(self.results.best)

    @property
    def data(self) -> dict[str, Any]:
        """The `Dataset.info` of the winner, or of the first configuration if there is no winner."""
        sweep = self.results.sweep
        return sweep.datasets[self.results.best.data_key] if self.results.ranking else sweep.data

    @property
    def fold(self) -> int | None:
        """The one fold whose search is shown, since the folds' objectives do not compare."""
        return self.results.best.fold if self.results.ranking else None

    @cached_property
    def trials(self) -> list[TrialResult]:
        """Those of the search that is shown."""
        return [trial for trial in self.results.trials if trial.fold == self.fold]

    @cached_property
    def fold_metrics(self) -> list[dict[str, Any]]:
        """The metrics of each fold's winner, or of the one winner."""
        metrics = self.outcome.metrics
        return metrics["cross_validation"]["folds"] if self.results.pooled else [metrics]

    def name_fold(self, plots: list[Plot]) -> list[Plot]:
        return (
            [replace(plot, title=f"{plot.title}, in fold {self.fold}") for plot in plots]
            if self.fold
            else plots
        )

    @cached_property
    def objectives(self) -> list[float]:
        return [configuration.objective for configuration in self.results.ranking]

    @cached_property
    def factors(self) -> list[Factor]:
        return list_factors(self.results)

    @cached_property
    def dead(self) -> list[bool]:
        """For each of `objectives`, whether it is that of a dead trial."""
        return [is_dead(configuration.first) for configuration in self.results.ranking]

    @cached_property
    def importance(self) -> dict[str, float]:
        kept = self.results.tracking and find_importance(self._journal_folder, *self._list_living())
        return kept or measure_importance(*self._list_living())

    def keep_importance(self) -> None:
        if self.importance:
            keep_importance(self._journal_folder, *self._list_living(), self.importance)

    def _list_living(self) -> tuple[list[Factor], list[float]]:
        """Dead trials would give nearly all the importance to whatever killed them."""
        alive = [not dead for dead in self.dead]
        return [factor.take(alive) for factor in self.factors], list(compress(self.objectives, alive))

    @property
    def _journal_folder(self) -> Path:
        return Journal(self.results.tracking.home, self.results.sweep.plan.name).folder

    @property
    def is_importance_noisy(self) -> bool:
        return is_importance_noisy(self.dead.count(False), len(self.factors))

    @cached_property
    def cell_winners(self) -> dict[int, Configuration]:
        """By index in the plan's cells."""
        return {configuration.first.cell: configuration for configuration in reversed(self.results.ranking)}

    def list_problems(self, kind: str) -> list[str]:
        """The data's `skipped`, `duplicates` or `warnings`, in whichever way it was prepared."""
        infos = self.results.sweep.datasets.values()
        lines = list(dict.fromkeys(line for info in infos for line in info[kind]))
        return list(fold_warnings(lines)) if kind == "warnings" else lines


def average(configuration: Configuration, metric: str) -> float:
    """The mean over seeds of one of MLflow's metrics. NaN where it is undefined."""
    return fmean(trial.metrics.get(metric, math.nan) for trial in configuration.trials)
