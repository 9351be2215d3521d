"""Sparse distributed representations: dense, packed and sparse, as `interface` describes them."""

from dataclasses import dataclass

import numpy as np

from workers.numbers import divide_up

_BATCH_BITS = 2**20


def count_words(bits: int) -> int:
    return divide_up(bits, 64)


def check_packed(packed: np.ndarray, bits: int) -> None:
    if packed.dtype != np.uint64 or packed.ndim != 2 or packed.shape[1] != count_words(bits):
        raise ValueError(
            f"{bits} packed bits need uint64 of shape (rows, {count_words(bits)}); "
            f"got {packed.dtype} of shape {packed.shape}."
        )


def pack(dense: np.ndarray) -> np.ndarray:
    """Pack an array of shape (rows, bits), in which whatever is not zero is on."""
    dense = np.asarray(dense, dtype=bool)
    rows, bits = dense.shape
    packed = np.zeros((rows, count_words(bits) * 8), np.uint8)
    packed[:, : divide_up(bits, 8)] = np.packbits(dense, axis=1, bitorder="little")
    return packed.view(np.uint64)


def unpack(packed: np.ndarray, bits: int) -> np.ndarray:
    """Return booleans of shape (rows, bits)."""
    check_packed(packed, bits)
    data = np.ascontiguousarray(packed).view(np.uint8)
    return np.unpackbits(data, axis=1, count=bits, bitorder="little").view(bool)


def pack_sparse(indices: np.ndarray, bits: int) -> np.ndarray:
    """Pack rows of indices. They may come in any order, and -1 may stand anywhere."""
    if indices.size and not -1 <= indices.min() <= indices.max() < bits:
        raise ValueError(f"Indices must be from -1 to {bits - 1}; got {indices.min()} to {indices.max()}.")
    packed = np.empty((len(indices), count_words(bits)), np.uint64)
    rows = max(1, _BATCH_BITS // (bits + 1))
    for start in range(0, len(indices), rows):
        batch = indices[start : start + rows]
        dense = np.zeros((len(batch), bits + 1), bool)  # every -1 lands in some row's spare last place
        dense.ravel()[batch + np.arange(len(batch))[:, None] * (bits + 1)] = True
        packed[start : start + rows] = pack(dense[:, :bits])
    return packed


@dataclass(frozen=True)
class Usage:
    """How evenly a pooler uses its columns."""

    dead_share: float  # of the columns, those that were never active
    entropy: float  # of the columns' activations, from 0 (one column does everything) to 1 (all alike)


def measure_usage(codes: np.ndarray, columns: int) -> Usage:
    """Summarise sparse codes of a pooler that has so many columns."""
    counts = np.bincount(codes.ravel() + 1, minlength=columns + 1)[1:]  # The first count is of padding.
    shares = counts[counts > 0] / max(counts.sum(), 1)
    entropy = (shares * np.log(1 / shares)).sum() / np.log(max(columns, 2))
    return Usage(dead_share=float((counts == 0).mean()), entropy=min(float(entropy), 1.0))
