"""A sweep's own record in the home: `sweeps/NAME/sweep.json`, and a file for each proposal and ended trial.

A trial counts once its file is whole. The search is replayed from here, and MLflow is filled from here.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from orchestrator.tracking.records import (
    FORMAT_VERSION,
    ProposalRecord,
    SweepRecord,
    TrialRecord,
    dump_outcome,
)
from orchestrator.tracking.upgrade import upgrade_sweep, upgrade_trial
from workers.errors import UserError, check_format_version, describe_os_error
from workers.files import write_atomically
from workers.tasks.outcome import Outcome

_FIX_TRIAL = "Delete it: the trial is then restored from MLflow, or runs again."
_FIX_PROPOSAL = "Delete it: if its trial has not ended, it is then proposed again."


class Journal:
    def __init__(self, home: Path, name: str) -> None:
        self.folder = home / "sweeps" / name
        self.trials: dict[int, TrialRecord] = {}
        self.proposals: dict[tuple[int, int], ProposalRecord] = {}  # By cell and configuration.

    @contextmanager
    def hold(self) -> Iterator[None]:
        """Keep other processes out, and load the trials. The lock does not outlive its process."""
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
            self.load()
            yield
        finally:
            lock.release()

    def load(self) -> None:
        sweep = self.read_sweep()
        for path in sorted(self.folder.glob("trials/[0-9]*.json")):
            with _reading(path, _FIX_TRIAL) as content:
                trial = TrialRecord.model_validate(content["trial"])
            self.trials[trial.number] = (
                upgrade_trial(trial, sweep.plan.task, content["version"]) if sweep else trial
            )
        for path in self.folder.glob("proposals/[0-9]*.json"):
            with _reading(path, _FIX_PROPOSAL) as content:
                proposal = ProposalRecord.model_validate(content["proposal"])
            self.proposals[proposal.cell, proposal.configuration] = proposal

    def read_sweep(self) -> SweepRecord | None:
        path = self.folder / "sweep.json"
        if not path.exists():
            return None
        with _reading(path, f"Delete {self.folder}, and it is restored from MLflow.") as content:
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
        with _reading(self._path(number), _FIX_TRIAL) as content:
            return content["outcome"] and Outcome.model_validate(content["outcome"]), content["details"]

    def _path(self, number: int) -> Path:
        return self.folder / "trials" / f"{number:07}.json"


def _write(path: Path, content: dict[str, Any]) -> None:
    with write_atomically(path) as file:
        file.write(json.dumps(content).encode())


@contextmanager
def _reading(path: Path, fix: str) -> Iterator[dict[str, Any]]:
    try:
        content = json.loads(path.read_bytes())
        check_format_version(path, content["version"], FORMAT_VERSION)
        yield content
    except OSError as error:
        raise UserError(describe_os_error(f"read {path}", error)) from error
    except (KeyError, TypeError, ValueError) as error:
        raise UserError(f"{path} is damaged. {fix}") from error
