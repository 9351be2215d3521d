"""The one registry of users' parts, and the three ways into it: a call, a file and an entry point."""

import hashlib
import inspect
import linecache
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import EntryPoints, entry_points
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from workers.errors import UserError, explain_os_errors, suggest
from workers.plugins.parts import (
    SETTING_TYPES,
    SIGNAL,
    VALUES,
    Baseline,
    Encoder,
    Part,
    Reader,
    explain_plugin_failure,
)

ENTRY_POINTS = "ecgswarm.plugins"
TASK_ENTRY_POINTS = "ecgswarm.tasks"  # Each names a task, which is loaded only when it is asked for.
HOW_TO_REGISTER = "Give --plugin FILE.py, or register it in Python first."

P = TypeVar("P", bound=Part)

_BUILT_IN_ENCODERS = ("scalar", "image", "waveform", "discriminant", "sample_discriminant")

_parts: dict[str, Part] = {}
_loaded_entries: set[str] = set()
_loading_package = ""  # The package whose entry point is being loaded.


def register_baseline(
    name: str, estimator: Any, grid: Mapping[str, Iterable[Any]] | None = None, *, inputs: str = VALUES
) -> None:
    """Score a scikit-learn classifier beside the HTM, in every task. Each run fits a fresh copy.

    It gets the HTM's split, and the verdict counts it as a rival. `grid` gives values to choose among for its
    parameters, as in {"n_neighbors": [1, 5]}. With `inputs="signal"`, it gets arrays of the shape
    (examples, leads, samples) in place of the HTM's values.
    """
    if inputs not in (VALUES, SIGNAL):
        raise UserError(
            f"The inputs of the baseline '{name}' are '{VALUES}' or '{SIGNAL}'; not {inputs!r:.60}."
        )
    if isinstance(estimator, type):
        raise UserError(f"The baseline '{name}' is a class. Give an instance: {estimator.__name__}().")
    for method in ("fit", "predict", "get_params", "set_params"):
        if not hasattr(estimator, method):
            raise UserError(
                f"The baseline '{name}' has no method '{method}'. "
                "Make it a scikit-learn classifier, derived from sklearn.base.BaseEstimator."
            )
    from sklearn.base import clone

    add_part(Baseline(name, clone(estimator), _check_grid(name, estimator, grid), inputs))


def _check_grid(name: str, estimator: Any, grid: Any) -> dict[str, Any]:
    rule = f"The grid of the baseline '{name}' should give a list of values for each parameter"
    if not isinstance(grid, Mapping | None):
        raise UserError(f"{rule}, as in {{'C': [0.1, 1]}}; not {grid!r:.60}.")
    known, checked = estimator.get_params(), {}
    for key, values in (grid or {}).items():
        if key not in known:
            raise UserError(f"The baseline '{name}' has no parameter '{key}'. {suggest(str(key), known)}")
        checked[key] = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        if not checked[key]:
            raise UserError(f"{rule}; '{key}' has {values!r:.60}.")
    return checked


def register_encoder(name: str, measure: Callable[..., Any], *, discriminant: bool = False) -> None:
    """Offer a way to see a beat, for the setting `encoder` of any task, or among identification's `views`.

    `measure(beats, width=8, ...)` gets float32 (beats, leads, 384): mV at 500 Hz, with R at sample 140.
    It returns (beats, steps) or (beats, steps, channels), from -1 to 1. Each of its further parameters
    becomes a setting, such as `NAME.width`, of its default's type.
    With `discriminant`, a view's values may have any scale: they first go through a learned projection.
    """
    if name in _BUILT_IN_ENCODERS:
        raise UserError(f"'{name}' is a built-in encoder or view. Register yours under another name.")
    if not callable(measure):
        raise UserError(f"The encoder '{name}' should be a function of beats, but is {measure!r:.60}.")
    defaults = {}
    for parameter in list(inspect.signature(measure).parameters.values())[1:]:
        if type(parameter.default) in SETTING_TYPES:
            is_float = parameter.annotation in (float, "float")
            defaults[parameter.name] = float(parameter.default) if is_float else parameter.default
        elif parameter.default is parameter.empty and parameter.kind not in (
            parameter.VAR_POSITIONAL,
            parameter.VAR_KEYWORD,
        ):
            raise UserError(f"The parameter '{parameter.name}' of the encoder '{name}' needs a default.")
    add_part(Encoder(name, measure, defaults, discriminant))


def register_reader(name: str, read: Callable[[Path], Any], *, suffixes: str | Iterable[str]) -> None:
    """Read files with these suffixes by `read(path) -> Recording`, alone, in folders and in manifests."""
    listed = [suffixes] if isinstance(suffixes, str) else list(suffixes)
    if not callable(read):
        raise UserError(f"The reader '{name}' should be a function of a path, but is {read!r:.60}.")
    if not listed or not all(suffix.strip(".") for suffix in listed):
        raise UserError(f"The reader '{name}' needs the suffixes of its files, such as '.ecg'.")
    add_part(Reader(name, read, tuple(f".{suffix.lstrip('.').lower()}" for suffix in listed)))


def add_part(part: Part) -> None:
    """A part replaces an earlier one of its kind and name, so that a notebook's cell can run again."""
    if _loading_package:
        _parts.setdefault(part.key, replace(part, package=_loading_package))
    else:
        _parts[part.key] = part


def unregister(name: str | None = None) -> None:
    """Forget the parts of this name, or all that were registered by a call or a file."""
    keys = [key for key, part in _parts.items() if part.name == name or (name is None and not part.package)]
    if name is not None and not keys:
        raise UserError(f"No part is registered as '{name}'.")
    for key in keys:
        del _parts[key]


def list_parts(kind: type[P]) -> dict[str, P]:
    """The parts of one kind by name, such as `list_parts(Reader)`."""
    return {part.name: part for part in all_parts() if isinstance(part, kind)}


def all_parts() -> list[Part]:
    _load_entry_points()
    return [_parts[key] for key in sorted(_parts)]


def find_part(kind: type[P], name: str, built_in: Iterable[str] = ()) -> P:
    """`built_in` are the other names that the user may have meant."""
    parts = list_parts(kind)
    if name not in parts:
        known = [*built_in, *parts]
        hint = f"{suggest(name, known)} " if known else ""
        raise UserError(f"There is no {kind.kind} '{name}'. {hint}Is it your own? {HOW_TO_REGISTER}")
    return parts[name]


def describe_changes(recorded: Mapping[str, str], present: Mapping[str, str] | None = None) -> list[str]:
    """A sentence for each part that is missing or changed. Both map a part's `key` to its `code`."""
    if present is None:
        present = {part.key: part.code for part in all_parts() if part.key in recorded}
    sentences = []
    for key, code in recorded.items():
        kind, _, name = key.partition(":")
        if key not in present:
            sentences.append(f"The plug-in {kind} '{name}' is missing. {HOW_TO_REGISTER}")
        elif present[key] != code:
            hashes = f"the hash of its code was {code} and is {present[key]}"
            sentences.append(f"The plug-in {kind} '{name}' has changed: {hashes}.")
    return sentences


def load_plugin(file: str | Path) -> None:
    """Run a Python file, which registers its parts. It may import the files beside it."""
    path = Path(file).expanduser().resolve()
    if path.suffix != ".py":
        raise UserError(f"A plug-in is a Python file whose name ends in .py; not {file}.")
    with explain_os_errors(f"read the plug-in {file}"):
        source = path.read_bytes()
    module = ModuleType(f"ecgswarm_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    before = dict(_parts)
    with explain_plugin_failure(f"The plug-in {file}"):
        code = compile(source, str(path), "exec", dont_inherit=True)
        # The hash then reads the lines that ran, even if the file is edited meanwhile.
        linecache.cache[str(path)] = (len(source), None, decode_source(source).splitlines(True), str(path))
        exec(code, vars(module))
    if all(before.get(key) is part for key, part in _parts.items()):
        raise UserError(
            f"The plug-in {file} registers nothing. At its top level, call ecgswarm.register_baseline, "
            "register_encoder, register_reader or register_task."
        )


def find_entry_points(group: str) -> EntryPoints:
    return _read_entry_points(group, tuple(sys.path))


@cache
def _read_entry_points(group: str, _search_path: tuple[str, ...]) -> EntryPoints:
    """This reads every installed package's metadata, so it is done once for each search path."""
    return entry_points(group=group)


def _load_entry_points() -> None:
    """Each names a module that registers parts as it is imported, or a function that does."""
    global _loading_package
    if _loading_package:
        return
    for entry in find_entry_points(ENTRY_POINTS):
        if entry.value in _loaded_entries:
            continue
        _loading_package = entry.module.partition(".")[0]
        try:
            with explain_plugin_failure(f"The installed plug-in '{entry.name}' ({entry.value})"):
                loaded = entry.load()
                if callable(loaded):
                    loaded()
        finally:
            _loading_package = ""
        _loaded_entries.add(entry.value)
