"""A recorded sweep and its trials, for use in a notebook."""

import html
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgswarm._places import Data, Places
from orchestrator.common.console import clean, note, to_plain, warn
from orchestrator.execution.predictions import PredictionTable
from orchestrator.execution.rerun import rerun_trial
from orchestrator.report.comparison import Side
from orchestrator.spec.plan import describe_values
from orchestrator.tracking import reader
from workers.errors import UserError
from workers.tasks.wording import state_verdict

if TYPE_CHECKING:
    import pandas as pd

_SCORES = ("objective", "held_out", "best_baseline", "chance")
_SHOWN_TRIALS = 10


class FinishedTrial:
    """One finished trial. `params` are the settings that the sweep varies, and `settings` are all."""

    def __init__(self, side: Side, places: Places) -> None:
        self._side, self._places = side, places
        # A sweep's run id stands for its best trial, and so for all folds where it has them.
        self._reference = side.results.run_id if side.trial.is_pooled else side.trial.run_id
        self.number: int = side.trial.number
        self.run_id: str = side.trial.run_id
        self.params: dict[str, Any] = dict(side.trial.params)
        self.settings: dict[str, Any] = dict(side.trial.settings)
        self.objective: float = side.outcome.objective
        self.held_out: float = side.outcome.headline.value
        self.metrics: dict[str, Any] = to_plain(side.outcome.metrics)  # What `run` returns.
        self.verdict: dict[str, Any] = to_plain(side.outcome.verdict.model_dump())

    def rerun(
        self,
        *,
        data: Data | None = None,
        test_data: Data | None = None,
        ablations: bool = False,
        save: str | Path | None = None,
    ) -> dict[str, Any]:
        """Evaluate it again in this process, and return what `rerun --json` prints, such as `matched`.

        `data` is needed only if the sweep's has moved. `save` is a file for the trained model.
        """
        places = self._places
        again = rerun_trial(
            self._side.results.tracking,
            self._reference,
            places.name_data(data),
            places.store,
            Path(save).expanduser() if save else None,
            places.name_data(test_data),
            ablations,
        )
        note(str(again))
        described: dict[str, Any] = to_plain(again.describe())
        return described

    def predictions(self, *, data: Data | None = None) -> "pd.DataFrame":
        """Evaluate it again, and return every model's answer and score for each held-out example."""
        table, places = PredictionTable(), self._places
        tracking = self._side.results.tracking
        again = rerun_trial(
            tracking, self._reference, places.name_data(data), places.store, predictions=table
        )
        if not again.matched:
            warn(str(again))
        return table.join()

    def __repr__(self) -> str:
        values = describe_values(self.params) or "the defaults"
        return clean(f"Trial {self.number}: {values}\n{state_verdict(self._side.outcome)}")


class Results:
    """A sweep as it was recorded when `sweep` or `results` returned it. Print it for a summary."""

    def __init__(self, found: reader.RecordedSweep, places: Places) -> None:
        self._found, self._places = found, places
        self.name: str = found.sweep.plan.name
        self.status: str = found.status  # "complete", "incomplete", "failed" or "running".
        self.run_id: str = found.run_id

    @property
    def trials(self) -> "pd.DataFrame":
        """A row for each trial that has ended, by number, with the varied settings and the scores.

        `best` marks the winner, which `objective` chose. Choosing by `held_out` would flatter the result.
        """
        import pandas as pd

        found = self._found
        winners = {trial.number for trial in found.winners}
        leading, last = ["trial", "status", "best"], [*_SCORES, "seconds", "cause", "run_id"]
        varied = list(dict.fromkeys(found.sweep.plan.varied_names))
        rows = [
            [
                *(trial.number, trial.status, trial.number in winners),
                *map(trial.settings.get, varied),
                *(trial.metrics.get(key, float("nan")) for key in _SCORES),
                *(trial.ended - trial.started, trial.cause, trial.run_id),
            ]
            for trial in found.trials
        ]
        headings = [f"params.{name}" if name in leading + last else name for name in varied]
        table = pd.DataFrame(rows, columns=[*leading, *headings, *last])
        if found.sweep.plan.cross_validate:
            table.insert(1, "fold", [trial.fold for trial in found.trials], allow_duplicates=True)
        return table

    @cached_property
    def best(self) -> FinishedTrial:
        """The winner. With several seeds, it is the best configuration's trial with the first seed.

        With cross-validation, its scores are those of all folds' winners together.
        """
        return FinishedTrial(Side.of(self._found, self._found.best), self._places)

    def trial(self, number: int) -> FinishedTrial:
        """The finished trial of this number, counted from 1."""
        trials = self._found.trials
        for trial in trials:
            if trial.number == number:
                return FinishedTrial(Side.of(self._found, trial), self._places)
        raise UserError(f"The sweep '{self.name}' has no trial {number}; {len(trials)} trials have ended.")

    def rerun(
        self,
        *,
        data: Data | None = None,
        test_data: Data | None = None,
        ablations: bool = False,
        save: str | Path | None = None,
    ) -> dict[str, Any]:
        """Evaluate the winner again, as `FinishedTrial.rerun` does."""
        return self.best.rerun(data=data, test_data=test_data, ablations=ablations, save=save)

    def predictions(self, *, data: Data | None = None) -> "pd.DataFrame":
        """Return the winner's held-out answers, as `FinishedTrial.predictions` does."""
        return self.best.predictions(data=data)

    def report(self, output: str | Path | None = None, *, csv: str | Path | None = None) -> Path:
        """Write one HTML page, by default NAME-report.html, and return its path. `csv` gets every metric."""
        from orchestrator.report.saving import save_report

        saved = save_report(self._found, Path(output) if output else None, Path(csv) if csv else None)
        for warning in saved.warnings:
            warn(warning)
        return saved.page

    def __repr__(self) -> str:
        return self._summary

    def _repr_html_(self) -> str:
        """Jupyter shows this: the summary, and the best trials."""
        order = [trial.number for group in self._found.ranking for trial in group.trials]
        table = self.trials.set_index("trial").loc[order[:_SHOWN_TRIALS]]
        shown = table.drop(columns=["status", "cause", "run_id"]).to_html(float_format="{:.4g}".format)
        return (
            f'<pre style="white-space: pre-wrap">{html.escape(self._summary)}</pre>{shown if order else ""}'
        )

    @cached_property
    def _summary(self) -> str:
        from orchestrator.report.text import format_results

        found = self._found
        heading = f"Sweep '{self.name}': {self.status}, {len(found.trials)} of {found.sweep.planned} trials"
        body = format_results(found, self.best._side.outcome) if found.ranking else "No trial has finished."
        return clean(f"{heading}\n{body}")
