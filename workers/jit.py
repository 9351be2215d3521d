"""Kernels that are compiled when first called, once for each machine.

@kernel(reads(np.float32), writes(np.float32))
def double(values, doubled): ...
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np

from workers.kernel_cache import KernelCache

# For functions that only kernels call. They are compiled into, and cached with, their callers.
helper = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def reads(dtype: Any, dimensions: int = 1) -> Any:
    """The type of a C-ordered array that a kernel only reads. It may be read-only or writable."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C", readonly=True)


def writes(dtype: Any, dimensions: int = 1) -> Any:
    """The type of a C-ordered array that a kernel changes."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")


class Kernel:
    """A function with one signature."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self._function = function
        self._signature = signature

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @property
    def is_cached(self) -> bool:
        return KernelCache(self._make_dispatcher(), self._signature).is_filled

    def _make_dispatcher(self) -> Any:
        return numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True)(self._function)

    @cached_property
    def compiled(self) -> Any:
        dispatcher = self._make_dispatcher()
        cache = dispatcher._cache = KernelCache(dispatcher, self._signature)
        with cache.take_turn():
            dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        return dispatcher


def kernel(*signature: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a kernel by the types of its arguments."""
    return lambda function: Kernel(function, signature)
