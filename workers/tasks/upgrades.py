"""Bringing stored settings up to date. This happens where they are loaded, and nothing else knows versions.

A settings class records each change in a table. `version_2_defaults` holds the value that a setting had in
version 2, if version 3 gave it another default, or added it with a default that changes a result.
"""

from collections.abc import Mapping
from typing import Any

VERSION = 3  # Sweep files, recorded sweeps, models and a monitor's state all carry this number.
FIRST_VERSION = 1

Values = dict[str, Any]


def upgrade_settings(model: type[Any], values: Mapping[str, Any], version: int) -> Values:
    """Return what these settings of that version mean today, under today's names."""
    upgraded = rename_settings(model, values)
    for step in range(version, VERSION):
        upgraded = _list_defaults(model, step) | upgraded
    return upgraded


def upgrade_record(model: type[Any], values: Mapping[str, Any]) -> Values:
    """Upgrade a whole configuration, such as a recorded trial's or a saved model's.

    It holds every setting of its version, so it needs no version: each step adds only what came later.
    """
    return add_old_names(model, upgrade_settings(model, values, FIRST_VERSION))


def rename_settings(model: type[Any], values: Mapping[str, Any]) -> Values:
    """Replace old names by today's. Where both are given, the old one counts, since no default has it."""
    old_names = model.old_names
    current = {name: value for name, value in values.items() if name not in old_names}
    return current | {old_names[name]: value for name, value in values.items() if name in old_names}


def add_old_names(model: type[Any], values: Mapping[str, Any]) -> Values:
    """Repeat each renamed setting under its old name, by which older programs look it up."""
    return dict(values) | {old: values[new] for old, new in model.old_names.items() if new in values}


def _list_defaults(model: type[Any], version: int) -> Values:
    defaults: Values = {}
    for ancestor in reversed(model.__mro__):
        # A subclass that declares a setting again has chosen its default.
        for name in vars(ancestor).get("__annotations__", ()):
            defaults.pop(name, None)
        defaults |= vars(ancestor).get(f"version_{version}_defaults", {})
    return defaults
