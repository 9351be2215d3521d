"""Checks on saved state. It comes from users' files, and the kernels trust what they are given."""

import numpy as np

from workers.errors import UserError, check_format_version
from workers.files import Arrays

MAX_STEPS = 2**62


def refuse_state(problem: str) -> UserError:
    return UserError(
        f"The saved model is damaged or was made with other settings: {problem}. Train it again."
    )


def take_array(
    state: Arrays,
    name: str,
    dtype: type[np.generic],
    shape: tuple[int | None, ...],
    low: float,
    high: float,
    *,
    allow_nan: bool = False,
) -> np.ndarray:
    """Return a copy of `state[name]`, given that its kind, shape (None: any length) and range are right."""
    if name not in state:
        raise refuse_state(f"'{name}' is missing")
    array = np.asarray(state[name])
    if array.dtype.kind not in ("f" if np.issubdtype(dtype, np.floating) else "iu"):
        raise refuse_state(f"'{name}' holds {array.dtype}, not {np.dtype(dtype)}")
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        raise refuse_state(f"'{name}' has the shape {array.shape}, not {shape}".replace("None", "any"))
    if (array < low).any() or (array > high).any() or (not allow_nan and np.isnan(array).any()):
        raise refuse_state(f"'{name}' has values outside {low:g} to {high:g}")
    return np.array(array, dtype, order="C")


def check_version(state: Arrays, newest: int) -> None:
    version = int(take_array(state, "version", np.int64, (), 1, MAX_STEPS))
    check_format_version("The saved model's state", version, newest)
