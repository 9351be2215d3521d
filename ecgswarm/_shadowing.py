"""Imported first, to explain the failure that follows when a user's file hides one of our packages."""

from importlib.util import find_spec
from pathlib import Path

# Each of our top-level packages, and a folder that only ours has.
_PACKAGES = {"workers": "htm", "orchestrator": "execution"}

for name, folder in _PACKAGES.items():
    found = find_spec(name)
    if found and found.origin and not (Path(found.origin).parent / folder).is_dir():
        raise ImportError(
            f"{found.origin} hides ecgswarm's own package '{name}'. "
            "Rename it, or start Python in another folder."
        )
