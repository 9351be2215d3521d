"""What is kept of a sweep and of each trial, in the journal and in MLflow alike."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict

from orchestrator.common.console import to_plain
from orchestrator.spec.plan import Plan, Values
from workers.tasks.interface import Fold
from workers.tasks.outcome import Outcome
from workers.tasks.upgrades import VERSION

FORMAT_VERSION = VERSION
POOLED_TAG = "ecgswarm.pooled"  # A sweep's run has this tag once its folds are joined.


@dataclass(frozen=True)
class Lane:
    """What has a search of its own: a cell of the grid, or with cross-validation one fold of a cell."""

    number: int  # Without folds, it is the cell's index.
    cell: int
    fold: int | None


class SweepRecord(BaseModel):
    version: int = FORMAT_VERSION
    id: str
    started: float  # Seconds since 1970.
    plan: Plan
    objective: str  # What the objective is, for people.
    settings: Values  # Every setting of the first trial, with the task's own defaults.
    datasets: dict[str, dict[str, Any]]  # The store's key -> `Dataset.info`.
    skipped_cells: dict[int, str]  # An index in `plan.cells` -> the reason.
    versions: dict[str, str]
    plugins: dict[str, str] = {}  # The key of each user's part that it uses -> the hash of its code.
    given_folds: dict[str, str] | None = None  # Each subject's fold, where a manifest gives them.

    @property
    def data(self) -> dict[str, Any]:
        """The `Dataset.info` of the first configuration."""
        return next(iter(self.datasets.values()))

    @property
    def cells(self) -> list[int]:
        """The indices of the cells that run."""
        return [index for index in range(len(self.plan.cells)) if index not in self.skipped_cells]

    @property
    def lanes(self) -> list[Lane]:
        folds = self.plan.folds
        return [
            Lane(cell * len(folds) + at, cell, fold) for cell in self.cells for at, fold in enumerate(folds)
        ]

    def describe_fold(self, number: int | None, keeps_scores: bool = True) -> Fold | None:
        """None unless the sweep is cross-validated."""
        count = self.plan.cross_validate
        return Fold(number, count, self.given_folds, keeps_scores) if count else None

    @property
    def planned(self) -> int:
        """How many trials make the sweep complete."""
        return len(self.cells) * len(self.plan.folds) * self.plan.configurations * len(self.plan.repeats)


class ProposalRecord(BaseModel):
    """A searched configuration, and what the search knew when it chose it. It is kept before any trial."""

    cell: int  # The number of its lane.
    configuration: int
    values: Values  # Those of the space.
    under_way: list[int]  # The earlier configurations of the cell whose results it did not know.


class TrialRecord(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="strings")

    number: int  # It counts from 1, and is fixed by the plan, not by when the trial ran.
    cell: int  # An index in `plan.cells`.
    configuration: int  # It counts from 0 in each cell. Repeats over seeds share it.
    fold: int | None = None  # It counts from 1, in a cross-validated sweep.
    params: Values  # The settings that the sweep varies.
    settings: Values  # All of them.
    status: Literal["finished", "stopped", "failed"]  # A weak trial is "stopped" early.
    cause: str = ""  # Why it was stopped or failed.
    objective: float | None = None  # Only a finished trial has one.
    minimise: bool = False  # Whether a lower objective is better.
    held_out: float | None = None
    curve: dict[int, float] = {}  # Passes done -> the objective so far.
    data_key: str = ""
    started: float  # Seconds since 1970.
    ended: float
    attempts: int = 1  # There are more if a process died under it.
    nodes: int = 0  # How many nodes held its shards.
    under_way: list[int] | None = None  # As in its `ProposalRecord`. A grid has none, nor has version 1.
    test_key: str = ""  # The store's key of the test data, if it has won and was scored on that.


T = TypeVar("T", bound=TrialRecord)


@dataclass(frozen=True)
class Ranked(Generic[T]):
    """One configuration and its finished trials, one for each seed."""

    trials: list[T]

    @property
    def first(self) -> T:
        """The trial that stands for the configuration: the first seed's, not the luckiest."""
        return self.trials[0]

    @property
    def objective(self) -> float:
        return fmean(trial.objective for trial in self.trials if trial.objective is not None)

    @property
    def merit(self) -> float:
        """The mean objective, with the sign that makes higher better."""
        return -self.objective if self.first.minimise else self.objective


def rank(trials: Iterable[T]) -> list[Ranked[T]]:
    """Configurations by mean objective, best first. Those that lack a seed come last. Ties keep order."""
    groups = defaultdict(list)
    for trial in sorted(trials, key=lambda trial: trial.number):
        if trial.status == "finished":
            groups[trial.cell, trial.fold, trial.configuration].append(trial)
    return sorted(map(Ranked, groups.values()), key=lambda group: (-len(group.trials), -group.merit))


def dump_outcome(outcome: Outcome) -> dict[str, Any]:
    """As strict JSON. An undefined metric is null; elsewhere NaN is spelt as text, which reads back."""
    content = outcome.model_dump() | {"metrics": to_plain(outcome.metrics)}
    if outcome.test:
        content["test"] = dump_outcome(outcome.test)
    plain: dict[str, Any] = json.loads(json.dumps(content, default=to_plain), parse_constant=str)
    return plain


def list_differences(old: SweepRecord, new: SweepRecord) -> list[str]:
    """What would make the two sweeps' trials incomparable. Counts, limits and the data's path may change."""
    before, after = _identity(old), _identity(new)
    lines = [
        f"{key}: was {_show(before.get(key))}, is now {_show(after.get(key))}"
        for key in before | after
        # A setting that a later release added has no earlier value.
        if before.get(key) != after.get(key) and (key in before or not key.startswith("defaults."))
    ]
    if old.plan.task != new.plan.task:
        return lines[:1]
    # A task's own objective may have been reworded since, and one objective has several spellings.
    if old.plan.search.objective != new.plan.search.objective and old.objective != new.objective:
        lines.append(f"search.objective: was {old.objective}, is now {new.objective}")
    if old.given_folds != new.given_folds and not lines:
        lines.append("folds: the manifest gives others now")
    if old.data["fingerprint"] != new.data["fingerprint"]:
        lines.append(f"data: was {_show_data(old)}, is now {_show_data(new)}")
    elif not lines and (lost := sorted(new.skipped_cells.keys() - old.skipped_cells.keys())):
        lines += [f"grid, cell {index + 1}: can no longer run. {new.skipped_cells[index]}" for index in lost]
    elif not lines and _count_prepared(old) != _count_prepared(new):
        lines.append(f"data: ecgswarm {old.versions['ecgswarm']} prepared it differently")
    return lines


def _count_prepared(sweep: SweepRecord) -> set[tuple[Any, ...]]:
    """What each prepared data set holds. Its key is no guide, since that changes with most releases."""
    return {(info["subjects"], info["recordings"], *info["leads"]) for info in sweep.datasets.values()}


def _identity(sweep: SweepRecord) -> dict[str, Any]:
    plan = sweep.plan.model_dump(mode="json", exclude_none=True)
    varied = {name for name in sweep.plan.cells[0] if all(name in cell for cell in sweep.plan.cells)}
    settings = dict(sweep.settings)
    if settings.get("own_baselines") == "none":  # Once a plan is made, naming no baseline means the same.
        settings["own_baselines"] = None
    if "initial" in settings and "connected" in sweep.plan.varied_names:  # Unless it is set, it varies too.
        settings["initial"] = sweep.plan.defaults.get("initial")
    return {
        "task": plan["task"],
        **{f"defaults.{name}": value for name, value in settings.items() if name not in varied},
        **{f"grid, cell {n + 1}": cell for n, cell in enumerate(sweep.plan.cells) if cell},
        **{f"space.{name}": dimension for name, dimension in plan["space"].items()},
        "seeds": plan["seeds"],
        "cross_validate": sweep.plan.cross_validate,
        **{f"search.{key}": plan["search"][key] for key in ("sampler", "seed", "early_stopping")},
    }


def _show(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def _show_data(sweep: SweepRecord) -> str:
    return "{name} ({recordings} recordings, fingerprint {fingerprint:.12})".format(**sweep.data)
