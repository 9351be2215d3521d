"""Evaluating one configuration, with its chosen objective and its ablations. Sweeps and `run` both do so."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from workers.errors import UserError, suggest
from workers.plugins.exits import forbid_exit
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Objective, Settings, Task, Trial
from workers.tasks.outcome import Ablation, Outcome
from workers.tasks.part_settings import find_used_parts
from workers.tasks.upgrades import add_old_names
from workers.tasks.verdict import Verdict, judge_models


@forbid_exit()
def evaluate_trial(
    task: Task[Any],
    settings: Settings,
    data: Dataset,
    trial: Trial,
    objective: str | None = None,
    ablations: bool = False,
) -> Outcome:
    """Check, train and score. `objective` is a name among `task.objectives`, or None for the task's own."""
    require_core(task, bool(trial.fold), bool(trial.on_predictions))
    task.check(settings, data)
    chosen = find_objective(task, objective)
    if chosen is not None and chosen.description != task.objective:
        # Between passes a task reports its own objective, which says nothing about this one.
        trial = replace(trial, after_pass=None)
    plugins = {part.key: part.code for part in find_used_parts(task.name, [settings.model_dump()])}
    before = _stamp_file(trial.save)
    outcome = task.evaluate(settings, data, trial)
    if trial.save and _stamp_file(trial.save) in (None, before):
        raise UserError(f"The task {task.name} saves no model, so nothing was written. Leave out --save.")
    if plugins:
        outcome.plugins = outcome.metrics["plugins"] = plugins
    outcome.fingerprint = data.info["fingerprint"]
    outcome.warnings += filter(None, [data.info.get("layout_note")])
    if outcome.test and trial.test:
        outcome.test.warnings += filter(None, [trial.test.info.get("layout_note")])
        outcome.test.fingerprint = trial.test.info["fingerprint"]
        outcome.test.warnings += _warn_of_repeats(data, trial.test)
    if chosen is not None:
        outcome.objective, outcome.minimise = _read_metric(outcome, chosen), chosen.minimise
    if ablations:
        outcome.add_ablations(_score_ablations(task, settings, data, trial, outcome))
    return outcome


def require_core(task: Task[Any], cross_validates: bool, lists_predictions: bool = False) -> None:
    if not task.on_core and (cross_validates or lists_predictions):
        option = "--cross-validate" if cross_validates else "--predictions"
        raise UserError(
            f"The task {task.name} splits and scores by itself, so it cannot serve {option}. "
            "Derive it from ecgswarm.tasks.CoreTask or ExampleTask."
        )


def _stamp_file(path: Path | None) -> tuple[int, ...] | None:
    """Return something that changes whenever the file is written."""
    if path is None or not path.exists():
        return None
    status = path.stat()
    return status.st_ino, status.st_size, status.st_ctime_ns


def find_objective(task: Task[Any], name: str | None) -> Objective | None:
    """Look an objective up by its name or by its key in the task's JSON."""
    if name is None:
        return None
    for short_name, objective in task.objectives.items():
        if name in (short_name, objective.key):
            return objective
    if not task.objectives:
        raise UserError(f"The task {task.name} has one objective only: {task.objective}.")
    hint = suggest(name.rpartition(".")[2], task.objectives)
    raise UserError(
        f"'{name}' is not an objective of {task.name}. A search may use only metrics of the "
        f"optimisation side, never held-out ones. {hint}"
    )


def _warn_of_repeats(data: Dataset, test: Dataset) -> list[str]:
    known = {entry.meta.get("signal_digest") for entry in data.entries} - {None}
    repeated = [entry.name for entry in test.entries if entry.meta.get("signal_digest") in known]
    if not repeated:
        return []
    return [
        f"{len(repeated)} recording(s) of the test data, such as {repeated[0]}, are in the first data set "
        "too. Its scores are leaky until they are removed."
    ]


def _read_metric(outcome: Outcome, objective: Objective) -> float:
    value: Any = outcome.metrics
    for key in objective.key.split("."):
        value = (value or {}).get(key)
    return math.nan if value is None else float(value)


def _score_ablations(
    task: Task[Any], settings: Settings, data: Dataset, trial: Trial, whole: Outcome
) -> dict[str, Ablation]:
    scores = {}
    for name, changes in task.ablations(settings).items():
        try:
            reduced = task.settings.model_validate(settings.model_dump() | changes)
            task.check(reduced, data)
        except (UserError, ValueError) as error:
            whole.warnings.append(f"The ablation {name} cannot be made of this configuration: {error}")
            continue
        outcome = task.evaluate(reduced, data, Trial(trial.shards, fold=trial.fold, memo=trial.memo))
        verdict = compare_outcomes(outcome, whole, "the whole model")
        scores[name] = Ablation.of(outcome.headline.value, verdict, add_old_names(task.settings, changes))
        if trial.fold and outcome.per_subject:
            scores[name].per_subject = outcome.per_subject.model_copy(update={"baselines": {}})
    return scores


def compare_outcomes(outcome: Outcome, rival: Outcome, rival_name: str) -> Verdict:
    """The first outcome's held-out score less the rival's, paired by subject where both allow it."""
    if outcome.per_subject and rival.per_subject:
        return judge_models(outcome.per_subject, rival.per_subject, rival_name)
    difference = outcome.headline.value - rival.headline.value
    return Verdict(rival=rival_name, difference=difference if math.isfinite(difference) else None)
