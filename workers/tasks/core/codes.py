"""The codes that poolers give to examples, and the usual statistics of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from workers.htm.sdr import Usage, measure_usage

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The overlaps are measured on so many classes and examples of each at most, since every trial pays for them.
_MOST_CLASSES, _MOST_EXAMPLES = 48, 32


@dataclass(frozen=True)
class RecordingCodes:
    """What a model's poolers make of one recording."""

    times: np.ndarray  # Seconds from the start of the recording, for each example.
    active: "csr_array"  # Ones and zeros of the shape (examples, columns), with the poolers side by side.


@dataclass(frozen=True)
class CodeStatistics(Usage):
    """An overlap is the share of its active columns that one example has in common with another."""

    sparsity: float  # The share of the columns that are active for one example.
    overlap_within: float  # Between two examples of one class. It is NaN if no class has two.
    overlap_between: float  # Between examples of two classes. It is NaN if there is one class.


def measure_codes(codes: np.ndarray, columns: int, labels: np.ndarray) -> CodeStatistics:
    """Summarise one pooler's sparse codes. Every class counts alike, however many examples it has."""
    usage = measure_usage(codes, columns)
    groups = [_thin(np.flatnonzero(labels == label), _MOST_EXAMPLES) for label in _choose_classes(labels)]
    sizes = np.array([len(rows) for rows in groups])
    # The first count is of padding.
    wins = np.array([np.bincount(codes[rows].ravel() + 1, minlength=columns + 1)[1:] for rows in groups])
    shares = wins / sizes[:, None]
    active = shares.sum(axis=1).mean()
    within = between = np.nan
    if active and (has_pair := sizes > 1).any():
        common = (wins * (wins - 1)).sum(axis=1)[has_pair] / (sizes * (sizes - 1))[has_pair]
        within = common.mean() / active
    if active and (classes := len(groups)) > 1:
        common = np.square(shares.sum(axis=0)).sum() - np.square(shares).sum()
        between = common / (classes * (classes - 1)) / active
    return CodeStatistics(
        usage.dead_share, usage.entropy, float(active / columns), float(within), float(between)
    )


def join_columns(codes: Sequence[np.ndarray], widths: Sequence[int]) -> "csr_array":
    """Put the sparse codes of several poolers side by side. `widths` are their numbers of columns."""
    from scipy.sparse import csr_array

    firsts = np.cumsum([0, *widths])
    moved = np.hstack(
        [np.where(code < 0, -1, code + first) for code, first in zip(codes, firsts, strict=False)]
    )
    is_active = moved >= 0
    ends = np.concatenate([[0], is_active.sum(axis=1).cumsum()])
    ones = np.ones(ends[-1], np.int32)  # A product of two codes then counts their common columns.
    return csr_array((ones, moved[is_active], ends), shape=(len(moved), firsts[-1]))


def _choose_classes(labels: np.ndarray) -> np.ndarray:
    return _thin(np.unique(labels), _MOST_CLASSES)


def _thin(values: np.ndarray, most: int) -> np.ndarray:
    """Keep at most so many, evenly spread."""
    count = min(len(values), most)
    return values[np.arange(count) * len(values) // count]
