"""Reading sweeps back from MLflow alone, be it the home's file or a server."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from orchestrator.spec.plan import NAME_PATTERN
from orchestrator.tracking import client as tags
from orchestrator.tracking.artifacts import read_outcome, read_pooled, read_sweep
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.experiments import find_experiments
from orchestrator.tracking.journal import list_journals
from orchestrator.tracking.records import FORMAT_VERSION, POOLED_TAG, Ranked, SweepRecord, TrialRecord, rank
from orchestrator.tracking.splits import find_varied_splits
from orchestrator.tracking.upgrade import upgrade_sweep, upgrade_trial
from workers.errors import UserError, check_format_version, suggest
from workers.tasks.outcome import Outcome


class TrialResult(TrialRecord):
    """A trial as MLflow has it. Its `curve` is left empty: `RecordedSweep.curve` fetches that."""

    run_id: str
    metrics: dict[str, float]  # flat, such as "control.top1"
    rival: str = ""  # The baseline of its verdict.
    is_pooled: bool = False  # Whether it stands for the winners of all folds of a cross-validated sweep.


@dataclass(frozen=True)
class ListedSweep:
    name: str
    task: str
    status: str  # "running" (or killed outright), "complete", "incomplete" or "failed"
    started: float  # seconds since 1970
    data: str
    synthetic: bool
    trials: int
    planned: int
    held_out: float | None  # of the best trial
    best_baseline: float | None
    run_id: str
    experiment_id: str
    # The best trial's verdict. A sweep that is running, or was recorded in format version 1, has none.
    conclusion: str | None = None
    rival: str | None = None
    difference: float | None = None
    interval: tuple[float, float] | None = None
    subject_mean: float | None = None
    wholly_held_out: bool = True  # It is not, if the winner was picked among several splits.


@dataclass(frozen=True)
class RecordedSweep:
    tracking: Tracking
    run_id: str  # of the parent run
    experiment_id: str
    status: str
    sweep: SweepRecord  # the plan, the data, the skipped cells and the versions
    trials: list[TrialResult]  # by number
    pooled: Outcome | None = None  # What the folds' winners give together, in a cross-validated sweep.

    @cached_property
    def ranking(self) -> list[Ranked[TrialResult]]:
        """Objectives of different folds do not compare, so this ranks only the best trial's fold."""
        if not self.sweep.plan.cross_validate:
            return rank(self.trials)
        saved = self.pooled.metrics["selection"]["saved_trial"] if self.pooled else None
        groups = sorted(
            rank(self.trials), key=lambda group: (group.first.number != saved, group.first.fold or 0)
        )
        return [group for group in groups if group.first.fold == groups[0].first.fold]

    @cached_property
    def best(self) -> TrialResult:
        """With folds, it has the values that won most of them, and its outcome is the pooled one."""
        self.require_finished()
        first = self.ranking[0].first
        if self.pooled is None:
            return first
        return first.model_copy(update={"is_pooled": True, "held_out": self.pooled.headline.value})

    @property
    def winners(self) -> list[TrialResult]:
        """The best trial, or that of each fold."""
        if self.pooled is None:
            return [group.first for group in self.ranking[:1]]
        by_number = {trial.number: trial for trial in self.trials}
        return [by_number[one["trial"]] for one in self.pooled.metrics["selection"]["winners"]]

    def require_finished(self) -> None:
        if not self.ranking:
            cause = f" Trial {self.trials[0].number}: {self.trials[0].cause}" if self.trials else ""
            raise UserError(f"No trial of the sweep '{self.sweep.plan.name}' has finished.{cause}")

    def outcome(self, trial: TrialResult) -> Outcome:
        if trial.is_pooled and self.pooled:
            return self.pooled
        if trial.status != "finished":
            raise UserError(f"Trial {trial.number} has no result: it {trial.status}. {trial.cause}")
        return read_outcome(self.tracking, self.sweep, trial.number, trial.run_id)

    def curve(self, trial: TrialResult) -> dict[int, float]:
        """Passes done -> objective so far."""
        if tags.CURVE not in trial.metrics:
            return {}
        with self.tracking.reaching() as client:
            return {point.step: point.value for point in client.get_metric_history(trial.run_id, tags.CURVE)}


def list_sweeps(tracking: Tracking) -> list[ListedSweep]:
    """Newest first."""
    if tracking.is_empty:
        return []
    experiments = [experiment.experiment_id for experiment in tracking.list_experiments()]
    return [_list_sweep(run) for run in tracking.search(experiments, {tags.KIND: "sweep"})]


def _list_sweep(parent: Any) -> ListedSweep:
    tagged, metrics = parent.data.tags, parent.data.metrics
    return ListedSweep(
        name=tagged[tags.SWEEP],
        task=tagged[tags.TASK],
        status=tagged[tags.STATUS],
        started=parent.info.start_time / 1000,
        data=tagged["data"],
        synthetic=tagged["data.synthetic"] == "true",
        trials=int(metrics.get("trials", 0)),
        planned=int(metrics.get("trials_planned", 0)),
        held_out=metrics.get("held_out"),
        best_baseline=metrics.get("best_baseline"),
        run_id=parent.info.run_id,
        experiment_id=parent.info.experiment_id,
        conclusion=tagged.get(tags.VERDICT),
        rival=tagged.get(tags.RIVAL) or None,
        difference=metrics.get("verdict.difference"),
        interval=(metrics["verdict.low"], metrics["verdict.high"]) if "verdict.low" in metrics else None,
        subject_mean=metrics.get("subject_mean"),
        wholly_held_out=not find_varied_splits(parent.data.params),
    )


def find_parent(tracking: Tracking, name: str) -> Any:
    """The parent run of the sweep of this name, or None."""
    if tracking.is_empty or not re.fullmatch(NAME_PATTERN, name):
        return None
    experiments = [experiment.experiment_id for experiment in find_experiments(tracking, name)]
    return next(iter(tracking.search(experiments, {tags.KIND: "sweep", tags.SWEEP: name})), None)


def load_results(tracking: Tracking, name_or_run_id: str) -> RecordedSweep:
    """Load a sweep by its name, its run id, or the run id of one of its trials."""
    parent = find_parent(tracking, name_or_run_id) or _parent_of(tracking, name_or_run_id)
    if parent is None:
        names = [listing.name for listing in list_sweeps(tracking)]
        hint = suggest(name_or_run_id, names) if names else "It has none yet: run `ecgswarm sweep` first."
        if name_or_run_id in [journal.folder.name for journal in list_journals(tracking.home)]:
            hint = f"The home has its journal, from which `ecgswarm repair {name_or_run_id}` restores it."
        place = tracking.home if tracking.is_default else tracking.shown_uri
        raise UserError(
            f"There is no sweep or run '{name_or_run_id}' in {place}. {hint} "
            "Results that lie elsewhere need --home or --tracking-uri."
        )
    return read_results(tracking, parent)


def read_results(tracking: Tracking, parent: Any, sweep: SweepRecord | None = None) -> RecordedSweep:
    """Load the sweep of a parent run. Give `sweep` if it is known: a killed writer may not have stored it."""
    run_id, experiment = parent.info.run_id, parent.info.experiment_id
    check_format_version(f"The run {run_id}", int(parent.data.tags[tags.FORMAT]), FORMAT_VERSION)
    sweep = sweep or upgrade_sweep(read_sweep(tracking, parent))
    children = tracking.search([experiment], {tags.PARENT: run_id, tags.KIND: "trial"})
    trials = [_read_trial(run, sweep.plan.task) for run in children if run.info.status != "RUNNING"]
    trials.sort(key=lambda trial: trial.number)
    pooled = read_pooled(tracking, sweep, run_id) if POOLED_TAG in parent.data.tags else None
    return RecordedSweep(tracking, run_id, experiment, parent.data.tags[tags.STATUS], sweep, trials, pooled)


def _parent_of(tracking: Tracking, run_id: str) -> Any:
    if tracking.is_empty or not re.fullmatch(r"[0-9a-f]{32}", run_id):
        return None
    with tracking.reaching() as client:
        try:
            run = client.get_run(run_id)
        except Exception as error:
            if getattr(error, "error_code", None) == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise
        kind = run.data.tags.get(tags.KIND)
        return client.get_run(run.data.tags[tags.PARENT]) if kind == "trial" else run if kind else None


def _read_trial(run: Any, task: str) -> TrialResult:
    known = {
        "run_id": run.info.run_id,
        "metrics": run.data.metrics,
        "cause": run.data.tags.get(tags.CAUSE, ""),
        "rival": run.data.tags.get(tags.RIVAL, ""),
    }
    trial = TrialResult.model_validate(json.loads(run.data.tags[tags.RECORD]) | known)
    return upgrade_trial(trial, task, int(run.data.tags[tags.FORMAT]))
