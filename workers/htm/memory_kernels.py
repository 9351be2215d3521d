"""The temporal memory's compiled step."""

from typing import Any

import numpy as np
from numba import boolean, int64

from workers.htm.segments import (
    ACTIVE,
    CELL,
    HEAD,
    MIN_ROOM,
    PREDICTED,
    SEGMENT,
    SYNAPSE,
    WINNER,
    adapt_segment,
    create_segment,
    destroy_segment,
    draw,
    find_weakest,
    grow_segment,
)
from workers.htm.simd import address, advance, borrow, prefetch
from workers.jit import helper, kernel, reads, writes

_CONNECTED = 16  # a segment's excitation counts its active synapses below this bit, the connected ones above
_POTENTIAL = (1 << _CONNECTED) - 1
_BURSTING, _FORESEEN = 1, 2  # an active column's status


@helper
def _excite(head: Any, cells: Any, targets: Any, active: Any, excitation: Any, touched: Any) -> int:
    """Count the listed active synapses of every segment, and list the segments that have any."""
    for position in range(head.active):
        source = cells[active[position]]
        for line in range(3):
            prefetch(targets, source.start + min(16 * line, np.int64(source.size)))
    count = 0
    for position in range(head.active):
        source = cells[active[position]]
        reached = advance(targets, source.start)
        for place in range(source.size):
            index = reached[place] >> 1
            touched[count] = index
            count += excitation[index] == 0
            excitation[index] += 1 + ((reached[place] & 1) << _CONNECTED)
    return count


@helper
def _fetch_synapses(synapses: Any, segment: Any) -> None:
    for line in range(4):
        prefetch(address(synapses), segment.start + 8 * line)


@helper
def _count_active(synapses: Any, segment: Any, flags: Any) -> int:
    count = 0
    for place in range(segment.start, segment.start + segment.size):
        count += flags[synapses[place].source] & ACTIVE
    return count


@helper
def _list_segments(head: Any, cells: Any, segments: Any, synapses: Any, column: int, found: Any) -> int:
    """List a column's segments, breadth first so that their fetches from memory overlap."""
    count, done = 0, 0
    for cell in range(column * head.cells, (column + 1) * head.cells):
        found[count] = cells[cell].newest
        count += found[count] != 0
    while done < count:
        segment = segments[found[done]]
        _fetch_synapses(synapses, segment)
        found[count] = segment.next
        count += segment.next != 0
        done += 1
    return count


@helper
def _pick_least_used(head: Any, cells: Any, first: int, candidates: Any) -> Any:
    fewest, count = np.int64(2**32), 0
    for cell in range(first, first + head.cells):
        if cells[cell].segments < fewest:
            fewest, count = np.int64(cells[cell].segments), 0
        candidates[count] = cell
        count += cells[cell].segments == fewest
    return np.int64(candidates[draw(head, first, 0, count)])


@helper
def _outranks(segment: Any, excitation: int, rival: Any, rival_excitation: int) -> bool:
    """More active synapses win; then the lower cell; then the older segment."""
    if excitation != rival_excitation:
        return excitation > rival_excitation
    return segment.cell < rival.cell or (segment.cell == rival.cell and segment.born < rival.born)


@helper
def _has_room(head: Any, cells: Any, active: Any, learners: int, arenas: tuple[int, int, int]) -> bool:
    """Note the most that so many learning segments can take from the arenas, and say if they have it."""
    head.need_segments = head.segments + learners
    head.need_synapses = head.synapses + learners * head.max_synapses
    head.need_targets = head.targets
    for position in range(head.active):
        cell = cells[active[position]]
        if cell.size + learners > cell.room:
            head.need_targets += 4 * (cell.size + learners) + MIN_ROOM
    return (
        head.need_segments <= arenas[0] and head.need_synapses <= arenas[1] and head.need_targets <= arenas[2]
    )


@helper
def _silence(head: Any, flags: Any, active: Any) -> None:
    for position in range(head.active):
        flags[active[position]] &= PREDICTED
    head.active = head.winners = 0


@kernel(reads(np.int32, 2), int64)
def is_sparse(inputs: Any, columns: int) -> bool:
    """Whether every row ascends within `columns`, and is then padded with -1."""
    for row in range(len(inputs)):
        last = -1
        for place in range(inputs.shape[1]):
            column = inputs[row, place]
            if column != -1 and not last < column < columns:
                return False
            last = columns if column == -1 else column
    return True


@kernel(
    reads(np.int32, 2),
    reads(np.bool_),
    boolean,
    writes(np.float32),
    writes(np.int32, 2),
    writes(HEAD),
    writes(CELL),
    writes(SEGMENT),
    writes(SYNAPSE),
    writes(np.uint32),
    writes(np.uint8),
    writes(np.uint32, 2),
    writes(np.uint32, 2),
    writes(np.uint32, 2),
)
def step_through(
    inputs: Any,
    resets: Any,
    learn: bool,
    anomaly: Any,
    predicted: Any,
    heads: Any,
    cell_array: Any,
    segment_array: Any,
    synapse_array: Any,
    target_array: Any,
    flag_array: Any,
    per_cell: Any,
    per_column: Any,
    per_segment: Any,
) -> int:
    """Return how many rows were done: all, unless an arena must first grow to what the head says it needs."""
    head, cells, segments, synapses = (
        heads[0],
        borrow(cell_array),
        borrow(segment_array),
        borrow(synapse_array),
    )
    targets, flags = address(target_array), address(flag_array)
    active, status, excitation = address(per_cell), address(per_column), address(per_segment)
    winners, candidates = advance(active, len(cells)), advance(active, 2 * len(cells))
    best, chosen = advance(status, head.columns), advance(status, 2 * head.columns)
    matching, strength = advance(excitation, len(segments)), advance(excitation, 2 * len(segments))
    arenas, depth = (len(segments), len(synapses), len(target_array)), np.uint32(head.cells)
    punishing = head.punishment > 0
    for row in range(len(inputs)):
        columns, count = advance(address(inputs), row * inputs.shape[1]), 0
        while count < inputs.shape[1] and columns[count] >= 0:
            count += 1
        if resets[row]:
            _silence(head, flags, active)

        matches, learners = 0, count
        for position in range(_excite(head, cells, targets, active, excitation, matching)):
            index = matching[position]
            counts = np.int64(excitation[index])
            matching[matches], strength[index] = index, counts
            fires = counts >> _CONNECTED >= head.activation_threshold
            matches += counts & _POTENTIAL >= head.min_threshold if punishing else fires
            learners += fires
            excitation[index] = 0
        if learn and not _has_room(head, cells, active, learners, arenas):
            return row

        for position in range(count):
            status[columns[position]], best[columns[position]] = _BURSTING, 0
        for position in range(matches):
            segment = segments[matching[position]]
            column = np.uint32(segment.cell // depth)
            if learn:
                _fetch_synapses(synapses, segment)
            if status[column] and strength[matching[position]] >> _CONNECTED >= head.activation_threshold:
                status[column] = _FORESEEN
                flags[segment.cell] |= PREDICTED

        # Only a step that learns looks at the winner cells of the step before.
        choosing = learn or row == len(inputs) - 1
        for position in range(count if choosing and head.active and not punishing else 0):
            if status[columns[position]] == _BURSTING:
                found = advance(matching, matches)
                for place in range(_list_segments(head, cells, segments, synapses, columns[position], found)):
                    matching[matches] = index = found[place]
                    strength[index] = _count_active(synapses, segments[index], flags)
                    matches += strength[index] >= head.min_threshold
        for position in range(matches if choosing else 0):
            index = matching[position]
            column = np.uint32(segments[index].cell // depth)
            if status[column] == _BURSTING:
                rival = best[column]
                synapses_on, rival_on = strength[index] & _POTENTIAL, strength[rival] & _POTENTIAL
                if rival == 0 or _outranks(segments[index], synapses_on, segments[rival], rival_on):
                    best[column] = index

        for position in range(count if choosing else 0):
            column = columns[position]
            if status[column] == _FORESEEN:
                continue
            if best[column]:
                chosen[column] = segments[best[column]].cell
                continue
            chosen[column] = cell = _pick_least_used(head, cells, column * head.cells, candidates)
            if learn and head.winners:
                if cells[cell].segments >= head.max_segments:
                    destroy_segment(
                        head,
                        cells,
                        segments,
                        synapses,
                        targets,
                        find_weakest(segments, synapses, cells[cell]),
                    )
                best[column] = matching[matches] = index = create_segment(head, cells[cell], segments, cell)
                strength[index] = 0
                matches += 1

        for position in range(matches if learn else 0):
            index = np.int64(matching[position])
            segment = segments[index]
            column = np.uint32(segment.cell // depth)
            if status[column] == _FORESEEN:
                learns = strength[index] >> _CONNECTED >= head.activation_threshold
            else:
                learns = best[column] == index if status[column] else punishing
            if not learns:
                continue
            on, off = (
                (head.increment, -head.decrement) if status[column] else (-head.punishment, np.float32(0))
            )
            wanted = head.new_synapses - _count_active(synapses, segment, flags) if status[column] else 0
            adapt_segment(head, cells, segment, synapses, targets, flags, index, on, off)
            if wanted > 0:
                grow_segment(
                    head, cells, segment, synapses, targets, flags, index, wanted, winners, candidates
                )
            elif not status[column] and segment.size < head.min_threshold:  # it can never match again
                destroy_segment(head, cells, segments, synapses, targets, index)

        _silence(head, flags, active)
        bursts = 0
        for position in range(count):
            column = columns[position]
            bursting, status[column] = status[column] == _BURSTING, 0
            bursts += bursting
            for cell in range(column * head.cells, (column + 1) * head.cells):
                if not (bursting or flags[cell]):
                    continue
                flags[cell], active[head.active] = ACTIVE, cell
                head.active += 1
                if not bursting or cell == chosen[column]:
                    flags[cell], winners[head.winners] = ACTIVE | WINNER, cell
                    head.winners += 1
                if not bursting and predicted[row, position] < 0:
                    predicted[row, position] = cell
        anomaly[row] = bursts / max(count, 1)
        head.step += learn
    return len(inputs)
