"""Compiled kernels on disk, named after everything that goes into them.

Numba's own cache lies beside the source, so each copy of the code compiles anew. It also misses a change to a
helper in another file, and trusts a damaged file. Here a file's name is a digest of the kernel's code, of all
that the code uses, and of the compiler and the processor.
"""

import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from workers import machine_cache

_FORMAT_VERSION = 1
_PATIENCE_SECONDS = 120  # How long a process waits for another that is compiling the same kernel.
_LIBRARIES = {"builtins", "math", "numba", "numpy", "operator"}  # Their versions stand for their code.
_COMPILER_SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")


def _list_folders() -> list[Path]:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return [Path(chosen) / "ecgswarm"] if chosen else machine_cache.list_folders("kernels")


class KernelCache(NullCache):
    """Takes the place of a dispatcher's own cache. A fault of the disk costs only a compilation."""

    def __init__(self, dispatcher: Any, signature: tuple[Any, ...]) -> None:
        parts = [
            _FORMAT_VERSION,
            (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__),
            [getattr(config, name) for name in _COMPILER_SETTINGS],
            dispatcher.targetctx.codegen().magic_tuple(),
            signature,
            *_describe(dispatcher, set()),
        ]
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
        self._paths = [folder / f"{dispatcher.__name__}-{digest}.kernel" for folder in _list_folders()]

    @property
    def is_filled(self) -> bool:
        return machine_cache.read_first(self._paths) is not None

    @contextmanager
    def take_turn(self) -> Iterator[None]:
        """Let one process compile a missing kernel, while the others wait for its result."""
        with ExitStack() as stack:
            if not self.is_filled:
                from filelock import FileLock

                for path in self._paths:
                    with suppress(OSError, NotImplementedError):  # Without a lock, each process compiles.
                        path.parent.mkdir(parents=True, exist_ok=True)
                        stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=_PATIENCE_SECONDS))
                        break
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        content = machine_cache.read_first(self._paths)
        if content is None:
            return None
        # Numba would now load all that it needs to compile. Machine code needs only the runtime.
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # The code holds addresses that only this process has.
            return
        machine_cache.write_first(self._paths, serialize.dumps(result._reduce()))


def _describe(thing: Any, seen: set[int]) -> Iterator[Any]:
    """Yield plain values that change whenever what is compiled from `thing` could, and name no path."""
    if isinstance(thing, np.ndarray):
        yield thing.dtype, thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()
    elif isinstance(thing, tuple):
        yield type(thing).__name__, getattr(thing, "_fields", len(thing))
        for item in thing:
            yield from _describe(item, seen)
    elif isinstance(thing, frozenset):
        yield sorted(map(repr, thing))
    elif isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names
        yield from _describe(thing.co_consts, seen)
    elif isinstance(thing, ModuleType):
        yield thing.__name__
    elif isinstance(thing, numba.core.dispatcher.Dispatcher):
        yield sorted(thing.targetoptions.items()), sorted(thing.locals.items())
        yield from _describe(thing.py_func, seen)
    elif isinstance(thing, numba.core.extending._Intrinsic):
        # An intrinsic is Python that writes machine code, with the help of anything in its file.
        yield thing._name, _describe_file(thing._defn, seen)
    elif isinstance(thing, FunctionType):
        yield thing.__module__, thing.__qualname__
        if id(thing) not in seen and not _is_library(thing.__module__):
            seen.add(id(thing))
            yield from _describe((thing.__code__, thing.__defaults__, *_find_used(thing)), seen)
    else:
        yield repr(thing), getattr(thing, "_fields", None)


def _describe_file(function: FunctionType, seen: set[int]) -> str:
    module = sys.modules[function.__module__]
    if id(module) in seen:
        return module.__name__
    seen.add(id(module))
    try:
        return hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()
    except OSError:  # It was typed into a notebook, so nothing tells one version from the next.
        return uuid.uuid4().hex


def _find_used(function: FunctionType) -> list[Any]:
    """The values from outside that a function names. Numba compiles them in as constants."""
    names = _list_names(function.__code__)
    used = [cell.cell_contents for cell in function.__closure__ or ()]
    used += [function.__globals__[name] for name in names if name in function.__globals__]
    for value in used:  # The list grows on the way, which reaches `package.module.NAME` too.
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            members = [vars(value)[name] for name in names if name in vars(value)]
            used += [member for member in members if not any(member is known for known in used)]
    return used


def _list_names(code: CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for function in inner for name in _list_names(function))]


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
