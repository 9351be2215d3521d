"""The importances as a sweep measured them at its end. Its reports then need not load scikit-learn."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from orchestrator.report.factors import Factor
from workers.errors import UserError
from workers.files import write_atomically

_FILE = "importance.json"
_VERSION = 1  # Raise it when `measure_importance` changes.


class _Kept(BaseModel):
    inputs: str
    shares: dict[str, float]


def find_importance(folder: Path, factors: list[Factor], objectives: list[float]) -> dict[str, float] | None:
    """None unless the journal's folder has the importances of just these results."""
    with suppress(OSError, ValueError):
        kept = _Kept.model_validate_json((folder / _FILE).read_bytes())
        if kept.inputs == _digest(factors, objectives, kept.shares):
            return kept.shares
    return None


def keep_importance(
    folder: Path, factors: list[Factor], objectives: list[float], shares: dict[str, float]
) -> None:
    kept = _Kept(inputs=_digest(factors, objectives, shares), shares=shares)
    with suppress(UserError), write_atomically(folder / _FILE) as file:
        file.write(kept.model_dump_json().encode())


def _digest(factors: list[Factor], objectives: list[float], shares: dict[str, float]) -> str:
    """It covers the shares too, so that a damaged file is passed over."""
    described = json.dumps([_VERSION, list(map(repr, factors)), objectives, shares])
    return hashlib.sha256(described.encode()).hexdigest()
