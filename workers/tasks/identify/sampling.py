"""Which enrolment beats are learned from, and which set the thresholds."""

from collections.abc import Sequence

import numpy as np

from workers.numbers import divide_up
from workers.tasks.identify.protocols import BeatRange

_LEAST_SAMPLED_BEATS = 12  # of a subject: enough to see how their beats vary


def set_aside(ranges: Sequence[BeatRange], beats: int) -> tuple[list[BeatRange], list[BeatRange]]:
    """Divide a subject's beats into those to learn from, and the last few, to set thresholds on.

    Beats that the whitening has seen score higher against everyone, which would set thresholds too high. At
    most a quarter of the last range is set aside; if that is nothing, all beats serve both purposes.
    """
    *first, last = ranges
    cut = last.stop - min(beats, count_beats([last]) // 4)
    if cut == last.stop:
        return list(ranges), list(ranges)
    return [*first, last._replace(stop=cut)], [last._replace(start=cut)]


def count_beats(ranges: Sequence[BeatRange]) -> int:
    return sum(span.stop - span.start for span in ranges)


def sample_subjects(
    enrolment: Sequence[Sequence[BeatRange]], beats: int, random: np.random.Generator, shards: int = 1
) -> list[list[BeatRange]]:
    """Take about so many beats, from as many subjects as possible and from every shard."""
    sizes = np.array([count_beats(ranges) for ranges in enrolment])
    # Raise the cap on beats per subject, an eighth at a time, until the sample is large enough.
    cap = _LEAST_SAMPLED_BEATS
    while cap < sizes.max() and np.minimum(sizes, cap).sum() < beats:
        cap += divide_up(cap, 8)
    blocks = random.permutation(divide_up(len(enrolment), shards))  # each holds one subject of every shard
    order = [
        label for block in blocks for label in range(block * shards, min((block + 1) * shards, len(sizes)))
    ]
    enough = int(np.searchsorted(np.cumsum(np.minimum(sizes[order], cap)), beats)) + 1
    return [
        [_shorten(span, cap / sizes[label], random) for span in enrolment[label]]
        for label in sorted(order[: max(enough, 2 * shards)])
    ]


def _shorten(span: BeatRange, share: float, random: np.random.Generator) -> BeatRange:
    length = int(np.ceil(min(share, 1) * (span.stop - span.start)))
    start = int(random.integers(span.start, span.stop - length + 1))
    return span._replace(start=start, stop=start + length)
