"""What happens when a sweep's name is already in use: it is continued if it is the same sweep, or refused."""

from orchestrator.common.console import note
from orchestrator.tracking.client import STATUS, SWEEP_ID, Tracking
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.reader import Results, find_parent, read_results
from orchestrator.tracking.records import SweepRecord, TrialRecord, list_differences
from workers.errors import UserError

_SHOWN = 12


def pick_up(sweep: SweepRecord, journal: Journal, tracking: Tracking, resume: bool) -> SweepRecord:
    """Return the sweep to run: the new one, or the earlier one of its name with the new counts and limits."""
    name = sweep.plan.name
    earlier = journal.read_sweep()
    parent = find_parent(tracking, name)
    if parent is not None and earlier is not None and parent.data.tags[SWEEP_ID] != earlier.id:
        raise UserError(
            f"{tracking.shown_uri} holds another sweep named '{name}' than {journal.folder} does. "
            "Choose another --name or another --home."
        )
    if parent is not None and earlier is None:
        if parent.data.tags[STATUS] == "running" and not resume:
            raise UserError(
                f"{tracking.shown_uri} has a sweep '{name}' that is running elsewhere, or was killed. "
                "If it is dead, continue it with --resume. Otherwise choose another --name."
            )
        earlier = read_results(tracking, parent).sweep
    if earlier is None:
        if resume:
            raise UserError(
                f"There is no sweep '{name}' to resume in {tracking.home}. "
                "Check --name and --home, or leave out --resume to start it."
            )
        return sweep
    refuse_changes(earlier, sweep)
    if parent is not None:  # it may have been begun or continued from another home
        _restore(journal, read_results(tracking, parent, earlier))
    begun = max((trial.configuration + 1 for trial in journal.trials.values()), default=1)
    search = sweep.plan.search.model_copy(update={"trials": max(sweep.plan.search.trials, begun)})
    plan = sweep.plan.model_copy(update={"search": search})
    sweep = sweep.model_copy(update={"id": earlier.id, "started": earlier.started, "plan": plan})
    if len(journal.trials) < sweep.planned:
        note(f"Continuing '{name}': {len(journal.trials)} of {sweep.planned} trials have ended.")
    else:
        extend = "a higher --trials extends it, and " if plan.space else ""
        note(f"'{name}' is complete, with {sweep.planned} trials; {extend}another --name starts afresh.")
    return sweep


def refuse_changes(earlier: SweepRecord, sweep: SweepRecord) -> None:
    if differences := list_differences(earlier, sweep):
        name = sweep.plan.name
        more = [f"and {len(differences) - _SHOWN} more"] if len(differences) > _SHOWN else []
        listed = "".join(f"\n  {line}" for line in differences[:_SHOWN] + more)
        raise UserError(
            f"There is already a sweep '{name}', and this one differs from it:{listed}\n"
            f"Nothing was changed. Give this one its own name, such as --name {name[:70]}-2."
        )


def _restore(journal: Journal, results: Results) -> None:
    """Copy into the journal the trials that only MLflow has."""
    for trial in results.trials:
        if trial.number not in journal.trials:
            record = TrialRecord.model_validate(trial.model_dump() | {"curve": results.curve(trial)})
            journal.add(record, results.outcome(trial) if trial.status == "finished" else None)
