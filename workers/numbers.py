"""Whole-number arithmetic."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


def divide_up(dividend: int, divisor: int) -> int:
    """Divide, and round up: how many groups of `divisor` it takes to hold `dividend` things."""
    return (dividend + divisor - 1) // divisor


def apply_portably(function: Callable[..., Any], values: "np.ndarray", portable: bool = True) -> "np.ndarray":
    """Apply a function such as `np.exp` to float32 values, with the same result on any processor.

    NumPy's own float32 versions differ in their last bit between instruction sets.
    """
    result: np.ndarray = function(values.astype(float)).astype(values.dtype) if portable else function(values)
    return result
