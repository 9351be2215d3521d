"""Sending the registered parts to other processes and nodes, which need not have the user's files.

A parcel is code. It goes from a user's process to that user's workers, and never into a store or a model.
"""

import pickle
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import cloudpickle

from workers.errors import UserError
from workers.plugins.code_hash import is_users_module
from workers.plugins.parts import Part
from workers.plugins.registry import TASK_ENTRY_POINTS, add_part, all_parts, find_entry_points

_PYTHON = "{}.{}".format(*sys.version_info)


def pack_parts(keys: Collection[str] | None = None) -> bytes:
    """Return a parcel of the parts with these keys, or of all. With no such part it is empty."""
    packed = [
        (part.key, part.code, bool(part.package), _pack(part))
        for part in all_parts()
        if keys is None or part.key in keys
    ]
    return pickle.dumps((_PYTHON, packed)) if packed else b""


def unpack_parts(parcel: bytes) -> None:
    """Register the parts of `pack_parts`. One that is installed here too is left as it is."""
    if not parcel:
        return
    python, packed = pickle.loads(parcel)
    present = {part.key: part for part in all_parts()}
    installed_tasks = {f"task:{name}" for name in find_entry_points(TASK_ENTRY_POINTS).names}
    for key, code, is_packaged, content in packed:
        if (key in present and present[key].code == code) or (is_packaged and key in installed_tasks):
            continue
        problem = "The plug-in {} '{}' cannot be loaded where it is to run".format(*key.split(":"))
        if content is None:
            raise UserError(f"{problem}. Install the same version of its package on every node.")
        if python != _PYTHON:
            raise UserError(f"{problem}: it was sent from Python {python} to {_PYTHON}. Use one version.")
        try:
            kind, values = pickle.loads(content)
        except ImportError as error:
            raise UserError(f"{problem}: {error}. Install that on every node.") from error
        add_part(kind(**values | {"sent_code": code}))


def _pack(part: Part) -> bytes | None:
    values = {name: value for name, value in vars(part).items() if not name.startswith("_")}
    try:
        with _send_by_value(part.package):
            return bytes(cloudpickle.dumps((type(part), values)))
    except Exception as error:
        if part.package:  # The nodes may have it installed.
            return None
        raise UserError(
            f"The plug-in {part.kind} '{part.name}' cannot be sent to other processes: {error}. "
            "Open files, locks and connections inside its functions, not at the top level."
        ) from error


@contextmanager
def _send_by_value(package: str) -> Iterator[None]:
    """Have the code of the user's modules and of `package` pickled, where only names would be."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if getattr(module, "__name__", None) == name and name not in already
        if name == package or is_users_module(name)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
