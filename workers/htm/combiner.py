"""The input of a combiner: an HTM of its own that learns from the codes of several others."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workers.htm.sdr import count_words
from workers.jit import kernel, reads, writes


def join_codes(codes: Sequence[np.ndarray], columns: int | Sequence[int], groups: int) -> np.ndarray:
    """Pack the sparse codes of several poolers side by side, group after group.

    Columns that look at the same part of the input thus lie together, whichever pooler they belong to.
    `columns` is the number of columns of every pooler, or of each.
    """
    widths = np.broadcast_to(columns, len(codes))
    group_of = np.concatenate([np.arange(width) * groups // width for width in widths])
    places = np.empty(len(group_of), np.int64)
    places[np.argsort(group_of, kind="stable")] = np.arange(len(group_of))
    packed = np.zeros((len(codes[0]), count_words(len(places))), np.uint64)
    for code, targets in zip(codes, np.split(places, np.cumsum(widths)[:-1]), strict=True):
        if len(code) != len(packed) or code.max(initial=-1) >= len(targets):
            raise ValueError(f"Each pooler must give {len(packed)} codes of columns below {len(targets)}.")
        _set_bits(np.ascontiguousarray(code, np.int32), targets, packed.view(np.uint8))
    return packed


@kernel(reads(np.int32, 2), reads(np.int64), writes(np.uint8, 2))
def _set_bits(codes: Any, places: Any, packed: Any) -> None:
    for row in range(len(codes)):
        for index in range(codes.shape[1]):
            if codes[row, index] >= 0:
                place = np.uint64(places[np.uint32(codes[row, index])])
                packed[row, place >> np.uint64(3)] |= np.uint8(1) << np.uint8(place & np.uint64(7))
