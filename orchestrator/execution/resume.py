"""What happens when a sweep's name is already in use: it is continued if it is the same sweep, or refused."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from orchestrator.common.console import note, warn
from orchestrator.spec.plan import Plan, ShippedChanges, Values
from orchestrator.spec.validation import build_settings
from orchestrator.tracking.artifacts import DamagedArtifact
from orchestrator.tracking.client import STATUS, SWEEP_ID, Tracking
from orchestrator.tracking.journal import DamagedRecord, Journal
from orchestrator.tracking.reader import RecordedSweep, find_parent, read_results
from orchestrator.tracking.records import FORMAT_VERSION, SweepRecord, TrialRecord, list_differences
from workers.errors import UserError
from workers.plugins.registry import describe_changes
from workers.tasks import load_task

_SHOWN = 12


@dataclass(frozen=True)
class Earlier:
    """The sweep that already has a name."""

    sweep: SweepRecord
    parent: Any  # Its MLflow run, or None if only the journal has it.


def find_earlier(name: str, journal: Journal, tracking: Tracking, resume: bool) -> Earlier | None:
    parent = find_parent(tracking, name)
    sweep = _read_or_restore_sweep(journal, tracking, parent)
    if parent is not None and sweep is not None and parent.data.tags[SWEEP_ID] != sweep.id:
        raise UserError(
            f"{tracking.shown_uri} holds another sweep named '{name}' than {journal.folder} does. "
            "Choose another --name or another --home."
        )
    if parent is not None and sweep is None:
        if parent.data.tags[STATUS] == "running" and not resume:
            raise UserError(
                f"{tracking.shown_uri} has a sweep '{name}' that is running elsewhere, or was killed. "
                "If it is dead, continue it with --resume. Otherwise choose another --name."
            )
        sweep = read_results(tracking, parent).sweep
    if sweep is None and resume:
        raise UserError(
            f"There is no sweep '{name}' to resume in {tracking.home}. "
            "Check --name and --home, or leave out --resume to start it."
        )
    return Earlier(sweep, parent) if sweep else None


def _read_or_restore_sweep(journal: Journal, tracking: Tracking, parent: Any) -> SweepRecord | None:
    try:
        return journal.read_sweep()
    except DamagedRecord as damage:
        if parent is None:
            raise UserError(
                f"{damage.path} is damaged, and MLflow at {tracking.shown_uri} has no copy. "
                "Give the --tracking-uri that has one, or start afresh under another --name."
            ) from damage
        sweep = read_results(tracking, parent).sweep
        journal.write_sweep(sweep)
        warn(f"{damage.path} was damaged, and is restored from MLflow.")
        return sweep


def continue_plan(plan: Plan, earlier: SweepRecord, resume: bool) -> Plan:
    """Return the plan by which an earlier sweep goes on. `refuse_changes` tells whether it is still the same.

    With `resume`, whatever the user has not written down is taken from the record, so that a release with
    other defaults or other shipped files continues the sweep as it began.
    """
    recorded = earlier.plan
    if plan.task != recorded.task:
        return plan
    if changed_parts := describe_changes(earlier.plugins):
        raise UserError(
            f"There is already a sweep '{plan.name}'. {' '.join(changed_parts)} "
            "Nothing was changed. Another --name starts afresh."
        )
    changes: dict[str, Any] = {
        "test_data": plan.test_data or recorded.test_data,
        "ablations": plan.ablations or recorded.ablations,
        "cross_validate": plan.cross_validate or (recorded.cross_validate if resume else None),
    }
    if resume and plan.shipped:
        plan = _apply_changes(recorded, plan.shipped)
    if recorded.search.concurrency is None and plan.search.concurrency == "auto":
        changes["search"] = plan.search.model_copy(update={"concurrency": None})
    if resume:
        changes["defaults"] = _restore_defaults(plan, earlier)
    return plan.model_copy(update=changes)


def _apply_changes(recorded: Plan, changes: ShippedChanges) -> Plan:
    pins = changes.pins
    return recorded.model_copy(
        update={
            "data": changes.data or recorded.data,
            "defaults": recorded.defaults | pins,
            "cells": [{name: cell[name] for name in cell if name not in pins} for cell in recorded.cells],
            "space": {name: values for name, values in recorded.space.items() if name not in pins},
            "seeds": [] if "seed" in pins else recorded.seeds,
            "search": recorded.search.model_copy(update={"trials": changes.trials or recorded.search.trials}),
        }
    )


def _restore_defaults(plan: Plan, earlier: SweepRecord) -> Values:
    """Add to the plan's defaults the recorded value of each setting whose default has changed since."""
    task = load_task(plan.task)
    defaults = earlier.plan.defaults | plan.defaults
    stated = defaults | plan.cells[0] | plan.repeats[0]
    today = build_settings(task, stated).model_dump(mode="json")
    for name, value in earlier.settings.items():
        if name not in stated and today.get(name, value) != value:
            defaults[name] = value
    return defaults


def pick_up(sweep: SweepRecord, earlier: Earlier, journal: Journal, tracking: Tracking) -> SweepRecord:
    """Return the earlier sweep with the new one's counts and limits, and fill the journal from MLflow."""
    name, recorded = sweep.plan.name, earlier.sweep
    refuse_changes(recorded, sweep)
    if earlier.parent is not None:  # It may have been begun or continued from another home.
        restore_trials(journal, read_results(tracking, earlier.parent, recorded))
    prepared_anew = sweep.datasets.keys() - recorded.datasets.keys()
    begun = max((trial.configuration + 1 for trial in journal.trials.values()), default=1)
    search = sweep.plan.search.model_copy(update={"trials": max(sweep.plan.search.trials, begun)})
    sweep = sweep.model_copy(
        update={
            "id": recorded.id,
            "started": recorded.started,
            "datasets": sweep.datasets | recorded.datasets,  # An earlier release's trials have other keys.
            "plan": sweep.plan.model_copy(update={"search": search}),
            "skipped_cells": recorded.skipped_cells,  # The trials' numbers depend on which cells run.
        }
    )
    if len(journal.trials) < sweep.planned:
        note(f"Continuing '{name}': {len(journal.trials)} of {sweep.planned} trials have ended.")
        if prepared_anew:
            warn(
                "This release has prepared the data anew, from the same recordings. "
                f"`ecgswarm rerun {name}` shows whether an earlier trial's numbers still hold."
            )
    else:
        extend = "a higher --trials extends it, and " if sweep.plan.space else ""
        note(f"'{name}' is complete, with {sweep.planned} trials; {extend}another --name starts afresh.")
    return sweep


def refuse_changes(earlier: SweepRecord, sweep: SweepRecord) -> None:
    if differences := list_differences(earlier, sweep):
        name = sweep.plan.name
        more = [f"and {len(differences) - _SHOWN} more"] if len(differences) > _SHOWN else []
        listed = "".join(f"\n  {line}" for line in differences[:_SHOWN] + more)
        by_record = " If only the release has changed, --resume continues it as it was recorded."
        is_older = earlier.version < FORMAT_VERSION or earlier.versions != sweep.versions
        raise UserError(
            f"There is already a sweep '{name}', and this one differs from it:{listed}\n"
            f"Nothing was changed. Give this one its own name, such as --name {name[:70]}-2."
            + (by_record if is_older else "")
        )


def restore_trials(journal: Journal, results: RecordedSweep) -> None:
    """Copy into the journal the trials that only MLflow has. One that is damaged there runs again."""
    for trial in results.trials:
        if trial.number not in journal.trials:
            record = TrialRecord.model_validate(trial.model_dump() | {"curve": results.curve(trial)})
            with suppress(DamagedArtifact):
                journal.add(record, results.outcome(trial) if trial.status == "finished" else None)
