"""Ray's Jobs API: handing in a job, and asking after it."""

import logging
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import requests

from orchestrator.common.process import set_variables
from orchestrator.common.redaction import redact
from workers.errors import UserError, suggest

SWEEP, TRACKING = "ecgswarm.sweep", "ecgswarm.tracking_uri"  # These are keys of a job's metadata.
DEFAULT_PORT = 8265

_TIMEOUT = (10, 120)  # Seconds to connect, and to answer.
_POLL_SECONDS = 1.0
_PATIENCE_SECONDS = 60  # A cluster may be silent for this long while a job is followed.
_ADDRESS = re.compile(
    r"(?P<scheme>https?://)?(?P<host>[\w.-]+|\[[\da-fA-F:]+\])(?P<port>:\d+)?(?P<path>/\S*)?"
)
_WHERE_FROM = (
    "Set RAY_AUTH_TOKEN to the cluster's token, which `ray get-auth-token` prints on its head, "
    "or put it in a file and name that in RAY_AUTH_TOKEN_PATH."
)

# How the tokens of Kubernetes' service accounts and OIDC, of GKE and of EKS begin.
_KUBERNETES_TOKEN = re.compile(r"eyJ[\w-]+\.eyJ|ya29\.|k8s-aws-v1\.")


class ClusterSilent(UserError):
    """The cluster did not answer."""


@dataclass(frozen=True)
class Job:
    """A sweep that was submitted through Ray's Jobs API."""

    id: str
    name: str  # The name of its sweep.
    status: str  # "pending", "running", "succeeded", "failed" or "stopped"
    tracking_uri: str  # Its secrets are masked.
    started: float  # seconds since 1970
    ended: float | None
    message: str  # What Ray says of its state.

    @property
    def is_live(self) -> bool:
        return self.status in ("pending", "running")


def read_token() -> str | None:
    """The token, from where Ray looks for it."""
    if token := os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return token
    named = os.environ.get("RAY_AUTH_TOKEN_PATH")
    path = Path(named or "~/.ray/auth_token").expanduser()
    try:
        return path.read_text(errors="replace").strip() or None
    except OSError as error:
        if named:
            raise UserError(f"Cannot read {path} (RAY_AUTH_TOKEN_PATH): {error.strerror}.") from error
        return None


class Cluster:
    """A Ray cluster, by the address of its dashboard."""

    def __init__(self, address: str) -> None:
        found = _ADDRESS.fullmatch(address.strip())
        if not found or address == "auto":
            raise UserError(
                f"--address {address}: give the address of Ray's dashboard, "
                f"such as http://127.0.0.1:{DEFAULT_PORT}."
            )
        bare = f"http://{found['host']}{found['port'] or f':{DEFAULT_PORT}'}{found['path'] or ''}"
        self.address = (found[0] if found["scheme"] else bare).rstrip("/")

    @cached_property
    def token(self) -> str | None:
        """The token that the cluster accepts, or None if it has authentication off."""
        token = read_token()
        if token and not re.fullmatch(r"[!-~]+", token):
            raise UserError(f"Ray's token here holds spaces or other odd characters. {_WHERE_FROM}")
        answer = self._send("GET", "/api/version", token).status_code
        if answer not in (401, 403):
            return token
        if token and answer == 401 and self._send("GET", "/api/version", None).ok:
            return None
        fault = "refused the token that is set here" if token else "needs a token, and none is set here"
        raise UserError(f"The Ray cluster at {self.address} {fault}. {_WHERE_FROM}")

    @property
    def has_personal_token(self) -> bool:
        """Whether Kubernetes issued the token to this user, so that the nodes hold another."""
        declared = os.environ.get("RAY_ENABLE_K8S_TOKEN_AUTH", "").lower() in ("1", "true")
        return bool(self.token and (declared or _KUBERNETES_TOKEN.match(self.token)))

    def ray_version(self) -> str:
        return str(self._ask("GET", "/api/version", "ray_version"))

    def list_node_addresses(self) -> list[str]:
        """The IP address of each living node."""
        nodes = self._ask("GET", "/api/v0/nodes", "data", "result", "result")
        return [node["node_ip"] for node in nodes if node["state"] == "ALIVE"]

    def list_jobs(self) -> list[Job]:
        """The jobs of ecgswarm, newest first."""
        jobs = [_read_job(job) for job in self._ask("GET", "/api/jobs/") if SWEEP in (job["metadata"] or {})]
        return sorted(jobs, key=lambda job: -job.started)

    def find_job(self, wanted: str | None) -> Job:
        """The job with this id, or the newest of the sweep of this name, or by default the newest."""
        jobs = self.list_jobs()
        if not jobs:
            raise UserError(f"{self.address} has no job of ecgswarm. Start one with `ecgswarm submit`.")
        for job in jobs:
            if wanted in (None, job.id, job.name):
                return job
        known = {text for job in jobs for text in (job.id, job.name)}
        raise UserError(f"{self.address} has no job or sweep '{wanted}'. {suggest(str(wanted), known)}")

    def refresh(self, job_id: str) -> Job:
        return _read_job(self._ask("GET", f"/api/jobs/{job_id}"))

    def read_log(self, job: Job) -> str:
        return redact(self._ask("GET", f"/api/jobs/{job.id}/logs", "logs"))

    def stop(self, job: Job) -> None:
        self._ask("POST", f"/api/jobs/{job.id}/stop")

    def follow(self, job: Job, show: Callable[[str], None] | None = None) -> Job:
        """Wait for a job's end, and meanwhile pass each line of its log to `show`."""
        shown, heard = 0, time.monotonic()
        while True:
            try:
                job = self.refresh(job.id)
                if show:
                    *lines, rest = self.read_log(job).split("\n")
                    lines += [rest] if rest and not job.is_live else []
                    for line in lines[shown:]:
                        show(line)
                    shown = max(shown, len(lines))
                if not job.is_live:
                    return job
                heard = time.monotonic()
            except ClusterSilent as error:
                if time.monotonic() - heard > _PATIENCE_SECONDS:
                    raise UserError(f"{error} The job {job.id} may still be running.") from error
            time.sleep(_POLL_SECONDS)

    def submit(
        self, job_id: str, entrypoint: str, runtime_env: dict[str, Any], metadata: dict[str, str]
    ) -> Job:
        """Upload what `runtime_env` names, and start the job. Every argument shows in Ray's job listing."""
        variables = {
            "RAY_API_SERVER_ADDRESS": self.address,  # Otherwise RAY_ADDRESS would override the argument.
            "RAY_AUTH_MODE": "token" if self.token else "disabled",
        }
        with set_variables(variables):
            from ray.job_submission import JobSubmissionClient

            for name in ("ray", "ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
                logging.getLogger(name).setLevel(logging.ERROR)
            try:
                JobSubmissionClient(self.address, headers=_make_headers(self.token)).submit_job(
                    entrypoint=entrypoint, submission_id=job_id, runtime_env=runtime_env, metadata=metadata
                )
            except (OSError, RuntimeError) as error:
                last = str(error).strip().rpartition("\n")[2]
                raise UserError(f"The Ray cluster at {self.address} did not take the job: {last}") from error
        return self.refresh(job_id)

    def _ask(self, method: str, path: str, *keys: str) -> Any:
        """The answer's JSON, or what lies under these keys in it."""
        answer = self._send(method, path, self.token)
        if answer.status_code >= 500:
            last = answer.text.strip().rpartition("\n")[2][:300]
            raise ClusterSilent(f"The Ray cluster at {self.address} has a fault: {last or answer.reason}.")
        try:
            answer.raise_for_status()
            content = answer.json()
            for key in keys:
                content = content[key]
        except (requests.RequestException, KeyError, TypeError) as error:
            raise UserError(
                f"{self.address} does not answer as Ray's dashboard does (HTTP {answer.status_code} "
                f"for {path}). Check --address; the dashboard's port is usually {DEFAULT_PORT}."
            ) from error
        return content

    def _send(self, method: str, path: str, token: str | None) -> requests.Response:
        try:
            return requests.request(
                method, self.address + path, headers=_make_headers(token), timeout=_TIMEOUT
            )
        except requests.exceptions.SSLError as error:
            raise UserError(
                f"No secure connection to {self.address}. For a private certificate, set REQUESTS_CA_BUNDLE."
            ) from error
        except requests.RequestException as error:
            raise ClusterSilent(
                f"No Ray dashboard answers at {self.address}. Check that the cluster is up, and give "
                f"its dashboard's port (usually {DEFAULT_PORT}), not the one that nodes join (6379)."
            ) from error


def _make_headers(token: str | None) -> dict[str, str]:
    return {"authorization": f"Bearer {token}"} if token else {}


def _read_job(found: dict[str, Any]) -> Job:
    return Job(
        id=found["submission_id"],
        name=found["metadata"][SWEEP],
        status=found["status"].lower(),
        tracking_uri=found["metadata"].get(TRACKING, ""),
        started=found["start_time"] / 1000,
        ended=found.get("end_time") and found["end_time"] / 1000,
        message=redact(found.get("message") or ""),
    )
