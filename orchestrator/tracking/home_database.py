"""What is done to a home's SQLite file without MLflow, which takes seconds to load.

Runs and experiments are written by MLflow alone. They are read here too, into objects that have the fields
of MLflow's own.
"""

import math
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from workers import machine_cache

_BUSY_SECONDS = 20  # How long a reader waits for a writer, as in MLflow.


@dataclass(frozen=True)
class Experiment:
    experiment_id: str
    name: str
    artifact_location: str


@dataclass(frozen=True)
class RunInfo:
    run_id: str
    experiment_id: str
    run_name: str
    status: str
    start_time: int  # In milliseconds since 1970.
    end_time: int | None
    artifact_uri: str


@dataclass(frozen=True)
class RunData:
    tags: dict[str, str]
    params: dict[str, str]
    metrics: dict[str, float]  # The latest value of each.


@dataclass(frozen=True)
class Run:
    info: RunInfo
    data: RunData


def create_database(path: Path, build: Callable[[], object]) -> None:
    """Make an empty database. `build` has MLflow make it, once for each machine and version."""
    name = f"empty-{metadata.version('mlflow')}.db"
    copies = [folder / name for folder in machine_cache.list_folders("mlflow")]
    if content := machine_cache.read_first(copies):
        path.write_bytes(content)
        return
    build()
    with closing(sqlite3.connect(path)) as database, database:
        # The default experiment names the working directory. MLflow makes a new one when it finds none.
        database.execute("PRAGMA secure_delete = ON")
        database.execute("DELETE FROM experiments")
    machine_cache.write_first(copies, path.read_bytes())


def follow_move(path: Path, artifacts: Path, kind_tag: str) -> None:
    """If the home was moved or copied, point its runs to the artifacts here. MLflow cannot."""
    here = {"root": artifacts.as_uri(), "kind": kind_tag}
    stale = """
        SELECT experiment_id FROM experiments
        WHERE artifact_location LIKE 'file:%/artifacts' AND artifact_location != :root AND EXISTS (
            SELECT 1 FROM runs JOIN tags USING (run_uuid)
            WHERE runs.experiment_id = experiments.experiment_id AND tags.key = :kind
        )"""
    # A home that cannot be written stays as it is, and `Tracking.read` still finds its artifacts.
    with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as database, database:
        for (experiment,) in database.execute(stale, here).fetchall():
            values = [here["root"], experiment]
            database.execute("UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", values)
            database.execute(
                "UPDATE runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts' WHERE experiment_id = ?",
                values,
            )


def read_experiments(path: Path) -> list[Experiment]:
    """Those that are not deleted, the newest first."""
    query = """
        SELECT CAST(experiment_id AS TEXT), name, artifact_location FROM experiments
        WHERE lifecycle_stage = 'active' ORDER BY creation_time DESC, experiment_id"""
    with _reading(path) as database:
        return [Experiment(*row) for row in database.execute(query)]


def read_runs(path: Path, experiments: list[str], tags: Mapping[str, str]) -> list[Run]:
    """The runs of these experiments that have these tags and are not deleted, the newest first."""
    has_tag = "AND EXISTS (SELECT 1 FROM tags WHERE run_uuid = runs.run_uuid AND key = ? AND value = ?)"
    query = f"""
        SELECT run_uuid, CAST(experiment_id AS TEXT), name, status, start_time, end_time, artifact_uri
        FROM runs WHERE lifecycle_stage = 'active' {" ".join([has_tag] * len(tags))}
        ORDER BY start_time DESC, run_uuid"""
    wanted = set(experiments)
    with _reading(path) as database:
        rows = database.execute(query, [text for tag in tags.items() for text in tag]).fetchall()
        infos = [RunInfo(*row) for row in rows]
        return [
            Run(info, _read_data(database, info.run_id)) for info in infos if info.experiment_id in wanted
        ]


def _read_data(database: sqlite3.Connection, run_id: str) -> RunData:
    def select(columns: str, table: str) -> sqlite3.Cursor:
        return database.execute(f"SELECT {columns} FROM {table} WHERE run_uuid = ?", [run_id])

    metrics = select("key, value, is_nan", "latest_metrics")
    return RunData(
        tags=dict(select("key, value", "tags")),
        params=dict(select("key, value", "params")),
        metrics={key: math.nan if is_nan else value for key, value, is_nan in metrics},
    )


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    """All that is read inside the block is of one moment, whatever a running sweep writes."""
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", _BUSY_SECONDS, uri=True)) as database:
        database.execute("BEGIN")
        yield database
