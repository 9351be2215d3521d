"""Reading a sweep's artifacts from MLflow, and mending those that are damaged from the home's journal."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel

from orchestrator.common.console import warn
from orchestrator.spec.loader import write_configuration
from orchestrator.tracking import client as tags
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.failures import TrackingError
from orchestrator.tracking.journal import POOLED, Journal
from orchestrator.tracking.records import SweepRecord, TrialRecord, dump_outcome
from workers.errors import UserError
from workers.store.checksums import seal_json, unseal_json
from workers.tasks.outcome import Outcome

SWEEP, OUTCOME, CONFIGURATION = "sweep.json", "outcome.json", "config.yaml"
# The JSON artifacts hold their own checksums. A sweep file is for people to edit, so its sum is this tag.
CONFIGURATION_SUM = "ecgswarm.config_checksum"

M = TypeVar("M", bound=BaseModel)


class DamagedArtifact(UserError):
    """An artifact is damaged or missing, and this home has nothing to mend it from."""


def spell_sweep(sweep: SweepRecord) -> bytes:
    return seal_json(sweep.model_dump(mode="json"), indent=1)


def spell_outcome(outcome: Outcome) -> bytes:
    return seal_json(dump_outcome(outcome))


def spell_configuration(sweep: SweepRecord, trial: TrialRecord) -> bytes:
    plan = sweep.plan
    description = f"Trial {trial.number} of {plan.name}."
    return write_configuration(plan.task, plan.data, trial.settings, description).encode()


def sum_configuration(text: bytes) -> str:
    return f"{zlib.crc32(text):08x}"


def read_sweep(tracking: Tracking, parent: Any) -> SweepRecord:
    """The record of the sweep whose MLflow run is `parent`."""

    def restore() -> bytes | None:
        journal = _find_journal(tracking, parent.data.tags[tags.SWEEP], parent.data.tags[tags.SWEEP_ID])
        sweep = journal.read_sweep() if journal else None
        return spell_sweep(sweep) if sweep else None

    return _read_record(SweepRecord, tracking, parent.info.run_id, SWEEP, restore)


def read_outcome(tracking: Tracking, sweep: SweepRecord, number: int, run_id: str) -> Outcome:
    """The outcome of the trial of this number, whose MLflow run has this id."""

    def restore() -> bytes | None:
        journal = _find_journal(tracking, sweep.plan.name, sweep.id)
        outcome = journal.read_findings(number)[0] if journal else None
        return spell_outcome(outcome) if outcome else None

    return _read_record(Outcome, tracking, run_id, OUTCOME, restore)


def read_pooled(tracking: Tracking, sweep: SweepRecord, run_id: str) -> Outcome:
    """The outcome over all subjects of the cross-validated sweep whose MLflow run has this id."""

    def restore() -> bytes | None:
        journal = _find_journal(tracking, sweep.plan.name, sweep.id)
        outcome = journal.read_pooled() if journal else None
        return spell_outcome(outcome) if outcome else None

    return _read_record(Outcome, tracking, run_id, POOLED, restore)


def read_configuration(tracking: Tracking, sweep: SweepRecord, trial: TrialRecord, run_id: str) -> bytes:
    """A trial's sweep file. A damaged one is written anew from the trial's record."""
    stored = _read_if_present(tracking, run_id, CONFIGURATION)
    with tracking.reaching() as client:
        stated_sum = client.get_run(run_id).data.tags.get(CONFIGURATION_SUM)
    if (stated_sum == sum_configuration(stored)) if stated_sum else _seems_whole(stored):
        return stored
    text = spell_configuration(sweep, trial)
    if text != stored:
        _mend(tracking, run_id, CONFIGURATION, text, "the trial's record")
    return text


def _seems_whole(text: bytes) -> bool:
    """Judge a sweep file that an earlier release stored without a checksum."""
    try:
        content = yaml.safe_load(text)
    except yaml.YAMLError:
        return False
    return text.endswith(b"\n") and isinstance(content, dict) and bool(content.get("defaults"))


def _read_record(
    model: type[M], tracking: Tracking, run_id: str, name: str, restore: Callable[[], bytes | None]
) -> M:
    def parse(content: bytes) -> M:
        return model.model_validate(unseal_json(content))

    with suppress(ValueError):
        return parse(_read_if_present(tracking, run_id, name))
    restored = None
    with suppress(UserError):  # The journal is damaged too.
        restored = restore()
    if restored is None:
        raise DamagedArtifact(
            f"The artifact {name} of the run {run_id} is damaged or missing, and {tracking.home} has no "
            "whole copy. Run `ecgswarm repair` in the home where the sweep ran."
        )
    _mend(tracking, run_id, name, restored, "the journal")
    return parse(restored)


def _read_if_present(tracking: Tracking, run_id: str, name: str) -> bytes:
    """An artifact that is gone reads as an empty one. An outage stays an error."""
    try:
        return tracking.read(run_id, name)
    except TrackingError:
        with tracking.reaching() as client:
            if name in [found.path for found in client.list_artifacts(run_id)]:
                raise
    return b""


def _find_journal(tracking: Tracking, name: str, sweep_id: str) -> Journal | None:
    journal = Journal(tracking.home, name)
    sweep = journal.read_sweep()
    return journal if sweep and sweep.id == sweep_id else None


def _mend(tracking: Tracking, run_id: str, name: str, content: bytes, origin: str) -> None:
    finding = f"The artifact {name} of the run {run_id}"
    try:
        tracking.write(run_id, {name: content})
    except TrackingError:
        warn(f"{finding} is damaged and cannot be written, so {origin} is read in its place.")
    else:
        warn(f"{finding} was damaged, and is mended from {origin}.")
