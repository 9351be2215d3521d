"""Defaults that the command line and the Python API share."""

from pathlib import Path

DEFAULT_HOME = Path(".ecgswarm")
DEFAULT_PATIENCE = 120.0  # Seconds to wait for MLflow if it is down at the end of a sweep.
