"""Evaluating a recorded trial again in this process, and comparing the numbers."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from orchestrator.common.console import format_table, note, to_plain
from orchestrator.common.versions import all_versions
from orchestrator.data.locate import open_store, pin_data
from orchestrator.data.prepare import Datasets
from orchestrator.execution.predictions import PredictionTable
from orchestrator.execution.single import Configured, cross_validate_here, evaluate_here
from orchestrator.spec.data_names import resolve_data
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.bundle import check_rerun
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.lookup import find_trial
from orchestrator.tracking.reader import TrialResult
from orchestrator.tracking.writer import flatten
from workers.errors import UserError
from workers.files import check_target
from workers.plugins.parts import Reader
from workers.plugins.registry import all_parts, describe_changes
from workers.tasks import load_task, task_names
from workers.tasks.dataset import Dataset
from workers.tasks.interface import Settings
from workers.tasks.outcome import TIME_KEYS, Outcome

# Another processor adds in another order, which moves a number of single precision by about this share.
ROUNDING = 1e-5

_ARITHMETIC = ("ecgswarm", "numpy", "scipy", "numba", "scikit-learn")
_SHOWN = 8


@dataclass(frozen=True)
class Rerun:
    trial: TrialResult
    recorded: Outcome
    outcome: Outcome
    data_changed: bool
    differences: dict[str, tuple[Any, Any]]  # For each metric that is not the very same: then, and now.
    versions_changed: dict[str, tuple[str, str]]
    plugins_changed: list[str] = field(default_factory=list)  # A sentence for each.

    @property
    def beyond_rounding(self) -> list[str]:
        return [key for key, values in self.differences.items() if not agree(*values, ROUNDING)]

    @property
    def headline_matched(self) -> bool:
        return agree(to_plain(self.recorded.headline.value), to_plain(self.outcome.headline.value), ROUNDING)

    @property
    def matched(self) -> bool:
        """Whether the numbers agree, but for another processor's rounding."""
        return self.headline_matched and not self.beyond_rounding and not self.data_changed

    @property
    def exact(self) -> bool:
        return self.matched and not self.differences

    def describe(self) -> dict[str, Any]:
        """The JSON of `rerun`."""
        keys = ("matched", "exact", "headline_matched", "data_changed", "differences", "beyond_rounding")
        about: dict[str, Any] = {"run_id": self.trial.run_id, "params": self.trial.settings}
        about |= {"plugins_changed": self.plugins_changed}
        return self.outcome.metrics | {key: getattr(self, key) for key in keys} | about

    def __str__(self) -> str:
        """Say first whether the headline agrees, and then how the other numbers compare."""
        then, now = self.recorded.headline, self.outcome.headline
        if self.headline_matched:
            headline = f"The headline agrees: {now.metric} is {now.value:.3f}."
        else:
            headline = f"The headline differs: {now.metric} was {then.value:.6g} and is {now.value:.6g}."
        headline = " ".join([*self.plugins_changed, headline])
        if self.exact:
            return f"{headline} The numbers matched the sweep's exactly."
        if self.matched:
            rounded = f"the processor's rounding in {len(self.differences)} of them"
            return f"{headline} The numbers matched the sweep's, but for {rounded}."
        if self.data_changed:
            cause = "The data has changed since the sweep, so these are not its numbers."
        else:
            cause = "The numbers differ from the sweep's by more than rounding, on the same data."
            for name, (old, new) in self.versions_changed.items():
                cause += f" The version of {name} was {old} and is {new}."
        shown = self.beyond_rounding[:_SHOWN]
        rows = [(key, *(f"{value!s:.24}" for value in self.differences[key])) for key in shown]
        table = format_table(rows, ("metric", "sweep", "now")) if rows else ""
        return f"{headline} {cause}\n{table}".rstrip()


def rerun_trial(
    tracking: Tracking,
    reference: str,
    data: str | Path | None = None,
    store: str | None = None,
    save: Path | None = None,
    test_data: str | Path | None = None,
    ablations: bool = False,
    predictions: PredictionTable | None = None,
) -> Rerun:
    """Evaluate the trial that `find_trial` finds. If the sweep scored it on test data, so does this."""
    results, trial = find_trial(tracking, reference)
    sweep, recorded = results.sweep, check_rerun(results, results.outcome(trial), bool(data), bool(test_data))
    plugins_changed = check_plugins(sweep.plan.task, recorded.plugins)
    task = load_task(sweep.plan.task)
    check_target("--save", save)
    if trial.is_pooled:
        note(f"Rerunning the winner of each of the {len(results.winners)} folds of '{sweep.plan.name}'")
    else:
        note(f"Rerunning trial {trial.number} of '{sweep.plan.name}' (run {trial.run_id})")
    opened = open_store(store, tracking.home)

    def locate(given: str | Path | None, then: str | None, fingerprint: str) -> str | None:
        return resolve_data(str(given), Path()) if given else pin_data(then, fingerprint, opened)

    fingerprint = sweep.datasets[trial.data_key]["fingerprint"]
    datasets = Datasets(task, locate(data, sweep.plan.data, fingerprint), opened)

    def configure(one: TrialResult) -> Configured:
        settings = build_settings(task, one.settings)
        prepared = datasets.prepare(settings) if data else prepare_or_reuse(datasets, settings, one.data_key)
        return Configured(settings, prepared)

    chosen = configure(trial)
    dataset = chosen.data
    tested = (sweep.plan.test_data, recorded.test.fingerprint) if recorded.test else (None, "")
    plan = sweep.plan.model_copy(update={"test_data": locate(test_data, *tested), "ablations": ablations})
    if trial.is_pooled:
        folds = list(map(configure, results.winners))
        outcome = cross_validate_here(plan, folds, chosen, datasets, sweep.given_folds, save, predictions)
    else:
        fold = sweep.describe_fold(trial.fold)
        outcome = evaluate_here(
            plan, chosen.settings, datasets, dataset, save, predictions, fold, recorded.quick
        )

    other_test = bool(
        recorded.test and outcome.test and recorded.test.fingerprint != outcome.test.fingerprint
    )
    not_repeated = {"plugins", "selection"}
    if other_test and test_data:
        note("This is other test data than the sweep's, so its scores are not compared.")
        not_repeated.add("test")
    if not ablations:
        not_repeated.add("ablations")
    if not recorded.per_subject:
        not_repeated.add("verdict")  # It was recorded without the results that a verdict needs.
    before, after = (_list_numbers(one, not_repeated) for one in (recorded, outcome))
    versions = all_versions()
    return Rerun(
        trial,
        recorded,
        outcome,
        data_changed=dataset.info["fingerprint"] != fingerprint or (other_test and not test_data),
        differences={
            key: (old, after.get(key)) for key, old in before.items() if not agree(old, after.get(key))
        },
        versions_changed={
            name: (sweep.versions[name], versions[name])
            for name in _ARITHMETIC
            if sweep.versions[name] != versions[name]
        },
        plugins_changed=plugins_changed,
    )


def check_plugins(task: str, recorded: dict[str, str]) -> list[str]:
    """Refuse if a part is missing, but for a reader: the beats that it gave may be in the store."""
    if task in task_names():
        load_task(task)  # An installed task enters the registry when it is first loaded.
    present = {part.key for part in all_parts()}
    missing = {key: code for key, code in recorded.items() if key not in present}
    if any(not key.startswith(Reader.kind) for key in missing):
        raise UserError(" ".join(describe_changes(missing)))
    return describe_changes(recorded)


def agree(old: Any, new: Any, tolerance: float = 0) -> bool:
    """Whether two JSON values are alike. Counts must be equal, and a later release may add keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and agree(value, new[key], tolerance) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(agree(a, b, tolerance) for a, b in zip(old, new, strict=True))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance / 10)
    return bool(old == new)


def prepare_or_reuse(datasets: Datasets, settings: Settings, key: str) -> Dataset:
    """If the recordings are gone, the beats that the sweep prepared from them will do."""
    try:
        return datasets.prepare(settings)
    except UserError as error:
        if settings.strict:
            raise
        if not datasets.store.has(key):
            raise UserError(
                f"{error} If the sweep's data lies elsewhere now, give --data or --store."
            ) from error
        note(f"{error} Using the beats that the sweep prepared from it.")
        return Dataset(datasets.store, key)


def _list_numbers(outcome: Outcome, left_out: set[str]) -> dict[str, Any]:
    def select(metrics: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in metrics.items() if key not in left_out}

    numbers: dict[str, Any] = select(outcome.metrics) | {"objective": outcome.objective}
    if pooled := numbers.get("cross_validation"):
        numbers["cross_validation"] = pooled | {"folds": dict(enumerate(map(select, pooled["folds"]), 1))}
    leaves = flatten(to_plain(numbers))
    return {".".join(path): value for path, value in leaves if not set(path) & set(TIME_KEYS)}
