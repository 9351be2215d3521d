"""Removing what no sweep uses. All of it is made again when it is needed."""

import sqlite3
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from orchestrator.data.leases import reserve_data, reserve_home
from orchestrator.tracking.client import Tracking
from orchestrator.tracking.disk import (
    PreparedData,
    find_release_note,
    list_prepared,
    measure,
    require_managed,
)
from workers.errors import explain_os_errors
from workers.store.interface import ManagedStore, Store
from workers.store.local import LocalStore

_ROWS_OF_A_NEW_DATABASE = {"alembic_version": 1, "workspaces": 1, "experiments": 1}


@dataclass(frozen=True)
class Cleaning:
    tracking: Tracking
    store: ManagedStore
    unused: list[PreparedData]
    in_use: list[PreparedData]  # No sweep has recorded these yet, but a command is reading them.
    others: list[PreparedData]  # Of a shared store, those that this home knows nothing of.
    database_size: int  # The bytes of the home's MLflow database if that holds nothing, or else 0.

    @property
    def size(self) -> int:
        return sum(data.size for data in self.unused) + self.database_size

    def carry_out(self) -> "Cleaning":
        """Return what was removed. That is less, if a sweep has begun to use something meanwhile."""
        home, store, removed = self.tracking.home, self.store, []
        still_unused = {
            data.key for data in list_prepared(self.tracking, store.list_keys()) if not data.used_by
        }
        for data in self.unused:
            with reserve_data(store, data.key) as is_free:
                if is_free and data.key in still_unused:
                    for key in (*data.result_keys, data.key):
                        store.remove(key)
                    with suppress(OSError):
                        find_release_note(home, data.key).unlink()
                    removed.append(data)
        store.remove_drafts()
        with reserve_home(home) as is_free:
            freed = _measure_empty_database(home) if is_free and self.database_size else 0
            if freed:
                with explain_os_errors(f"remove {home / 'mlflow.db'}"):
                    (home / "mlflow.db").unlink()
        return replace(self, unused=removed, database_size=freed)


def plan_cleaning(tracking: Tracking, store: Store, shared: bool = False) -> Cleaning:
    """A store outside the home may serve others. With `shared`, what they prepared is removed too."""
    home, managed = tracking.home, require_managed(store)
    is_own = isinstance(store, LocalStore) and store.root == home / "store"
    unused, in_use, others = [], [], []
    stored = managed.list_keys()
    released = {one.key for one in stored if find_release_note(home, one.key).exists()}
    released |= {one.info.get("made_from", "") for one in stored if one.info and one.key in released}
    for data in list_prepared(tracking, stored):
        if data.used_by:
            continue
        with reserve_data(store, data.key) as is_free:
            if not is_free:
                in_use.append(data)
            elif is_own or shared or data.key in released:
                unused.append(data)
            else:
                others.append(data)
    with reserve_home(home) as is_free:
        return Cleaning(tracking, managed, unused, in_use, others, _measure_empty_database(home) * is_free)


def _measure_empty_database(home: Path) -> int:
    """Even without a run, MLflow's tables take most of a megabyte."""
    path = home / "mlflow.db"
    if not path.is_file() or path.is_symlink():
        return 0
    with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database:
        for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            (rows,) = database.execute(f'SELECT COUNT(*) FROM "{table}"').fetchone()
            if rows > _ROWS_OF_A_NEW_DATABASE.get(table, 0):
                return 0
        return measure(path)
    return 0
