"""The connection to MLflow, and the tags by which its runs are found again."""

import logging
import os
import re
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

from filelock import FileLock

from orchestrator.common.redaction import redact, remember_secrets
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
        self.is_default = not uri
        self.uri = uri or "sqlite:///" + re.sub(r"[%?#]", lambda m: quote(m[0]), str(self.home / "mlflow.db"))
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
        return self.is_default and not (self.home / "mlflow.db").exists()

    @cached_property
    def client(self) -> Any:
        """An `MlflowClient`. Use it inside `reaching()`."""
        os.environ.update(_DEFAULTS | dict(os.environ) | PRIVATE)
        with warnings.catch_warnings():
            warnings.simplefilter("default" if self._verbose else "ignore")
            from mlflow import MlflowClient

            for name in () if self._verbose else ("mlflow", "alembic", "urllib3"):
                logging.getLogger(name).setLevel(logging.CRITICAL)
            if self.is_default:
                self._create_database(MlflowClient)
                self._follow_move()
            return MlflowClient(self.uri)

    def _create_database(self, client: type) -> None:
        """Build it aside: two sweeps may start at once, and a half-built one could never be opened again."""
        self.home.mkdir(parents=True, exist_ok=True)
        draft = self.home / "mlflow.db.draft"
        with FileLock(self.home / "mlflow.lock"):
            if self.is_empty:
                for leftover in self.home.glob(f"{draft.name}*"):
                    leftover.unlink()
                client(f"{self.uri}.draft").search_experiments(max_results=1)
                draft.replace(self.home / "mlflow.db")

    def _follow_move(self) -> None:
        """If the home was moved or copied, point its runs to the artifacts here. MLflow cannot."""
        here = {"root": self.artifacts.as_uri(), "kind": KIND}
        stale = """
            SELECT experiment_id FROM experiments
            WHERE artifact_location LIKE 'file:%/artifacts' AND artifact_location != :root AND EXISTS (
                SELECT 1 FROM runs JOIN tags USING (run_uuid)
                WHERE runs.experiment_id = experiments.experiment_id AND tags.key = :kind
            )"""
        # A home that cannot be written stays as it is, and `read` still finds its artifacts.
        with suppress(sqlite3.Error), closing(sqlite3.connect(self.home / "mlflow.db")) as database, database:
            for (experiment,) in database.execute(stale, here).fetchall():
                values = [here["root"], experiment]
                database.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", values
                )
                database.execute(
                    "UPDATE runs SET artifact_uri = ? || '/' || run_uuid || '/artifacts' "
                    "WHERE experiment_id = ?",
                    values,
                )

    @contextmanager
    def reaching(self) -> Iterator[Any]:
        """Yield the client. Whatever goes wrong between here and MLflow becomes a TrackingError."""
        try:
            yield self.client
        except UserError:
            raise
        except Exception as error:  # SQLAlchemy, requests and the artifact stores each have their own.
            cause, is_lasting = explain_failure(error)
            raise TrackingError(f"Cannot use MLflow at {self.shown_uri}: {cause}.", is_lasting) from error

    def search(self, experiments: list[str], tags: Mapping[str, str]) -> list[Any]:
        """Every run that has these tags, newest first. The values are names and ids, never free text."""
        query = " and ".join(f"tags.`{tag}` = '{value}'" for tag, value in tags.items())
        runs: list[Any] = []
        token = None
        with self.reaching() as client:
            while experiments and (not runs or token):
                page = client.search_runs(experiments, query, page_token=token)
                runs, token = runs + list(page), page.token
                if not page:
                    break
        return runs

    def read(self, run_id: str, name: str) -> bytes:
        """One artifact of a run."""
        here = self.artifacts / run_id / "artifacts" / name
        with self.reaching() as client, tempfile.TemporaryDirectory() as folder:
            found = self.is_default and here.is_file()
            return (here if found else Path(client.download_artifacts(run_id, name, folder))).read_bytes()

    def write(self, run_id: str, files: Mapping[str, str | bytes]) -> None:
        """Store artifacts of a run, by their relative paths."""
        with self.reaching() as client:
            if self.is_default:  # The database may name the path by which another machine mounts this home.
                _write_files(self.artifacts / run_id / "artifacts", files)
                return
            with tempfile.TemporaryDirectory() as folder:
                _write_files(Path(folder), files)
                client.log_artifacts(run_id, folder)


def _write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
