"""Deleting one sweep: its MLflow runs, their artifacts and its journal. `clean` sees to its data."""

import os
import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from orchestrator.spec.plan import NAME_PATTERN
from orchestrator.tracking import client as tags
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.disk import list_keys_of, list_names, measure, release_keys
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.owner import USER_TAG, find_user
from orchestrator.tracking.reader import find_parent
from workers.errors import UserError, explain_os_errors, suggest

_BUSY_SECONDS = 30  # So long may another sweep's writer hold the database.


@dataclass(frozen=True)
class Deletion:
    """What deleting a sweep removes."""

    tracking: Tracking
    name: str
    runs: list[Any]  # The sweep's own comes last, so that a deletion that broke off can be repeated.
    folders: list[Path]

    @property
    def size(self) -> int:
        """In bytes, without the runs' rows in MLflow's database."""
        return sum(map(measure, self.folders))

    def carry_out(self) -> None:
        tracking, journal = self.tracking, Journal(self.tracking.home, self.name)
        with explain_os_errors(f"delete the sweep '{self.name}'"), _stop_others(journal):
            if _list_ids(plan_deletion(tracking, self.name, is_held=True).runs) != _list_ids(self.runs):
                raise UserError(f"The sweep '{self.name}' has changed meanwhile. Nothing was removed.")
            with suppress(UserError):  # A damaged sweep can be deleted too.
                release_keys(tracking.home, list_keys_of(tracking, self.name))
            if self.runs:
                (_erase_runs if tracking.is_default else _retire_runs)(tracking, self.runs)
            for folder in self.folders:
                _remove(folder)
            _remove(journal.folder)


def plan_deletion(tracking: Tracking, name: str, is_held: bool = False) -> Deletion:
    """Raise UserError if there is no such sweep, if it is running, or if it is not this user's."""
    parent, journal = find_parent(tracking, name), Journal(tracking.home, name)
    has_journal = bool(re.fullmatch(NAME_PATTERN, name)) and journal.folder.is_dir()
    if parent is None and not has_journal:
        names = list_names(tracking)
        hint = suggest(name, names) if names else "It has none."
        raise UserError(f"There is no sweep '{name}' in {tracking.home}. {hint}")
    if has_journal and not is_held:
        if journal.folder.stat().st_uid != os.getuid():
            raise UserError(f"{journal.folder} belongs to another user. Nothing was removed.")
        with _stop_others(journal):
            pass
    folders = [journal.folder] if has_journal else []
    if parent is None:
        return Deletion(tracking, name, [], folders)
    if not tracking.is_default:
        _require_own(tracking, parent, journal)
    query = {tags.KIND: "trial", tags.PARENT: parent.info.run_id}
    runs = [*tracking.search([parent.info.experiment_id], query), parent]
    if not tracking.is_server:
        folders += [folder for run_id in _list_ids(runs) if (folder := tracking.artifacts / run_id).is_dir()]
    if any(folder.stat().st_uid != os.getuid() for folder in folders):
        raise UserError(f"The runs of '{name}' belong to another user. Nothing was removed.")
    return Deletion(tracking, name, runs, folders)


def _require_own(tracking: Tracking, parent: Any, journal: Journal) -> None:
    """Many people may share a server. Only the home that ran a sweep has its journal."""
    sweep, about = journal.read_sweep(), parent.data.tags
    place = f"The sweep '{journal.folder.name}' at {tracking.shown_uri}"
    if sweep is None or sweep.id != about[tags.SWEEP_ID] or about.get(USER_TAG, find_user()) != find_user():
        raise UserError(
            f"{place} was not begun by you from {tracking.home}, so it may be someone else's. Nothing was "
            "removed. If it is yours, give its --home, or delete it in MLflow's dashboard."
        )
    if about[tags.STATUS] == "running":
        raise UserError(
            f"{place} is running elsewhere, or was killed. Nothing was removed. "
            "If it is dead, delete it in MLflow's dashboard first."
        )


@contextmanager
def _stop_others(journal: Journal) -> Iterator[None]:
    """Hold the lock of `Journal.hold`, without reading a journal that may be damaged."""
    journal.folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(journal.folder / "lock", blocking=False):
            yield
    except Timeout:
        raise UserError(f"The sweep '{journal.folder.name}' is running. Stop it first.") from None


def _list_ids(runs: list[Any]) -> list[str]:
    return sorted(run.info.run_id for run in runs)


def _remove(folder: Path) -> None:
    """What a link points to is the user's own."""
    if folder.is_symlink():
        folder.unlink()
    elif folder.exists():
        shutil.rmtree(folder)


def _retire_runs(tracking: Tracking, runs: list[Any]) -> None:
    """A server only marks them as deleted, until its administrator runs `mlflow gc`."""
    with tracking.reaching() as client:
        for run in runs:
            client.delete_run(run.info.run_id)


def _erase_runs(tracking: Tracking, runs: list[Any]) -> None:
    """MLflow's client cannot remove a run's rows, so this goes to the home's database itself."""
    ids, experiment = [(run_id,) for run_id in _list_ids(runs)], [runs[-1].info.experiment_id]
    path = tracking.home / "mlflow.db"
    try:
        with closing(sqlite3.connect(path, timeout=_BUSY_SECONDS)) as database:
            with database:
                inputs = "SELECT input_uuid FROM inputs WHERE destination_id = ?"
                database.executemany(f"DELETE FROM input_tags WHERE input_uuid IN ({inputs})", ids)
                database.executemany("DELETE FROM inputs WHERE destination_id = ?", ids)
                for table in _list_tables(database, "run_uuid"):
                    database.executemany(f'DELETE FROM "{table}" WHERE run_uuid = ?', ids)
                _erase_if_empty(database, experiment)
            with suppress(
                sqlite3.OperationalError
            ):  # If it is busy or the disk is full, SQLite reuses the space.
                database.execute("VACUUM")
    except sqlite3.Error as error:
        raise UserError(f"Cannot change {path}: {error}. Nothing was removed.") from error


def _erase_if_empty(database: sqlite3.Connection, experiment: list[str]) -> None:
    """An experiment stays if anyone has put anything else into it."""
    own = ("datasets", "experiment_tags", "experiments")
    for table in set(_list_tables(database, "experiment_id")) - set(own):
        if database.execute(f'SELECT 1 FROM "{table}" WHERE experiment_id = ?', experiment).fetchone():
            return
    for table in own:
        database.execute(f"DELETE FROM {table} WHERE experiment_id = ? AND experiment_id != 0", experiment)


def _list_tables(database: sqlite3.Connection, column: str) -> list[str]:
    query = """SELECT tables.name FROM sqlite_master AS tables, pragma_table_info(tables.name) AS columns
        WHERE tables.type = 'table' AND columns.name = ?"""
    return [name for (name,) in database.execute(query, [column]).fetchall()]
