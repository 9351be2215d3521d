"""Arithmetic whose float32 results are the same on every processor.

NumPy's float32 logarithm and matrix product differ in the last bit between instruction sets. These work in
float64, whose own differences are lost when the result is rounded.
"""

import numpy as np


def log(values: np.ndarray) -> np.ndarray:
    return np.log(values, dtype=np.float64).astype(values.dtype)


def multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left @ right`."""
    return np.matmul(left, right, dtype=np.float64).astype(np.result_type(left, right))
