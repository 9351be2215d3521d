"""A sweep's own record in the home: `sweeps/NAME/sweep.json`, and a file for each proposal and ended trial.

A trial counts once its file is whole. The search is replayed from here, and MLflow is filled from here.
Each file begins with its checksum, which those of earlier releases lack.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from orchestrator.common.console import warn
from orchestrator.tracking.records import (
    FORMAT_VERSION,
    ProposalRecord,
    SweepRecord,
    TrialRecord,
    dump_outcome,
)
from orchestrator.tracking.upgrade import upgrade_sweep, upgrade_trial
from workers.errors import UserError, check_format_version, describe_os_error, explain_os_errors
from workers.files import write_atomically
from workers.store.checksums import describe_fault, seal_json, unseal_json
from workers.tasks.outcome import Outcome

POOLED = "cross_validation.json"  # The name of this file in the journal, and of the artifact in MLflow.

_FIX = "Delete it, or resume the sweep: it is then restored from MLflow, or made again."
_FIX_SWEEP = "Resuming the sweep, or `ecgswarm repair`, restores it if MLflow has the sweep."


class DamagedRecord(UserError):
    """A file of a journal is not as it was written."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(path, fault)
        self.path, self.fault = path, fault

    def __str__(self) -> str:
        fix = _FIX_SWEEP if self.path.name == "sweep.json" else _FIX
        return f"{self.path} is damaged. {fix} (It {self.fault}.)"


def list_journals(home: Path) -> list["Journal"]:
    return [Journal(home, path.parent.name) for path in sorted(home.glob("sweeps/*/sweep.json"))]


class Journal:
    def __init__(self, home: Path, name: str) -> None:
        self.folder = home / "sweeps" / name
        self.trials: dict[int, TrialRecord] = {}
        self.proposals: dict[tuple[int, int], ProposalRecord] = {}  # By cell and configuration.

    @contextmanager
    def hold(self) -> Iterator[None]:
        """Keep other processes out, and load the trials. Damaged files are set aside."""
        with self.lock():
            self.load(_set_aside)
            with _passing_damage(_set_aside):
                self.read_pooled()
            yield

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Keep other processes out. The lock does not outlive its process."""
        lock = FileLock(self.folder / "lock", blocking=False)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout as error:
            raise UserError(
                f"The sweep '{self.folder.name}' is running in another process. "
                "Wait for it, or give this one another name with --name."
            ) from error
        except OSError as error:
            raise UserError(describe_os_error(f"write to {self.folder}", error)) from error
        try:
            yield
        finally:
            lock.release()

    def load(self, on_damage: Callable[[DamagedRecord], None] | None = None) -> None:
        """A damaged trial or proposal is an error, unless `on_damage` takes it. It is then left out."""
        sweep = self.read_sweep()
        for path in sorted(self.folder.glob("trials/[0-9]*.json")):
            with _passing_damage(on_damage), _reading(path) as content:
                trial = TrialRecord.model_validate(content["trial"])
                self.trials[trial.number] = (
                    upgrade_trial(trial, sweep.plan.task, content["version"]) if sweep else trial
                )
        for path in self.folder.glob("proposals/[0-9]*.json"):
            with _passing_damage(on_damage), _reading(path) as content:
                proposal = ProposalRecord.model_validate(content["proposal"])
                self.proposals[proposal.cell, proposal.configuration] = proposal

    def read_sweep(self) -> SweepRecord | None:
        path = self.folder / "sweep.json"
        if not path.exists():
            return None
        with _reading(path) as content:
            return upgrade_sweep(SweepRecord.model_validate(content))

    def write_sweep(self, sweep: SweepRecord) -> None:
        _write(self.folder / "sweep.json", sweep.model_dump(mode="json"))

    def add(self, trial: TrialRecord, outcome: Outcome | None = None, details: str = "") -> None:
        content = {
            "version": FORMAT_VERSION,
            "trial": json.loads(trial.model_dump_json()),
            "outcome": outcome and dump_outcome(outcome),
            "details": details,
        }
        _write(self._path(trial.number), content)
        self.trials[trial.number] = trial

    def add_proposal(self, proposal: ProposalRecord) -> None:
        path = self.folder / "proposals" / f"{proposal.cell:05}-{proposal.configuration:07}.json"
        _write(path, {"version": FORMAT_VERSION, "proposal": proposal.model_dump(mode="json")})
        self.proposals[proposal.cell, proposal.configuration] = proposal

    def read_findings(self, number: int) -> tuple[Outcome | None, str]:
        """A trial's outcome if it finished, and its traceback if it has one."""
        with _reading(self._path(number)) as content:
            return content["outcome"] and Outcome.model_validate(content["outcome"]), content["details"]

    def write_pooled(self, outcome: Outcome) -> None:
        _write(self.folder / POOLED, {"version": FORMAT_VERSION, "outcome": dump_outcome(outcome)})

    def read_pooled(self) -> Outcome | None:
        """The outcome over all subjects, once a cross-validated sweep has one."""
        if not (self.folder / POOLED).exists():
            return None
        with _reading(self.folder / POOLED) as content:
            return Outcome.model_validate(content["outcome"])

    def _path(self, number: int) -> Path:
        return self.folder / "trials" / f"{number:07}.json"


def _write(path: Path, content: dict[str, Any]) -> None:
    with write_atomically(path) as file:
        file.write(seal_json(content))


@contextmanager
def _reading(path: Path) -> Iterator[dict[str, Any]]:
    try:
        content = unseal_json(path.read_bytes())
        check_format_version(path, content["version"], FORMAT_VERSION)
        yield content
    except OSError as error:
        raise UserError(describe_os_error(f"read {path}", error)) from error
    except (KeyError, TypeError, ValueError) as error:
        raise DamagedRecord(path, describe_fault(error, FORMAT_VERSION)) from error


@contextmanager
def _passing_damage(on_damage: Callable[[DamagedRecord], None] | None) -> Iterator[None]:
    try:
        yield
    except DamagedRecord as damage:
        if on_damage is None:
            raise
        on_damage(damage)


def _set_aside(damage: DamagedRecord) -> None:
    with explain_os_errors(f"move {damage.path} aside"):
        damage.path.replace(damage.path.with_suffix(".damaged"))
    warn(f"{damage.path} is damaged: it {damage.fault}. It is restored from MLflow, or made again.")
