"""Writing a sweep's MLflow runs: a parent, and a child for each trial. Every step can be repeated safely."""

import json
import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from orchestrator.common.console import clean, to_plain
from orchestrator.spec.plan import describe_dimension, describe_values
from orchestrator.tracking import artifacts
from orchestrator.tracking import client as tags
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.description import describe_winner, escape_markdown
from orchestrator.tracking.experiments import create_experiment, find_experiments
from orchestrator.tracking.journal import POOLED, Journal
from orchestrator.tracking.owner import USER_TAG, find_user
from orchestrator.tracking.records import (
    FORMAT_VERSION,
    POOLED_TAG,
    SweepRecord,
    TrialRecord,
    rank,
)
from orchestrator.tracking.saved_view import VIEW_TAG, describe_view, name_scores
from workers.tasks.outcome import Outcome
from workers.tasks.wording import state_verdict

_MAX_METRICS = 500  # Scores by subject or record can be many. outcome.json has them all.
_SECONDS_BETWEEN_COUNTS = 2  # The parent run's count of trials is written no more often than this.
_TRIAL_STATUS = {"finished": "FINISHED", "stopped": "KILLED", "failed": "FAILED"}
_SWEEP_STATUS = {"complete": "FINISHED", "incomplete": "KILLED", "failed": "FAILED"}


def flatten(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Every leaf of nested mappings, with its keys."""
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from flatten(inner, (*path, str(key)))
    else:
        yield path, value


def _make_key(path: Sequence[str]) -> str:
    """A key that MLflow accepts, such as 'control.top1'."""
    return ".".join(re.sub(r"[^\w-]", "_", part, flags=re.ASCII) or "_" for part in path)[:240]


def list_metrics(outcome: Outcome) -> dict[str, float]:
    """The numbers of an outcome under keys that MLflow accepts, and those that every task has."""
    headline, verdict = outcome.headline, outcome.verdict
    low, high = verdict.interval or (None, None)
    common = {
        "objective": outcome.objective,
        "held_out": headline.value,
        "chance": headline.chance,
        "best_baseline": max(filter(math.isfinite, headline.baselines.values()), default=None),
        "plain_merge": headline.plain_merge,
        "verdict.difference": verdict.difference,
        "difference": verdict.difference,  # This shorter name fits a column of the dashboard.
        "verdict.low": low,
        "verdict.high": high,
        "subject_mean": verdict.subject_means.model if verdict.subject_means else None,
        **name_scores(headline),
    }
    metrics: dict[str, Any] = {}
    for path, value in sorted(flatten(to_plain(outcome.metrics)), key=lambda leaf: len(leaf[0])):
        if isinstance(value, int | float) and not isinstance(value, bool) and len(metrics) < _MAX_METRICS:
            key = _make_key(path)
            if key in metrics:
                key = f"{key}_{len(metrics)}"
            metrics[key] = value
    return {key: float(value) for key, value in (metrics | to_plain(common)).items() if value is not None}


def _list_verdict_tags(outcome: Outcome) -> dict[str, str]:
    verdict = outcome.verdict
    return {tags.VERDICT: verdict.conclusion, tags.RIVAL: clean(verdict.rival or "")[:500]}


def _list_sweep_params(sweep: SweepRecord) -> dict[str, Any]:
    """Every setting. For one that varies, the values that it takes."""
    plan, params = sweep.plan, dict(sweep.settings)
    for name in plan.grid_names:
        values = dict.fromkeys(cell[name] for cell in plan.cells if name in cell)
        params[name] = describe_dimension(list(values))
    params |= {name: describe_dimension(dimension) for name, dimension in plan.space.items()}
    if plan.cross_validate:
        params["cross_validate"] = plan.cross_validate
    if plan.seeds:
        params["seed"] = describe_dimension(plan.seeds)
    if plan.space:
        params |= {"search.sampler": plan.search.sampler, "search.seed": plan.search.seed}
    return params


class RunWriter:
    """Finds what MLflow already has of a sweep, and adds the rest. After an error, make a new one."""

    def __init__(self, tracking: Tracking, sweep: SweepRecord, journal: Journal) -> None:
        self._tracking, self._sweep, self._journal = tracking, sweep, journal
        plan = sweep.plan
        self._tags = {
            tags.FORMAT: str(FORMAT_VERSION),
            tags.SWEEP: plan.name,
            tags.SWEEP_ID: sweep.id,
            tags.TASK: plan.task,
            **{f"version.{name}": version for name, version in sweep.versions.items()},
            **{_make_key(["plugin", *part.split(":")]): code for part, code in sweep.plugins.items()},
        }
        self._run_ids: dict[int, str] = {}
        self._best_runs: set[str] = set()
        self._counted = -math.inf
        self.logged: set[int] = set()
        experiments = find_experiments(tracking, plan.name) or [create_experiment(tracking, plan.name)]
        ids = [experiment.experiment_id for experiment in experiments]
        parent = next(iter(tracking.search(ids, {tags.KIND: "sweep", tags.SWEEP_ID: sweep.id})), None)
        self._experiment: str = parent.info.experiment_id if parent else ids[0]
        self._has_scores_in_view = False
        with tracking.reaching() as client:
            if parent is None:
                self._save_view(client, None)
            self._parent = self._open_parent(client, parent)
        for run in tracking.search([self._experiment], {tags.PARENT: self._parent, tags.KIND: "trial"}):
            number = json.loads(run.data.tags[tags.RECORD])["number"]
            self._run_ids[number] = run.info.run_id
            if run.info.status != "RUNNING":
                self.logged.add(number)
            if tags.BEST in run.data.tags:
                self._best_runs.add(run.info.run_id)

    def log_trial(self, trial: TrialRecord) -> None:
        outcome, details = self._journal.read_findings(trial.number)
        metrics = {"seconds": trial.ended - trial.started} | (list_metrics(outcome) if outcome else {})
        trial_tags = {
            tags.KIND: "trial",
            tags.PARENT: self._parent,
            tags.STATUS: trial.status,
            tags.RECORD: _dump_record(trial),
            **(
                {tags.CAUSE: trial.cause, tags.DESCRIPTION: escape_markdown(trial.cause)}
                if trial.cause
                else {}
            ),
        }
        if trial.fold:
            trial_tags["fold"] = str(trial.fold)
        if outcome:
            trial_tags |= _list_verdict_tags(outcome) | {
                tags.DESCRIPTION: escape_markdown(state_verdict(outcome))
            }
        configuration = artifacts.spell_configuration(self._sweep, trial)
        trial_tags[artifacts.CONFIGURATION_SUM] = artifacts.sum_configuration(configuration)
        files: dict[str, str | bytes] = {artifacts.CONFIGURATION: configuration}
        files |= {artifacts.OUTCOME: artifacts.spell_outcome(outcome)} if outcome else {}
        files |= {"error.txt": details} if details else {}
        with self._tracking.reaching() as client:
            if trial.number not in self._run_ids:
                all_tags = self._tags | self._data_tags(trial.data_key) | trial_tags
                run = client.create_run(self._experiment, _ms(trial.started), all_tags, self._run_name(trial))
                self._run_ids[trial.number] = run.info.run_id
            run_id = self._run_ids[trial.number]
            self._log(client, run_id, trial.ended, metrics, trial.settings, trial.curve)
            self._log_dataset(client, run_id, trial.data_key)
            self._tracking.write(run_id, files)
            client.set_terminated(run_id, _TRIAL_STATUS[trial.status], _ms(trial.ended))
            if outcome and not self._has_scores_in_view:
                self._save_view(client, outcome)
        self.logged.add(trial.number)
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS:
            self._counted = time.monotonic()
            with self._tracking.reaching() as client:
                self._log(client, self._parent, time.time(), {"trials": len(self.logged)})

    def close(self, status: str) -> None:
        """Put the best trial's results on the parent, and end it as complete, incomplete or failed."""
        trials = list(self._journal.trials.values())
        counts = {"trials": len(trials), "trials_failed": sum(trial.status == "failed" for trial in trials)}
        ranking = rank(trials)
        with self._tracking.reaching() as client:
            self._log(client, self._parent, time.time(), counts)
            if pooled := self._journal.read_pooled():
                self._mark_winners(client, pooled)
            elif ranking and not self._sweep.plan.cross_validate:
                self._mark_best(client, ranking[0].first)
            client.set_tag(self._parent, tags.STATUS, status)
            client.set_terminated(self._parent, _SWEEP_STATUS[status])

    def _mark_best(self, client: Any, best: TrialRecord) -> None:
        self._tag_best(client, [best], best)
        if outcome := self._journal.read_findings(best.number)[0]:
            self._sum_up(client, best, outcome)

    def _mark_winners(self, client: Any, pooled: Outcome) -> None:
        """Each fold's winner is a best trial, and the parent gets what they give together."""
        selection, trials = pooled.metrics["selection"], self._journal.trials
        saved = trials[selection["saved_trial"]]
        self._tag_best(client, [trials[winner["trial"]] for winner in selection["winners"]], saved)
        self._tracking.write(self._parent, {POOLED: artifacts.spell_outcome(pooled)})
        client.set_tag(self._parent, POOLED_TAG, "true")
        self._sum_up(client, saved, pooled)

    def _tag_best(self, client: Any, winners: Sequence[TrialRecord], best: TrialRecord) -> None:
        run_ids = {self._run_ids[winner.number] for winner in winners}
        for former in self._best_runs - run_ids:
            client.delete_tag(former, tags.BEST)
        self._best_runs = run_ids
        client.set_tag(self._parent, tags.BEST_RUN, self._run_ids[best.number])
        self._tracking.write(self._parent, {"best.yaml": artifacts.spell_configuration(self._sweep, best)})
        for winner in winners:
            run_id = self._run_ids[winner.number]
            client.set_tag(run_id, tags.BEST, "true")
            # A winner may have been scored again since: in full, on test data or with ablations.
            if outcome := self._journal.read_findings(winner.number)[0]:
                self._tracking.write(run_id, {artifacts.OUTCOME: artifacts.spell_outcome(outcome)})
                client.set_tag(run_id, tags.RECORD, _dump_record(winner))
                self._log(client, run_id, time.time(), list_metrics(outcome))

    def _sum_up(self, client: Any, best: TrialRecord, outcome: Outcome) -> None:
        self._log(client, self._parent, time.time(), list_metrics(outcome))
        description = describe_winner(self._tracking, self._sweep, best, outcome, len(self._journal.trials))
        for tag, value in (_list_verdict_tags(outcome) | {tags.DESCRIPTION: description}).items():
            client.set_tag(self._parent, tag, value)
        self._save_view(client, outcome)

    def _save_view(self, client: Any, outcome: Outcome | None) -> None:
        """Only an outcome tells which scores there are, so the view is saved again when there is one."""
        client.set_experiment_tag(self._experiment, VIEW_TAG, describe_view(self._sweep, outcome))
        self._has_scores_in_view = outcome is not None

    def _open_parent(self, client: Any, parent: Any) -> str:
        """Create the sweep's own run if `parent` is None, and mark it as running."""
        sweep, plan = self._sweep, self._sweep.plan
        data_key = next(iter(sweep.datasets))
        parent_tags = self._tags | self._data_tags(data_key) | {tags.KIND: "sweep", tags.STATUS: "running"}
        parent_tags[USER_TAG] = find_user()
        if parent is None:
            parent = client.create_run(
                self._experiment, _ms(sweep.started), parent_tags, f"{plan.name} (sweep)"
            )
        run_id: str = parent.info.run_id
        self._tracking.write(run_id, {artifacts.SWEEP: artifacts.spell_sweep(sweep)})
        client.update_run(run_id, "RUNNING")
        client.set_tag(run_id, tags.STATUS, "running")
        params = _list_sweep_params(sweep)
        new = {name: value for name, value in params.items() if name not in parent.data.params}
        self._log(client, run_id, time.time(), {"trials_planned": sweep.planned}, new)
        self._log_dataset(client, run_id, data_key)
        return run_id

    def _log(
        self,
        client: Any,
        run_id: str,
        when: float,
        metrics: Mapping[str, float],
        params: Mapping[str, Any] | None = None,
        curve: Mapping[int, float] | None = None,
    ) -> None:
        from mlflow.entities import Metric, Param

        points = [Metric(key, value, _ms(when), 0) for key, value in metrics.items()]
        points += [Metric(tags.CURVE, value, _ms(when), step) for step, value in (curve or {}).items()]
        client.log_batch(run_id, points, [Param(k, clean(str(v))[:500]) for k, v in (params or {}).items()])

    def _data(self, key: str) -> dict[str, Any]:
        return self._sweep.datasets.get(key, self._sweep.data)

    def _data_tags(self, key: str) -> dict[str, str]:
        info = self._data(key)
        return {
            "data": clean(info["name"])[:500],
            "data.fingerprint": info["fingerprint"],
            "data.synthetic": str(info["synthetic"]).lower(),
        }

    def _log_dataset(self, client: Any, run_id: str, key: str) -> None:
        from mlflow.entities import Dataset, DatasetInput, InputTag

        info = self._data(key)
        source = json.dumps({"uri": clean(self._sweep.plan.data or "")})
        profile = json.dumps({name: info[name] for name in ("subjects", "recordings", "leads", "synthetic")})
        dataset = Dataset(clean(info["name"])[:500], info["fingerprint"][:32], "local", source, None, profile)
        client.log_inputs(run_id, [DatasetInput(dataset, [InputTag("mlflow.data.context", "evaluation")])])

    def _run_name(self, trial: TrialRecord) -> str:
        """Such as 'trial 007 subjects=100 seed=1'. Searched values would make it too long to read."""
        plan = self._sweep.plan
        shown = {k: v for k, v in trial.params.items() if k not in plan.space or len(plan.space) <= 2}
        defaults = "(defaults)" if plan.space and trial.configuration == 0 else ""
        words = [
            f"trial {trial.number:03}",
            f"fold {trial.fold}" if trial.fold else "",
            describe_values(shown),
            defaults,
        ]
        return clean(" ".join(filter(None, words)))[:200]


def _dump_record(trial: TrialRecord) -> str:
    return trial.model_dump_json(exclude={"cause", "curve"})


def _ms(seconds: float) -> int:
    return round(seconds * 1000)
