"""Kernels that are compiled when first called, and cached on disk."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from filelock import FileLock

_PATIENCE_SECONDS = 120
# Numba notices changes to a kernel's own file only, so a digest of these goes into the cached files' names.
_COMPILED_IN = ("simd.py", "segments.py")

# For functions that only kernels call. They are compiled into, and cached with, their callers.
helper = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def reads(dtype: Any, dimensions: int = 1) -> Any:
    """The type of a C-ordered array that a kernel only reads. It may be read-only or writable."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C", readonly=True)


def writes(dtype: Any, dimensions: int = 1) -> Any:
    """The type of a C-ordered array that a kernel changes."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")


class Kernel:
    """A function with one signature. Numba keys its cache by CPU, and puts it wherever it may write."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self._function = function
        self._signature = signature

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @cached_property
    def compiled(self) -> Any:
        sources = b"".join(Path(__file__).with_name(name).read_bytes() for name in _COMPILED_IN)
        digest = hashlib.sha256(sources).hexdigest()[:8]
        name = self._function.__qualname__ = f"{self._function.__name__}_{digest}"
        dispatcher = numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True)(self._function)
        with ExitStack() as stack:
            with suppress(RuntimeError, OSError):  # nowhere to write, or no lock to be had: just compile
                dispatcher.enable_caching()
                # One process compiles while the others wait for its result. Numba's index is not safe
                # against two writers with different CPUs either.
                lock = Path(dispatcher.stats.cache_path) / f"{name}.lock"
                stack.enter_context(FileLock(lock, timeout=_PATIENCE_SECONDS))
            dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        return dispatcher


def kernel(*signature: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a kernel by the types of its arguments."""
    return lambda function: Kernel(function, signature)
