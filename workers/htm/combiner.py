"""The input of a combiner: an HTM of its own that learns from the codes of several others."""

from collections.abc import Sequence

import numpy as np

from workers.htm.sdr import count_words, pack_sparse

_ROWS = 4096


def join_codes(codes: Sequence[np.ndarray], columns: int, groups: int) -> np.ndarray:
    """Pack the sparse codes of several poolers side by side, group after group.

    Columns that look at the same part of the input thus lie together, whichever pooler they belong to.
    """
    size, bits = columns // groups, columns * len(codes)
    group, within = np.divmod(np.arange(columns), size)
    first = group * size * len(codes) + within  # where each column of the first pooler goes
    # The last entry of each table keeps the padding, -1, as it is.
    places = [np.append(first + index * size, -1) for index in range(len(codes))]
    packed = np.empty((len(codes[0]), count_words(bits)), np.uint64)
    for start in range(0, len(packed), _ROWS):
        rows = slice(start, start + _ROWS)
        moved = [place[code[rows]] for place, code in zip(places, codes, strict=True)]
        packed[rows] = pack_sparse(np.hstack(moved), bits)
    return packed
