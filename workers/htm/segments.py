"""How the temporal memory's kernel stores and changes segments.

A synapse is stored in its segment's list, with its permanence, and in its source cell's list of *targets*,
as `2 * segment + connected`. Active cells thus reach the segments they excite directly. Only punishment needs
them to reach unconnected synapses, of which noise leaves ever more; without it those are not *listed*. Lists
live in flat arenas, and move to the arena's end when they outgrow their room.

Random choices are hashes of the seed, the step and the cell, so they depend on no order of work or storage.
"""

from typing import Any

import numpy as np

from workers.jit import helper

_LIST = [("start", np.uint32), ("size", np.uint32), ("room", np.uint32)]
# `next` chains a cell's segments, newest first, or else the free segments. Segment 0 stands for none.
SEGMENT = np.dtype([*_LIST, ("cell", np.uint32), ("next", np.uint32), ("born", np.int64)], align=True)
CELL = np.dtype([*_LIST, ("newest", np.uint32), ("segments", np.uint32)], align=True)
SYNAPSE = np.dtype([("source", np.uint32), ("permanence", np.float32)], align=True)
_COUNTS = "step active winners free segments synapses targets need_segments need_synapses need_targets"
_SIZES = "seed columns cells activation_threshold min_threshold new_synapses max_segments max_synapses"
_PERMANENCES = "initial connected increment decrement punishment tolerance listed"
# The settings; how many active and winner cells there are; how much of each arena is used, and needed.
HEAD = np.dtype(
    [(name, np.int64) for name in f"{_COUNTS} {_SIZES}".split()]
    + [(name, np.float32) for name in _PERMANENCES.split()],
    align=True,
)
ACTIVE, WINNER, PREDICTED, _TAKEN = 1, 2, 4, 8  # a cell's flags
MIN_ROOM = 8


@helper
def draw(head: Any, cell: int, turn: int, choices: int) -> Any:
    """A number below `choices`, by SplitMix64's finaliser."""
    value = np.uint64(head.seed + head.step * 0x2545F4914F6CDD1D + (cell << 20) + turn)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(value >> np.uint64(33)) * choices >> 31


@helper
def _drop_target(head: Any, cells: Any, targets: Any, synapse: Any, index: int) -> None:
    if synapse.permanence < head.listed:
        return
    source = cells[synapse.source]
    source.size -= 1
    place = last = np.int64(source.start) + source.size
    while targets[place] >> 1 != index:
        place -= 1
    targets[place] = targets[last]


@helper
def _add_target(head: Any, cells: Any, targets: Any, synapse: Any, index: int) -> None:
    if synapse.permanence < head.listed:
        return
    source = cells[synapse.source]
    if source.size == source.room:
        for place in range(source.size):
            targets[head.targets + place] = targets[source.start + place]
        source.start, source.room = head.targets, max(2 * source.size, MIN_ROOM)
        head.targets += source.room
    targets[source.start + source.size] = 2 * index + (synapse.permanence >= head.connected)
    source.size += 1


@helper
def destroy_segment(head: Any, cells: Any, segments: Any, synapses: Any, targets: Any, index: int) -> None:
    """Free a segment. It keeps its room in the arena for its next owner."""
    segment = segments[index]
    for place in range(segment.size):
        _drop_target(head, cells, targets, synapses[segment.start + place], index)
    owner = cells[segment.cell]
    if owner.newest == index:
        owner.newest = segment.next
    else:
        newer = segments[owner.newest]
        while newer.next != index:
            newer = segments[newer.next]
        newer.next = segment.next
    owner.segments -= 1
    segment.size, segment.born, segment.next, head.free = 0, -1, head.free, index


@helper
def find_weakest(segments: Any, synapses: Any, owner: Any) -> Any:
    """The cell's segment with the least sum of squared permanences; of equals, the oldest."""
    weakest, least, index = np.int64(0), np.float32(np.inf), np.int64(owner.newest)
    while index:
        segment, total = segments[index], np.float32(0)
        for place in range(segment.start, segment.start + segment.size):
            total += synapses[place].permanence * synapses[place].permanence
        if total <= least:
            weakest, least = index, total
        index = np.int64(segment.next)
    return weakest


@helper
def create_segment(head: Any, owner: Any, segments: Any, cell: int) -> int:
    index = head.free
    if index:
        head.free = segments[index].next
    else:
        index = head.segments
        head.segments += 1
    segment = segments[index]
    segment.cell, segment.next, segment.born = cell, owner.newest, head.step
    owner.newest = index
    owner.segments += 1
    return index


@helper
def adapt_segment(
    head: Any,
    cells: Any,
    segment: Any,
    synapses: Any,
    targets: Any,
    flags: Any,
    index: int,
    on: Any,
    off: Any,
) -> None:
    """Add `on` to the synapses from active cells and `off` to the rest, and remove those that reach 0."""
    start, connected, tolerance = np.int64(segment.start), head.connected, head.tolerance
    kept = start
    for place in range(start, start + segment.size):
        old = synapses[place]
        new = min(old.permanence + (on if flags[old.source] & ACTIVE else off), np.float32(1))
        crosses = (new >= connected) != (old.permanence >= connected)
        if crosses or new < tolerance:
            _drop_target(head, cells, targets, old, index)
            if new < tolerance:
                continue
        synapses[kept].source, synapses[kept].permanence = old.source, new
        if crosses:
            _add_target(head, cells, targets, synapses[kept], index)
        kept += 1
    segment.size = kept - start


@helper
def _drop_weakest(
    head: Any, cells: Any, segment: Any, synapses: Any, targets: Any, flags: Any, index: int
) -> bool:
    """Remove the weakest synapse that is not from a winner cell, the oldest of equals, if there is one."""
    start, end = np.int64(segment.start), np.int64(segment.start) + segment.size
    weakest, permanence = end, np.float32(2)
    for place in range(start, end):
        if synapses[place].permanence < permanence and not flags[synapses[place].source] & WINNER:
            weakest, permanence = place, synapses[place].permanence
    if weakest == end:
        return False
    _drop_target(head, cells, targets, synapses[weakest], index)
    for place in range(weakest, end - 1):
        synapses[place] = synapses[place + 1]
    segment.size -= 1
    return True


@helper
def grow_segment(
    head: Any,
    cells: Any,
    segment: Any,
    synapses: Any,
    targets: Any,
    flags: Any,
    index: int,
    wanted: int,
    winners: Any,
    candidates: Any,
) -> None:
    """Add synapses from a random sample of the winner cells that the segment lacks."""
    for place in range(segment.size):
        flags[synapses[segment.start + place].source] |= _TAKEN
    count = 0
    for winner in range(head.winners):
        candidates[count] = winners[winner]
        count += flags[winners[winner]] & _TAKEN == 0
    for place in range(segment.size):
        flags[synapses[segment.start + place].source] &= ~_TAKEN
    wanted = min(wanted, count)
    while segment.size + wanted > head.max_synapses:
        if not _drop_weakest(head, cells, segment, synapses, targets, flags, index):
            wanted = head.max_synapses - segment.size
    if segment.size + wanted > segment.room:
        for place in range(segment.size):
            synapses[head.synapses + place] = synapses[segment.start + place]
        segment.start, segment.room = head.synapses, min(2 * segment.size + wanted, head.max_synapses)
        head.synapses += segment.room
    for turn in range(wanted):
        pick = draw(head, np.int64(segment.cell), turn + 1, count - turn)
        source, candidates[pick] = candidates[pick], candidates[count - turn - 1]
        synapse = synapses[segment.start + segment.size]
        synapse.source, synapse.permanence = source, head.initial
        segment.size += 1
        _add_target(head, cells, targets, synapse, index)
