"""The compiled step of a small temporal memory. It gives the results of `memory_kernels` in less time.

Every segment that could ever exist has a *slot*, numbered `cell * max_segments + place`. A slot has a row of
`LANES` sources and one of as many permanences, oldest first, so that a segment learns in a few vector steps.
A source is stored as its cell + 1, and unused lanes hold zeros. Each source also has a row in *reach*, with
one bit for each slot that has a synapse from it.
"""

from typing import Any

import numpy as np
from numba import boolean

from workers.htm.segments import HEAD, draw
from workers.htm.simd import (
    address,
    advance,
    borrow,
    count_bits,
    from_bits,
    least,
    load,
    lowest_bit,
    reinterpret,
    repeat,
    select,
    shift_left,
    store,
    to_bits,
)
from workers.jit import helper, kernel, reads, writes

LANES = 16
BLOCK_WORDS = 8  # The slots are counted in blocks of this many 64-bit words.
LISTS = 8  # The first two hold the active cells and the winners, and the rest are scratch.
AHEAD = 8  # So many matches are written at once, even if there are fewer.
SLOT = np.dtype(
    [("born", np.int64), ("cell", np.int32), ("size", np.int16), ("is_used", np.bool_)], align=True
)
_WINDOW = 32  # The active cells are looked up in windows of this many bits.
_NOT_A_PERMANENCE = np.float32(2)


@helper
def _add_bits(first: Any, second: Any, third: Any) -> Any:
    """Add three vectors bit by bit. Return the sums' low bits and their carries."""
    either = first ^ second
    return either ^ third, (first & second) | (either & third)


@helper
def _list_matching(head: Any, reach: Any, words: int, active: Any, found: Any, matching: Any) -> int:
    """List the slots with at least `min_threshold` active synapses, in ascending order.

    Each slot has a counter of four bits, which lie in four vectors. It starts `min_threshold` short of
    overflowing, and takes in four cells at a time.
    """
    rows, start = advance(found, words), LANES - head.min_threshold
    for position in range(head.active):
        rows[position] = (active[position] + 1) * words
    store(rows, head.active, repeat(0, 4))  # Row 0 is empty.
    filled = 0
    for first in range(0, words, BLOCK_WORDS):
        ones, twos = repeat(-(start & 1), BLOCK_WORDS), repeat(-(start >> 1 & 1), BLOCK_WORDS)
        fours, eights = repeat(-(start >> 2 & 1), BLOCK_WORDS), repeat(-(start >> 3 & 1), BLOCK_WORDS)
        overflowed, block = ones & 0, advance(reach, first)
        for at in range(0, head.active, 4):
            ones, carry = _add_bits(
                ones, load(block, rows[at], BLOCK_WORDS), load(block, rows[at + 1], BLOCK_WORDS)
            )
            ones, more = _add_bits(
                ones, load(block, rows[at + 2], BLOCK_WORDS), load(block, rows[at + 3], BLOCK_WORDS)
            )
            twos, carry = _add_bits(twos, carry, more)
            fours, carry = fours ^ carry, fours & carry
            eights, carry = eights ^ carry, eights & carry
            overflowed = overflowed | carry
        store(found, first, overflowed)
    # From here on, no branch depends on a single bit, since the processor could not foresee it.
    for word in range(words):
        rows[filled] = word
        filled += found[word] != 0
    count: Any = 0
    for position in range(filled):
        bits, base, place = np.uint64(found[rows[position]]), 64 * rows[position], count
        count += np.int64(count_bits(bits))
        while place < count:
            for ahead in range(AHEAD):
                matching[place + ahead] = base + np.int64(lowest_bit(bits))
                bits &= bits - np.uint64(1)
            place += AHEAD
    return count


@helper
def _cover(head: Any, active: Any, windows: Any) -> int:
    """Describe the active cells as pairs: a window's first source, and its bits from the highest down."""
    count, first, bits = 0, -_WINDOW, 0
    for position in range(head.active):
        source = active[position] + 1
        if source - first >= _WINDOW:
            count, first, bits = count + 1, source, 0
        bits |= 1 << (_WINDOW - 1 - (source - first))
        windows[2 * count - 2], windows[2 * count - 1] = first, bits
    return count


@helper
def _find_active(sources: Any, windows: Any, count: int) -> Any:
    """Which lanes of these sources are active."""
    signs = shift_left(repeat(np.int32(windows[1]), LANES), sources - windows[0])
    for window in range(1, count):
        signs = signs | shift_left(
            repeat(np.int32(windows[2 * window + 1]), LANES), sources - windows[2 * window]
        )
    return signs < 0


@helper
def _remove(table: Any, slot: int, doomed: int) -> None:
    """Remove the synapses in these lanes, and move the younger ones up."""
    slots, all_sources, all_permanences, reach, words = table
    sources, permanences = advance(all_sources, slot * LANES), advance(all_permanences, slot * LANES)
    kept = lowest_bit(doomed)
    for lane in range(kept, slots[slot].size):
        source, permanence, goes = sources[lane], permanences[lane], doomed >> lane & 1
        reach[source * words + (slot >> 6)] ^= goes << (slot & 63)
        sources[lane], permanences[lane] = 0, 0
        sources[kept], permanences[kept] = source * (1 - goes), np.float32(0) if goes else permanence
        kept += 1 - goes
    slots[slot].size = kept


@helper
def _destroy(table: Any, slot: int) -> None:
    slots, sources, permanences, reach, words = table
    for lane in range(slots[slot].size):
        reach[sources[slot * LANES + lane] * words + (slot >> 6)] ^= 1 << (slot & 63)
    store(sources, slot * LANES, repeat(np.int32(0), LANES))
    store(permanences, slot * LANES, repeat(np.float32(0), LANES))
    slots[slot].size, slots[slot].is_used = 0, False


@helper
def _punish(head: Any, table: Any, slot: int, windows: Any, count: int) -> int:
    """Weaken the active synapses. Return the lanes of those that reach 0."""
    _, sources, permanences, _, _ = table
    present, old = load(sources, slot * LANES, LANES), load(permanences, slot * LANES, LANES)
    new = select(_find_active(present, windows, count), old - head.punishment, old)
    store(permanences, slot * LANES, new)
    return to_bits((new < head.tolerance) & (present > 0))


@helper
def _reinforce(head: Any, table: Any, slot: int, lanes: int, winners: Any, candidates: Any) -> None:
    """Strengthen the active lanes, and add synapses from a random sample of the winners that it lacks."""
    slots, sources, permanences, reach, words = table
    segment, row = slots[slot], slot * LANES
    changes = select(from_bits(lanes, LANES), repeat(head.increment, LANES), -head.decrement)
    new = load(permanences, row, LANES) + changes
    is_spent = new < head.tolerance
    store(permanences, row, select(is_spent, np.float32(0), select(new > 1, np.float32(1), new)))
    doomed = to_bits(is_spent) & ((1 << segment.size) - 1)
    wanted, count = head.new_synapses - count_bits(lanes), 0
    if wanted > 0:
        present, from_winners = load(sources, row, LANES), 0
        for position in range(head.winners):
            found = to_bits(present == winners[position] + 1) & ~doomed
            from_winners |= found
            candidates[count] = winners[position]
            count += found == 0
        wanted = min(wanted, count)
        # Room is made at the cost of the weakest synapses that are not from winners, the oldest of equals.
        spare = ((1 << segment.size) - 1) & ~(doomed | from_winners)
        room = head.max_synapses - segment.size + count_bits(doomed)
        while room < wanted and spare:
            strengths = select(from_bits(spare, LANES), load(permanences, row, LANES), _NOT_A_PERMANENCE)
            ranks = reinterpret(strengths)
            weakest = 1 << lowest_bit(to_bits(ranks == least(ranks)))
            doomed, spare, room = doomed | weakest, spare ^ weakest, room + 1
        wanted = min(wanted, room)
    if doomed:
        _remove(table, slot, doomed)
    for turn in range(wanted):
        pick = draw(head, np.int64(segment.cell), turn + 1, count - turn)
        source, candidates[pick] = candidates[pick] + 1, candidates[count - turn - 1]
        sources[row + segment.size], permanences[row + segment.size] = source, head.initial
        reach[source * words + (slot >> 6)] |= 1 << (slot & 63)
        segment.size += 1


@helper
def _pick_least_used(head: Any, slots: Any, first: int, candidates: Any) -> Any:
    fewest, count = head.max_segments, 0
    for cell in range(first, first + head.cells):
        used = 0
        for slot in range(cell * head.max_segments, (cell + 1) * head.max_segments):
            used += slots[slot].is_used
        count = 0 if used < fewest else count
        fewest = min(fewest, used)
        candidates[count] = cell
        count += used == fewest
    return np.int64(candidates[draw(head, first, 0, count)])


@helper
def _create_segment(head: Any, table: Any, cell: int) -> int:
    """Take a free slot, or else that with the least sum of squared permanences, the oldest of equals."""
    slots, _, permanences, _, _ = table
    chosen, lowest = cell * head.max_segments, np.float32(np.inf)
    for slot in range(cell * head.max_segments, (cell + 1) * head.max_segments):
        if not slots[slot].is_used:
            chosen = slot
            break
        total = np.float32(0)
        for lane in range(LANES):
            total += permanences[slot * LANES + lane] * permanences[slot * LANES + lane]
        if total < lowest or (total == lowest and slots[slot].born < slots[chosen].born):
            chosen, lowest = slot, total
    _destroy(table, chosen)
    slots[chosen].born, slots[chosen].is_used = head.step, True
    return chosen


@kernel(
    reads(np.int32, 2),
    reads(np.bool_),
    boolean,
    writes(np.float32),
    writes(np.int32, 2),
    writes(HEAD),
    writes(SLOT),
    writes(np.int32, 2),
    writes(np.float32, 2),
    writes(np.int64, 2),
    writes(np.int64, 2),
)
def step_through(
    inputs: Any,
    resets: Any,
    learn: bool,
    anomaly: Any,
    predicted: Any,
    heads: Any,
    slot_array: Any,
    source_array: Any,
    permanence_array: Any,
    reach_array: Any,
    lists: Any,
) -> None:
    head, slots = heads[0], borrow(slot_array)
    sources, permanences = address(source_array), address(permanence_array)
    reach, words, length = address(reach_array), reach_array.shape[1], lists.shape[1]
    table = (slots, sources, permanences, reach, words)
    active, winners = address(lists), advance(address(lists), length)
    next_active, next_winners = advance(active, 2 * length), advance(active, 3 * length)
    candidates, matching = advance(active, 4 * length), advance(active, 5 * length)
    windows, learners = advance(active, 6 * length), advance(active, 7 * length)
    # A learner is noted as one number: its slot, and below that a bit for each lane that is active.
    slots_per_column = head.cells * head.max_segments
    for row in range(len(inputs)):
        if resets[row]:
            head.active = head.winners = 0
        matches = _list_matching(head, reach, words, active, candidates, matching)
        matching[matches] = len(slot_array)  # This ends every walk along the list.
        cover = _cover(head, active, windows)

        # The columns and the matches both ascend, so one walk pairs them. The matches that are in no active
        # column gather at the start of the list.
        columns = advance(address(inputs), row * inputs.shape[1])
        match = wrong = count = bursts = 0
        actives = winning = learning = 0  # These count `next_active`, `next_winners` and `learners`.
        while count < inputs.shape[1] and columns[count] >= 0:
            column = np.int64(columns[count])
            while matching[match] < column * slots_per_column:
                matching[wrong] = matching[match]
                match, wrong = match + 1, wrong + 1
            best, best_count, best_cell, best_born, foreseen = -1, 0, 0, 0, -1
            while matching[match] < (column + 1) * slots_per_column:
                slot = matching[match]
                cell: Any = np.int64(slots[slot].cell)
                lanes = to_bits(_find_active(load(sources, slot * LANES, LANES), windows, cover))
                connected = to_bits(load(permanences, slot * LANES, LANES) >= head.connected)
                if count_bits(lanes & connected) >= head.activation_threshold:
                    learners[learning] = slot << LANES | lanes
                    learning += 1
                    if foreseen < 0:
                        predicted[row, count] = cell
                    if cell != foreseen:
                        next_active[actives] = next_winners[winning] = foreseen = cell
                        actives, winning = actives + 1, winning + 1
                # More active synapses win; then the lower cell; then the older segment.
                is_older_twin = cell == best_cell and slots[slot].born < best_born
                if count_bits(lanes) + is_older_twin > best_count:
                    best, best_count = slot << LANES | lanes, count_bits(lanes)
                    best_cell, best_born = cell, slots[slot].born
                match += 1
            count += 1
            if foreseen >= 0:
                continue
            bursts += 1
            for cell in range(column * head.cells, (column + 1) * head.cells):
                next_active[actives] = cell
                actives += 1
            if best < 0:
                best_cell = _pick_least_used(head, slots, column * head.cells, candidates)
                if learn and head.winners:
                    best = _create_segment(head, table, best_cell) << LANES
            next_winners[winning], learners[learning] = best_cell, best
            winning, learning = winning + 1, learning + (best >= 0)

        for position in range(learning if learn else 0):
            slot, lanes = learners[position] >> LANES, learners[position] & (2**LANES - 1)
            _reinforce(head, table, slot, lanes, winners, candidates)
        if learn and head.punishment > 0:
            worn = 0  # `learners` is now free to note the slots that lose synapses.
            for position in range(wrong + matches - match):
                slot = matching[position if position < wrong else position - wrong + match]
                spent = _punish(head, table, slot, windows, cover)
                learners[worn] = slot << LANES | spent
                worn += spent != 0
            for position in range(worn):
                slot, spent = learners[position] >> LANES, learners[position] & (2**LANES - 1)
                if slots[slot].size - count_bits(spent) < head.min_threshold:  # It can never match again.
                    _destroy(table, slot)
                else:
                    _remove(table, slot, spent)

        for position in range(actives):
            active[position] = next_active[position]
        for position in range(winning):
            winners[position] = next_winners[position]
        head.active, head.winners = actives, winning
        anomaly[row] = bursts / max(count, 1)
        head.step += learn
