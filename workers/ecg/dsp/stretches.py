"""The usable parts of a lead, between gaps and flat stretches."""

import numpy as np

from workers.ecg.blocks import iter_blocks

_QUIET_SECONDS = 0.1
_FLAT_SECONDS = 0.5
_FLAT_SECONDS_IF_COARSE = 2.0
SHORTEST_SECONDS = 0.25


def find_stretches(signal: np.ndarray, fs: float) -> list[tuple[int, int]]:
    """Return the start and stop sample of each run of at least 0.25 s with no gap and no flat part.

    A gap is a sample that is not finite. A flat part holds one value for 0.5 s. Where the baseline often
    rests on one value between beats, as it does with a coarse converter, it must hold for 2 s.
    """
    if SHORTEST_SECONDS * fs <= len(signal) and _is_plainly_whole(signal, fs):
        return [(0, len(signal))]
    gaps, still = [np.empty((0, 2), np.int64)], [np.empty((0, 2), np.int64)]
    previous = np.nan
    for start, block in iter_blocks(signal):
        repeats = np.concatenate([[block[0] == previous], block[1:] == block[:-1]])
        previous = block[-1]
        runs = find_runs(repeats)
        at_edge = (runs[:, 0] == 0) | (runs[:, 1] == len(block))
        still.append(runs[at_edge | (runs[:, 1] - runs[:, 0] >= _QUIET_SECONDS * fs)] + start)
        gaps.append(find_runs(~np.isfinite(block)) + start)
    flat = _choose_flat(_join(np.concatenate(still)) - [1, 0], fs, len(signal))
    unusable = np.concatenate([*gaps, flat])
    unusable = unusable[np.argsort(unusable[:, 0])]
    starts = np.concatenate([[0], np.maximum.accumulate(unusable[:, 1])])
    stops = np.concatenate([unusable[:, 0], [len(signal)]])
    keep = stops - starts >= SHORTEST_SECONDS * fs
    return list(zip(starts[keep].tolist(), stops[keep].tolist(), strict=True))


def _is_plainly_whole(signal: np.ndarray, fs: float) -> bool:
    """A quick test that most recordings pass. Any flat part covers seven of these probes in a row."""
    step, probes = max(1, int(SHORTEST_SECONDS * fs / 8)), signal[:0]
    for start, block in iter_blocks(signal):
        if not np.isfinite(block).all():
            return False
        probes = np.concatenate([probes[-6:], block[-start % step :: step]])
        if bytes([True] * 6) in (probes[1:] == probes[:-1]).tobytes():
            return False
    return True


def find_runs(mask: np.ndarray) -> np.ndarray:
    """Return (runs, 2): the start and stop of each run of True."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def _join(runs: np.ndarray) -> np.ndarray:
    """Join the runs that the edge of a block cut in two."""
    cut = np.flatnonzero(runs[1:, 0] == runs[:-1, 1])
    return np.column_stack([np.delete(runs[:, 0], cut + 1), np.delete(runs[:, 1], cut)])


def _choose_flat(still: np.ndarray, fs: float, length: int) -> np.ndarray:
    seconds = (still[:, 1] - still[:, 0]) / fs
    certain = (seconds >= _FLAT_SECONDS_IF_COARSE) | (seconds >= length / fs)
    rests = np.count_nonzero((seconds >= _QUIET_SECONDS) & ~certain)
    coarse = rests >= max(3, (length / fs - seconds[certain].sum()) / 4)
    return still[certain if coarse else certain | (seconds >= _FLAT_SECONDS)]
