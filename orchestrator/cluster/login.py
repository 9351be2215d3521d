"""MLflow's login and TLS settings, from wherever it finds them here, in a form that travels with a job."""

import os
from pathlib import Path

from pydantic import BaseModel
from requests.utils import get_netrc_auth

from orchestrator.tracking.client import Tracking
from workers.errors import UserError, explain_os_errors

_USERNAME, _PASSWORD, _TOKEN = (f"MLFLOW_TRACKING_{part}" for part in ("USERNAME", "PASSWORD", "TOKEN"))
_INSECURE = "MLFLOW_TRACKING_INSECURE_TLS"
_SERVER_CERTIFICATE = "MLFLOW_TRACKING_SERVER_CERT_PATH"
_CLIENT_CERTIFICATE = "MLFLOW_TRACKING_CLIENT_CERT_PATH"
_SECRETS = (_USERNAME, _PASSWORD, _TOKEN, _CLIENT_CERTIFICATE)
_PLAIN = (_TOKEN, _INSECURE, "MLFLOW_WORKSPACE", "MLFLOW_ENABLE_WORKSPACES")
_S3_PREFIX = "MLFLOW_S3_"


class Login(BaseModel):
    variables: dict[str, str] = {}
    files: dict[str, str] = {}  # A variable that names a file -> the file's text.

    @property
    def has_secrets(self) -> bool:
        return any(name in self.variables or name in self.files for name in _SECRETS)

    def install(self, folder: Path) -> None:
        """In the job, make MLflow use this login. Only the job's user may be able to read `folder`."""
        if self.has_secrets:  # MLflow would prefer a node's own password to the submitter's token.
            for name in _SECRETS:
                os.environ.pop(name, None)
        for name, value in self.variables.items():
            # A node that has an S3 setting of its own knows better how it reaches the store.
            if not (name.startswith(_S3_PREFIX) and name in os.environ):
                os.environ[name] = value
        for name, text in self.files.items():
            path = folder / f"{name}.pem"
            path.write_text(text)
            os.environ[name] = str(path)


def collect_login(tracking: Tracking) -> Login:
    """Raise UserError for a way of logging in that cannot be handed on."""
    _refuse_signers()
    variables = {
        name: value
        for name, value in os.environ.items()
        if value and (name in _PLAIN or name.startswith(_S3_PREFIX))
    }
    with tracking.reaching():
        from mlflow.utils.credentials import read_mlflow_creds

        # MLflow reads its variables, then ~/.mlflow/credentials. An entry in ~/.netrc overrides both.
        username, password = get_netrc_auth(tracking.uri) or read_mlflow_creds()
    if username and password:
        variables |= {_USERNAME: username, _PASSWORD: password}
    files = {
        name: _read_named_file(name)
        for name in (_SERVER_CERTIFICATE, _CLIENT_CERTIFICATE)
        if os.environ.get(name)
    }
    bundle = next((name for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE") if os.environ.get(name)), None)
    if (
        bundle
        and tracking.uri.startswith("https://")
        and not (_SERVER_CERTIFICATE in files or _is_on(_INSECURE))
    ):
        files[_SERVER_CERTIFICATE] = _read_named_file(bundle)
    return Login(variables=variables, files=files)


def _refuse_signers() -> None:
    for name in ("MLFLOW_TRACKING_AUTH", "MLFLOW_TRACKING_AWS_SIGV4"):
        if _is_on(name):
            raise UserError(
                f"{name} has MLflow sign requests with this machine's identity, which cannot travel with a "
                f"job. Use {_TOKEN} or a password instead, or run `ecgswarm sweep --address` on a node."
            )


def _is_on(name: str) -> bool:
    return os.environ.get(name, "").lower() not in ("", "0", "false")


def _read_named_file(name: str) -> str:
    path = Path(os.environ[name])
    if path.is_dir():
        raise UserError(f"{name} names a folder, which cannot travel with a job. Name one PEM file instead.")
    with explain_os_errors(f"read {path} ({name})"):
        return path.read_text(errors="replace")
