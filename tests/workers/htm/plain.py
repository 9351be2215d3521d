"""The algorithms in short, slow, obvious form, for the kernels to be held against."""

import math
from dataclasses import dataclass

import numpy as np

from workers.htm.topology import find_density

F = np.float32
TOLERANCE = F(1e-6)


def pad(rows, width):
    return np.array([[*row, *[-1] * (width - len(row))] for row in rows], np.int32).reshape(len(rows), width)


def within(centres, shape, radius, wrap):
    """For each centre, which places of an array of this shape are in the box around it."""
    places = np.indices(shape).reshape(len(shape), -1).T
    distance = np.abs(centres[:, None] - places)
    return ((np.minimum(distance, np.array(shape) - distance) if wrap else distance) <= radius).all(axis=2)


class PlainPooler:
    """`permanences` is columns by input bits, with NaN where there is no potential synapse."""

    def __init__(self, config, permanences):
        self.config, self.permanences = config, permanences.copy()
        self.duty, self.boost, self.steps = np.zeros(len(permanences), F), np.ones(len(permanences), F), 0
        self.density = find_density(config)
        self.find_neighbours()

    def connected(self):
        return self.permanences >= F(self.config.connected) - TOLERANCE

    def find_neighbours(self):
        c = self.config
        places = [np.unravel_index(np.flatnonzero(row), c.input_shape) for row in self.connected()]
        span = np.mean([[np.ptp(axis) + 1 if len(axis) else 0 for axis in axes] for axes in places])
        radius = int(max(1, (span * np.mean(np.divide(c.column_shape, c.input_shape)) - 1) / 2) + 0.5)
        self.neighbours = within(np.argwhere(np.ones(c.column_shape)), c.column_shape, radius, c.wrap)

    def step(self, dense, learn):
        c = self.config
        scores = (self.connected() & dense).sum(axis=1).astype(F) * self.boost
        won = np.zeros(len(scores), bool)
        if c.inhibition == "global":
            for group in np.split(np.arange(len(scores)), c.groups):
                won[group[np.argsort(scores[group], kind="stable")[-(c.active // c.groups) :]]] = True
            won &= scores >= c.stimulus_threshold
        else:
            for column, near in enumerate(self.neighbours):
                ahead = near & ((scores > scores[column]) | ((scores == scores[column]) & won))
                places = int(F(0.5) + self.density * F(near.sum()))
                won[column] = scores[column] >= c.stimulus_threshold and ahead.sum() < places
        if learn:
            change = np.where(dense, F(c.increment), -F(c.decrement))
            self.permanences[won] = np.clip(self.permanences[won] + change, 0, 1)
            for row in np.flatnonzero(won) if c.stimulus_threshold else []:
                synapses = self.permanences[row]
                level = np.sort(synapses[~np.isnan(synapses)])[-c.stimulus_threshold :][0]
                synapses[:] = np.minimum(synapses + max(F(c.connected) - TOLERANCE - level, F(0)), 1)
            self.steps += 1
            period = F(min(self.steps, c.duty_period))
            self.duty = self.duty * ((period - 1) / period) + won * (1 / period)
            target = self.density
            if c.inhibition == "local":
                target = np.array([math.fsum(self.duty[near]) / near.sum() for near in self.neighbours], F)
            self.boost = np.exp(((target - self.duty) * F(c.boost_strength)).astype(float)).astype(F)
            if self.steps % 50 == 0:
                self.find_neighbours()
        return np.flatnonzero(won)


@dataclass(eq=False)
class Segment:
    cell: int
    synapses: dict  # source cell -> permanence, oldest first


class PlainMemory:
    def __init__(self, config):
        self.config, self.segments, self.active, self.winners, self.steps = config, [], set(), [], 0

    def draw(self, cell, turn, choices):
        value = (self.config.seed + self.steps * 0x2545F4914F6CDD1D + (cell << 20) + turn) % 2**64
        value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
        return (value >> 33) * choices >> 31

    def count(self, segment, at_least=-1):
        return sum(cell in self.active and value >= at_least for cell, value in segment.synapses.items())

    def owned(self, cell):
        return [segment for segment in self.segments if segment.cell == cell]

    def adapt(self, segment, on, off):
        changed = {c: min(v + F(on if c in self.active else off), F(1)) for c, v in segment.synapses.items()}
        segment.synapses = {cell: value for cell, value in changed.items() if value >= TOLERANCE}

    def reinforce(self, segment):
        c = self.config
        wanted = c.new_synapses - self.count(segment)
        self.adapt(segment, c.increment, -c.decrement)
        candidates = [cell for cell in self.winners if cell not in segment.synapses]
        wanted = min(wanted, len(candidates))
        weakest = sorted(
            (cell for cell in segment.synapses if cell not in self.winners), key=segment.synapses.get
        )
        for cell in weakest[: max(len(segment.synapses) + wanted - c.max_synapses, 0)]:
            del segment.synapses[cell]
        for turn in range(min(wanted, c.max_synapses - len(segment.synapses))):
            pick = self.draw(segment.cell, turn + 1, len(candidates))
            segment.synapses[candidates[pick]] = F(c.initial)
            candidates[pick] = candidates[-1]
            candidates.pop()

    def create(self, cell):
        if len(self.owned(cell)) == self.config.max_segments:
            self.segments.remove(min(self.owned(cell), key=lambda s: sum(v * v for v in s.synapses.values())))
        self.segments.append(Segment(cell, {}))
        return self.segments[-1]

    def step(self, columns, learn, reset):
        """Return the lowest predicted cell of each column, or -1."""
        c = self.config
        if reset:
            self.active, self.winners = set(), []
        matching = sorted(
            (s for s in self.segments if self.count(s) >= c.min_threshold), key=lambda s: s.cell
        )
        firing = [s for s in matching if self.count(s, F(c.connected) - TOLERANCE) >= c.activation_threshold]
        active, winners, predicted, learners = set(), set(), [], []
        for column in columns:
            cells = range(column * c.cells, (column + 1) * c.cells)
            right, near = [s for s in firing if s.cell in cells], [s for s in matching if s.cell in cells]
            predicted.append(right[0].cell if right else -1)
            active.update([s.cell for s in right] or cells)
            if near:
                right = right or [max(near, key=self.count)]
                winners.update(s.cell for s in right)
                learners += right
                continue
            least_used = [i for i in cells if len(self.owned(i)) == min(len(self.owned(j)) for j in cells)]
            winners.add(winner := least_used[self.draw(cells[0], 0, len(least_used))])
            if learn and self.winners:
                learners.append(self.create(winner))
        if learn:
            for segment in learners:
                self.reinforce(segment)
            for segment in matching:
                if c.punishment and segment.cell // c.cells not in columns:
                    self.adapt(segment, -c.punishment, 0)
                    if len(segment.synapses) < c.min_threshold:
                        self.segments.remove(segment)
            self.steps += 1
        self.active, self.winners = active, sorted(winners)
        return predicted
