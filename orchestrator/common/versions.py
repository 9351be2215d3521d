"""The versions that a result depends on."""

import platform
import re
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "ray", "optuna", "mlflow")


def ecgswarm_version() -> str:
    return _find("ecgswarm")


def list_installed() -> dict[str, str]:
    """Every library's version. The names of their folders tell it far sooner than their metadata does."""
    folders = [folder for place in reversed(sys.path) for folder in Path(place).glob("*-*.dist-info")]
    pairs = (folder.stem.rsplit("-", 1) for folder in folders)
    return {normalise(name): version for name, version in pairs}


def normalise(library: str) -> str:
    """A library's name as pip compares it."""
    return re.sub(r"[-_.]+", "-", library).lower()


def all_versions(further: Iterable[str] = ()) -> dict[str, str]:
    libraries = {name: _find(name) for name in dict.fromkeys([*_LIBRARIES, *map(normalise, further)])}
    return {"ecgswarm": ecgswarm_version(), "python": platform.python_version(), **libraries}


def _find(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # The code may be on the path without being installed.
        return "unknown"
