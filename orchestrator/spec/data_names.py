"""How a sweep names its data: a path, a synthetic cohort, or the name of ingested recordings."""

import re
from pathlib import Path

from orchestrator.spec.plan import NAME_PATTERN
from workers.ecg.io.read import find_main_file
from workers.ecg.sources.names import find_path, spell_path
from workers.ecg.sources.open import is_synthetic

ID_LENGTH = 12
REFERENCE = re.compile(rf"(?P<name>{NAME_PATTERN})(?:@(?P<id>[0-9a-f]{{{ID_LENGTH}}}))?")


def resolve_data(data: str, base: Path) -> str:
    """Spell `data` so that it means the same from any working directory.

    A bare word that names no file stays as it is: the name of ingested data.
    """
    if is_synthetic(data):
        return data
    path = spell_path((base / Path(data).expanduser()).resolve())
    return data if REFERENCE.fullmatch(data) and not is_on_disk(path) else path


def is_on_disk(data: str) -> bool:
    """Whether resolved `data` names files that this machine has."""
    try:
        path = find_path(data)
        return path.is_absolute() and (path.exists() or find_main_file(path).exists())
    except OSError:
        return True  # reading it names the fault
