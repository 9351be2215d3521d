"""All that the orchestrator knows of a task."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from workers.ecg.recording import Source
from workers.htm.interface import EngineName
from workers.store.interface import Store
from workers.tasks.dataset import Dataset, Progress
from workers.tasks.outcome import Outcome
from workers.tasks.shards import LocalShards, Shards


class Settings(BaseModel):
    """One configuration: flat, so that a sweep file, `--set` and MLflow all use the same names."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    # How `ecgswarm settings` groups the names. The first heading holds the few that matter most.
    headings: ClassVar[dict[str, tuple[str, ...]]] = {}
    # The values of format version 1, for settings that have been added since or whose default has changed.
    version_1_defaults: ClassVar[dict[str, Any]] = {}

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
    strict: bool = Field(False, description="Stop at a broken recording instead of skipping it.")

    @classmethod
    def fill_version_1(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """Complete settings that were stored: one that they lack has the value that it had in version 1."""
        old: dict[str, Any] = {}
        for ancestor in reversed(cls.__mro__):
            # A subclass that declares a setting again has chosen its default.
            for name in vars(ancestor).get("__annotations__", ()):
                old.pop(name, None)
            old |= vars(ancestor).get("version_1_defaults", {})
        return old | dict(values)


# These follow a task's own headings, and hold the shared settings that those leave out.
SHARED_HEADINGS = {
    "Reading the recordings": ("lead", "fs", "manifest_columns", "strict"),
    "Who takes part": ("split_seed", "leave_out", "test_lead", "test_fs"),
    "Your own parts": ("own_baselines",),
    "Running": ("seed", "shards", "engine"),
}

S = TypeVar("S", bound=Settings)


@dataclass(frozen=True)
class Trial:
    """What one evaluation is given besides its settings and data."""

    shards: Shards = field(default_factory=LocalShards)
    # Called with (passes done, objective so far) before each further pass. It may raise to stop the trial.
    # None: nobody listens, so the task need not score between passes.
    after_pass: Callable[[int, float], None] | None = None
    save: Path | None = None  # where to write the trained model
    test: Dataset | None = None  # A second data set to score, on which nothing is learned or chosen.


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
        """Prepare the second data set. `lead`, `fs` and `manifest_columns` are already those that fit it."""
        return self.prepare(settings, source, store, progress)

    def check_test(self, settings: S, data: Dataset, test: Dataset) -> None:
        """Quickly raise UserError if the second data set could not be scored."""
        return
