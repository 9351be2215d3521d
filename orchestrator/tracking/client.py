"""The connection to MLflow, and the tags by which its runs are found again."""

import logging
import os
import re
import sqlite3
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from orchestrator.common.redaction import redact, remember_secrets
from orchestrator.tracking import home_database
from orchestrator.tracking.failures import TrackingError, explain_failure
from workers.errors import UserError

FORMAT = "ecgswarm.format"
KIND = "ecgswarm.kind"  # "sweep" or "trial"
SWEEP = "ecgswarm.sweep"  # the sweep's name
SWEEP_ID = "ecgswarm.sweep_id"
TASK = "ecgswarm.task"
RECORD = "ecgswarm.record"  # a trial's TrialRecord as JSON, without its cause and curve
STATUS = "ecgswarm.status"
CAUSE = "ecgswarm.cause"
BEST = "ecgswarm.best"  # "true" on the best trial
BEST_RUN = "ecgswarm.best_run_id"
VERDICT = "verdict"  # "better", "worse" or "unclear"
RIVAL = "verdict.rival"
PARENT = "mlflow.parentRunId"
DESCRIPTION = "mlflow.note.content"
CURVE = "objective_by_pass"

PRIVATE = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
_DEFAULTS = {
    # MLflow's own retries take minutes and cannot be interrupted; the recorder has its own.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
}


class Tracking:
    """An MLflow server, or by default a SQLite file in the home. Nothing is opened until it is needed."""

    def __init__(
        self, home: Path, uri: str | None = None, verbose: bool = False, submitter_uri: str | None = None
    ) -> None:
        """In a job, `submitter_uri` is the same server as the person who submitted it reaches it."""
        self.home = home.expanduser().resolve()
        self.artifacts = self.home / "artifacts"  # They lie here unless there is a server.
        self._database = self.home / "mlflow.db"
        self.is_default = not uri
        self.uri = uri or "sqlite:///" + re.sub(r"[%?#]", lambda m: quote(m[0]), str(self._database))
        self.submitter_uri = submitter_uri or self.uri
        self._verbose = verbose
        remember_secrets(self.uri)
        if self.uri.startswith("databricks"):
            raise UserError(
                f"--tracking-uri {self.shown_uri}: Databricks is not supported, since it has its own logins "
                "and names experiments by workspace paths. Give the http(s):// address of an MLflow server."
            )
        if uri and ":/" not in uri:
            raise UserError(f"--tracking-uri {uri}: give a whole address, such as http://127.0.0.1:5000.")

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://"))

    @property
    def shown_uri(self) -> str:
        return redact(self.uri)

    @property
    def is_empty(self) -> bool:
        """Whether nothing was ever recorded here. Asking creates nothing."""
        return self.is_default and not self._database.exists()

    @cached_property
    def client(self) -> Any:
        """An `MlflowClient`. Use it inside `reaching()`."""
        os.environ.update(_DEFAULTS | dict(os.environ) | PRIVATE)
        with warnings.catch_warnings():
            warnings.simplefilter("default" if self._verbose else "ignore")
            from mlflow import MlflowClient

            for name in () if self._verbose else ("mlflow", "alembic", "urllib3"):
                logging.getLogger(name).setLevel(logging.CRITICAL)
            if self.is_empty:
                self._create_database(MlflowClient)
            if self.is_default:
                if not self._database.stat().st_size:  # SQLite would take an emptied file for a new database.
                    raise sqlite3.DatabaseError("file is not a database")
                home_database.follow_move(self._database, self.artifacts, KIND)
            return MlflowClient(self.uri)

    def _create_database(self, client: type) -> None:
        """Build it aside: two sweeps may start at once, and a half-built one could never be opened again."""
        from filelock import FileLock

        self.home.mkdir(parents=True, exist_ok=True)
        draft = self.home / "mlflow.db.draft"
        with FileLock(self.home / "mlflow.lock"):
            if self.is_empty:
                for leftover in self.home.glob(f"{draft.name}*"):
                    leftover.unlink()
                home_database.create_database(draft, lambda: client(f"{self.uri}.draft").search_experiments())
                draft.replace(self._database)

    @contextmanager
    def reaching(self) -> Iterator[Any]:
        """Yield the client. Whatever goes wrong between here and MLflow becomes a TrackingError."""
        with self._explaining_failure():
            yield self.client

    @contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except UserError:
            raise
        except Exception as error:  # SQLAlchemy, requests and the artifact stores each have their own.
            cause, is_lasting = explain_failure(error)
            raise TrackingError(f"Cannot use MLflow at {self.shown_uri}: {cause}.", is_lasting) from error

    def list_experiments(self) -> list[Any]:
        """Every experiment that is not deleted."""
        if self.is_default:
            with suppress(sqlite3.Error):  # MLflow may yet open the file, or else says what is wrong.
                return home_database.read_experiments(self._database)
        with self.reaching() as client:
            return _join_pages(client.search_experiments)

    def search(self, experiments: list[str], tags: Mapping[str, str]) -> list[Any]:
        """Every run that has these tags, newest first. The values are names and ids, never free text."""
        if self.is_default:
            with suppress(sqlite3.Error):
                return home_database.read_runs(self._database, experiments, tags)
        query = " and ".join(f"tags.`{tag}` = '{value}'" for tag, value in tags.items())
        with self.reaching() as client:
            return _join_pages(partial(client.search_runs, experiments, query)) if experiments else []

    def read(self, run_id: str, name: str) -> bytes:
        """One artifact of a run."""
        here = self.artifacts / run_id / "artifacts" / name
        with self._explaining_failure():
            if self.is_default and here.is_file():
                return here.read_bytes()
            with tempfile.TemporaryDirectory() as folder:
                return Path(self.client.download_artifacts(run_id, name, folder)).read_bytes()

    def write(self, run_id: str, files: Mapping[str, str | bytes]) -> None:
        """Store artifacts of a run, by their relative paths."""
        with self.reaching() as client:
            if self.is_default:  # The database may name the path by which another machine mounts this home.
                _write_files(self.artifacts / run_id / "artifacts", files)
                return
            with tempfile.TemporaryDirectory() as folder:
                _write_files(Path(folder), files)
                client.log_artifacts(run_id, folder)


def _join_pages(fetch: Callable[..., Any]) -> list[Any]:
    found: list[Any] = []
    token = None
    while page := fetch(page_token=token):
        found += page
        if not (token := page.token):
            break
    return found


def _write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
