"""All that the orchestrator knows of a task."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, model_validator

from workers.ecg.recording import Source
from workers.htm.interface import EngineName
from workers.store.interface import Store
from workers.tasks.dataset import Dataset, Progress
from workers.tasks.outcome import Outcome
from workers.tasks.shards import LocalShards, Shards
from workers.tasks.upgrades import add_old_names, rename_settings, upgrade_settings


class Settings(BaseModel):
    """One configuration: flat, so that a sweep file, `--set` and MLflow all use the same names."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    # How `ecgswarm settings` groups the names.
    headings: ClassVar[dict[str, tuple[str, ...]]] = {}
    # The twenty or so that `ecgswarm settings` shows without --all. With none, it shows all.
    main_settings: ClassVar[tuple[str, ...]] = ()
    # What has changed since each version, as `upgrades.py` describes.
    version_1_defaults: ClassVar[dict[str, Any]] = {}
    version_2_defaults: ClassVar[dict[str, Any]] = {"layout": None, "rr_intervals": False}
    old_names: ClassVar[
        dict[str, str]
    ] = {}  # A renamed setting's old name still works wherever the new does.

    seed: int = Field(0, ge=0, lt=2**31, description="This seeds the model's random choices.")
    shards: int = Field(4, ge=1, le=1024, description="This many actors share the subjects.")
    engine: EngineName = Field("builtin", description="This implementation of HTM does the work.")
    lead: str | None = Field(
        None, description="This lead is read. With null, it is II or else the first raw ECG lead."
    )
    fs: float | None = Field(
        None, gt=0, description="Files that state no sampling rate are read at this many Hz."
    )
    manifest_columns: str | None = Field(
        None, description="This maps a manifest's own column names, as in 'path=file,subject=patient'."
    )
    layout: str | None = Field(
        None, description="This says where in a recording's path its subject stands, as in '*/{subject}/*'."
    )
    rr_intervals: bool = Field(False, description="Text files list RR intervals, in ms or s, and no signal.")
    strict: bool = Field(False, description="Stop at a broken recording instead of skipping it.")

    @model_validator(mode="before")
    @classmethod
    def _take_old_names(cls, values: Any) -> Any:
        if not (cls.old_names and isinstance(values, dict)):
            return values
        # A user's subclass may declare an old name as a field, to give that setting another default.
        fields = cls.model_fields
        declared = {new: fields[old].default for old, new in cls.old_names.items() if old in fields}
        return declared | rename_settings(cls, values)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        return super().model_copy(update=rename_settings(type(self), update or {}), deep=deep)

    if not TYPE_CHECKING:  # A type checker would otherwise accept any name at all.

        def __getattr__(self, name: str) -> Any:
            current = type(self).old_names.get(name)
            return getattr(self, current) if current else super().__getattr__(name)

    def to_record(self) -> dict[str, Any]:
        """Every setting as JSON, as a sweep records it."""
        values = self.model_dump(mode="json", exclude=set(self.old_names))
        return add_old_names(type(self), values)

    @classmethod
    def fill_version_1(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """Complete settings that were stored: one that they lack has the value that it had in version 1."""
        return upgrade_settings(cls, values, 1)


# These follow a task's own headings, and hold the shared settings that those leave out.
SHARED_HEADINGS = {
    "Reading the recordings": ("lead", "fs", "manifest_columns", "layout", "rr_intervals", "strict"),
    "Who takes part": ("split_seed", "leave_out", "fold_column", "test_lead", "test_fs"),
    "As in earlier releases": ("plain_intervals", "portable_rounding", "fixed_in_grid"),
    "Signal quality": ("signal_checks",),
    "Other models, and your own parts": ("model", "model_params", "own_baselines", "encoder"),
    "Running": ("seed", "shards", "engine"),
}

# These decide which recordings a task is given, so every preparation depends on them.
SOURCE_SETTINGS = ("fs", "manifest_columns", "layout", "rr_intervals")

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Fold:
    """One fold of a cross-validation."""

    number: int | None  # From 1. None holds nobody out, for a model that is saved or meets test data.
    count: int
    given: Mapping[str, str] | None = None  # Each subject's fold, where a manifest gives them.
    keeps_scores: bool = True  # Whether the store gets what joining the folds needs beyond the outcome.


@dataclass(frozen=True)
class Trial:
    """What one evaluation is given besides its settings and data."""

    shards: Shards = field(default_factory=LocalShards)
    # Called with (passes done, objective so far) before each further pass. It may raise to stop the trial.
    # None: nobody listens, so the task need not score between passes.
    after_pass: Callable[[int, float], None] | None = None
    save: Path | None = None  # where to write the trained model
    test: Dataset | None = None  # A second data set to score, on which nothing is learned or chosen.
    # Whether a sweep lets the task score only a part of the held-out side. The objective must stay the same.
    quick: bool = False
    fold: Fold | None = None  # With None, the task's own protocol says who is held out.
    # The folds of one configuration may share work through this, such as a model that they all train alike.
    memo: dict[str, Any] = field(default_factory=dict)
    # Called with a table of every held-out answer, once for each data set that is scored.
    on_predictions: Callable[[Any], None] | None = None


@dataclass(frozen=True)
class Objective:
    """A metric that a search may choose by. It must not depend on held-out data."""

    key: str  # Its place in the task's JSON, such as "optimisation.eer".
    description: str
    minimise: bool = False


class Task(ABC, Generic[S]):
    name: ClassVar[str]
    objective: ClassVar[str]  # what `Outcome.objective` is, for people; higher is better
    preparation: ClassVar[tuple[str, ...]]  # every setting that `prepare` depends on
    settings: type[S]
    # What `search.objective` may name. The one that `objective` describes has that very description.
    objectives: ClassVar[dict[str, Objective]] = {}
    # Whether `Trial.quick` saves it work. A sweep then scores its winner once more at the end, in full.
    has_quick_trials: ClassVar[bool] = False
    on_core: ClassVar[bool] = False  # Whether `evaluate` honours `Trial.fold` and `Trial.on_predictions`.
    takes_test_data: ClassVar[bool] = False  # Whether `evaluate` scores `Trial.test` too.

    @abstractmethod
    def prepare(self, settings: S, source: Source, store: Store, progress: Progress | None = None) -> Dataset:
        """Turn recordings into what trials read, unless the store has that already."""

    @abstractmethod
    def check(self, settings: S, data: Dataset) -> None:
        """Quickly raise UserError, or its NotEnoughData, if `evaluate` could not work."""

    @abstractmethod
    def evaluate(self, settings: S, data: Dataset, trial: Trial) -> Outcome:
        """Train and score. The same settings and data give the same numbers, wherever the shards run."""

    def passes(self, settings: S) -> int:
        """How many passes a trial makes. With more than one, a weak trial can be stopped early."""
        return 1

    def ablations(self, settings: S) -> dict[str, dict[str, Any]]:
        """For each part of this configuration, the settings that take it away. They prepare nothing anew."""
        return {}

    def prepare_test(
        self, settings: S, source: Source, store: Store, progress: Progress | None = None
    ) -> Dataset:
        """Prepare the second data set. The settings for reading are already those that fit it."""
        return self.prepare(settings, source, store, progress)

    def check_test(self, settings: S, data: Dataset, test: Dataset) -> None:
        """Quickly raise UserError if the second data set could not be scored."""
        return
