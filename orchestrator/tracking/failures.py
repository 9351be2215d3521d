"""What it means when a call to MLflow fails: the cause in plain words, and whether waiting can help."""

import re

from orchestrator.common.redaction import redact
from workers.errors import UserError

_OUTAGE = re.compile(
    r"Connection refused|Connection reset|Name or service not known|Temporary failure in name resolution"
    r"|Network is unreachable|timed out|database or disk is full|No space left on device"
)
_LASTING = re.compile(
    r"readonly database|Unable to locate credentials|AccessDenied|NoSuchBucket|InvalidAccessKeyId"
    r"|Could not find a registered artifact repository|Could not find (a suitable|the) TLS"
)
_DAMAGED_DATABASE = re.compile(
    r"database disk image is malformed|file is not a database|malformed database schema"
)
# Proxies answer 404 while the server behind them restarts.
_PASSING_REFUSALS = (404, 408, 409, 425, 429)
_LOGIN = "MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or MLFLOW_TRACKING_TOKEN"


class TrackingError(UserError):
    """MLflow did not answer, or refused."""

    def __init__(self, message: str, is_lasting: bool = False) -> None:
        super().__init__(message)
        self.is_lasting = is_lasting  # If so, it will happen again until someone changes the set-up.


def explain_failure(error: BaseException) -> tuple[str, bool]:
    """The cause, as the end of a sentence, and whether it is lasting."""
    text = " ".join(str(error).split())
    if advice := _advise(error, text):
        return advice, True
    if outage := _OUTAGE.search(text):
        return outage[0].lower(), False
    status = _find_status(error, text)
    is_refusal = 400 <= status < 500 and status not in _PASSING_REFUSALS
    is_lasting = (
        is_refusal or isinstance(error, PermissionError | NotADirectoryError) or _LASTING.search(text)
    )
    return redact(text)[:400].rstrip(".") or type(error).__name__, bool(is_lasting)


def _advise(error: BaseException, text: str) -> str | None:
    """What to do about the faults of a set-up that are known."""
    if isinstance(error, ImportError):
        return f"it needs the Python package '{error.name or text}', which is not installed here"
    if _DAMAGED_DATABASE.search(text):
        return (
            "its database is damaged. If that is the home's mlflow.db, run `ecgswarm repair` with the same "
            "--home: it moves the file aside, and fills a new one from the sweeps' journals"
        )
    if "Invalid Host header" in text:
        return (
            "it does not know itself by this host name ('Invalid Host header'). Add the name, with its port, "
            "to the server's --allowed-hosts or MLFLOW_SERVER_ALLOWED_HOSTS"
        )
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return (
            "its certificate is not trusted, or is for another host name. "
            "Set MLFLOW_TRACKING_SERVER_CERT_PATH to the certificate of its issuer"
        )
    if "CERTIFICATE_REQUIRED" in text:
        return "it asks for a client certificate. Set MLFLOW_TRACKING_CLIENT_CERT_PATH"
    if "WRONG_VERSION_NUMBER" in text:
        return "it does not speak TLS. Write http:// instead of https://"
    status = _find_status(error, text)
    if status == 401:
        return f"it refused access. Set {_LOGIN}"
    if status == 403:
        return f"it refused access. Ask for permission on this experiment, or give another login in {_LOGIN}"
    return None


def _find_status(error: BaseException, text: str) -> int:
    """The HTTP status behind an error of MLflow or of requests, or 0."""
    if stated := re.search(r"error code (\d{3})|\b(4\d\d) Client Error", text):
        return int(stated[1] or stated[2])
    if hasattr(error, "get_http_status_code"):
        return int(error.get_http_status_code())
    return 0
