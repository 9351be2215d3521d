"""All that the orchestrator knows of a task."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Generic, TypeVar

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


# These follow a task's own headings, and hold the shared settings that those leave out.
SHARED_HEADINGS = {
    "Reading the recordings": ("lead", "fs", "manifest_columns", "strict"),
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


class Task(ABC, Generic[S]):
    name: ClassVar[str]
    objective: ClassVar[str]  # what `Outcome.objective` is, for people; higher is better
    preparation: ClassVar[tuple[str, ...]]  # every setting that `prepare` depends on
    settings: type[S]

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
