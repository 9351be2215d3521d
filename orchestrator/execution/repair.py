"""Mending a home: the journals from MLflow, and MLflow from the journals. No trial runs."""

import sqlite3
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from orchestrator.execution.resume import find_earlier, restore_trials
from orchestrator.report.artifacts import attach_plots
from orchestrator.tracking.artifacts import DamagedArtifact, read_configuration
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.journal import Journal, list_journals
from orchestrator.tracking.reader import list_sweeps, load_results, read_results
from orchestrator.tracking.records import rank
from orchestrator.tracking.writer import RunWriter
from workers.errors import UserError, explain_os_errors, suggest

_DATABASE = "mlflow.db"
_DATABASE_PARTS = ("-journal", "-wal", "-shm", "")  # SQLite would apply the first three to a new database.


@dataclass
class Repair:
    set_aside: Path | None = None  # Where the damaged database now lies.
    trials: dict[str, int] = field(default_factory=dict)  # A sweep that is whole now -> its ended trials.
    problems: dict[str, str] = field(default_factory=dict)  # Any other sweep -> why it is not.


def repair_home(tracking: Tracking, names: list[str]) -> Repair:
    """Mend the named sweeps. By default: those that MLflow knows, or all if its database is lost."""
    journals = {journal.folder.name: journal for journal in list_journals(tracking.home)}
    for name in names:
        if name not in journals:
            hint = suggest(name, journals) if journals else "It has none at all: check --home."
            raise UserError(f"{tracking.home} has no journal of a sweep '{name}'. {hint}")
    repair = Repair()
    if tracking.is_default and not tracking.is_empty and not _is_whole(tracking.home / _DATABASE):
        with ExitStack() as locks:
            for journal in journals.values():  # No sweep may be writing to the database.
                locks.enter_context(journal.lock())
            repair.set_aside = _set_aside(tracking.home)
    is_lost = tracking.is_default and not list_sweeps(tracking)
    for name in journals if repair.set_aside or not names else names:
        try:
            repair.trials[name] = _repair_sweep(tracking, journals[name], may_add=is_lost or bool(names))
        except UserError as error:
            repair.problems[name] = str(error)
    return repair


def _is_whole(database: Path) -> bool:
    try:
        with closing(sqlite3.connect(database)) as connection:
            (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
            has_runs = connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchone()
    except sqlite3.OperationalError as error:  # It is locked or unreadable, which says nothing of damage.
        raise UserError(f"Cannot check {database}: {error}.") from error
    except (sqlite3.DatabaseError, UnicodeError):
        return False
    return verdict == "ok" and has_runs is not None


def _set_aside(home: Path) -> Path:
    target = home / f"{_DATABASE}.damaged-{time.strftime('%Y%m%d-%H%M%S')}"
    with explain_os_errors(f"move {home / _DATABASE} aside"):
        for part in _DATABASE_PARTS:
            with suppress(FileNotFoundError):
                (home / f"{_DATABASE}{part}").rename(f"{target}{part}")
    return target


def _repair_sweep(tracking: Tracking, journal: Journal, may_add: bool) -> int:
    """Return how many of its trials have ended."""
    name = journal.folder.name
    earlier = find_earlier(name, journal, tracking, resume=True)
    if earlier is None or (earlier.parent is None and not may_add):
        raise UserError(
            f"MLflow at {tracking.shown_uri} does not know it. "
            f"If it belongs there, run `ecgswarm repair {name}`."
        )
    sweep = earlier.sweep
    with journal.hold():
        if earlier.parent is not None:
            restore_trials(journal, read_results(tracking, earlier.parent, sweep))
        writer = RunWriter(tracking, sweep, journal)
        for number in sorted(journal.trials.keys() - writer.logged):
            writer.log_trial(journal.trials[number])
        if len(journal.trials) < sweep.planned:
            writer.close("incomplete")
        else:
            writer.close("complete" if rank(journal.trials.values()) else "failed")
        results = load_results(tracking, name)
        for trial in results.trials:  # Reading an artifact mends it.
            read_configuration(tracking, sweep, trial, trial.run_id)
            if trial.status == "finished":
                try:
                    results.outcome(trial)
                except DamagedArtifact as error:
                    raise UserError(
                        f"Trial {trial.number} is damaged in both places. Resume the sweep to run it again."
                    ) from error
        attach_plots(results)
    return len(results.trials)
