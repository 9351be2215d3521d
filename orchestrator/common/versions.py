"""The versions that a result depends on."""

import platform
from importlib import metadata

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "ray", "optuna", "mlflow")


def ecgswarm_version() -> str:
    return _find("ecgswarm")


def all_versions() -> dict[str, str]:
    libraries = {name: _find(name) for name in _LIBRARIES}
    return {"ecgswarm": ecgswarm_version(), "python": platform.python_version(), **libraries}


def _find(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # The code may be on the path without being installed.
        return "unknown"
