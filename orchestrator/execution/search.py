"""Which trial comes next: the grid's cells in turn, each with an Optuna study over the space.

A configuration depends only on the seed and on results at least `lag` configurations back. So the proposals
are the same whichever trial finishes first, and a resumed sweep retraces its steps and goes on as if it had
never stopped.
"""

import json
import math
import random
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean, median
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from orchestrator.spec.plan import Range, Search, Values
from orchestrator.tracking.records import SweepRecord, TrialRecord

_RANDOM_FIRST = 5  # results that TPE waits for
_CURVES_NEEDED = 3  # finished trials that a median needs
_REDRAWS = 30


@dataclass(frozen=True)
class Proposal:
    number: int
    cell: int
    configuration: int
    params: Values
    bars: dict[int, float]  # passes done -> the median objective of earlier trials


class Proposer:
    def __init__(self, sweep: SweepRecord, trials: Mapping[int, TrialRecord]) -> None:
        """`trials` is looked at again on every call, so add to it as trials end."""
        self._plan, self._cells, self._planned = sweep.plan, sweep.cells, sweep.planned
        self._first = {name: sweep.settings[name] for name in sorted(sweep.plan.space)}
        self._trials = trials
        self._studies: dict[int, _Study] = {}
        self._next = 1

    def propose(self) -> Proposal | None:
        """The next trial that has not ended. None if there is none, or if it waits for a running one."""
        repeats = self._plan.repeats
        while self._next <= self._planned:
            turn, repeat = divmod(self._next - 1, len(repeats))
            configuration, position = divmod(turn, len(self._cells))
            chosen = self._choose(position, configuration) if self._plan.space else ({}, {})
            if chosen is None:
                return None
            number, cell = self._next, self._cells[position]
            self._next += 1
            if number not in self._trials:
                params = self._plan.cells[cell] | chosen[0] | repeats[repeat]
                return Proposal(number, cell, configuration, params, chosen[1])
        return None

    def _ended(self, position: int, configuration: int) -> list[TrialRecord]:
        count = len(self._plan.repeats)
        first = (configuration * len(self._cells) + position) * count + 1
        return [self._trials[number] for number in range(first, first + count) if number in self._trials]

    def _choose(self, position: int, configuration: int) -> tuple[Values, dict[int, float]] | None:
        if position not in self._studies:
            self._studies[position] = _Study(self._plan.space, self._plan.search)
        study = self._studies[position]
        if len(study.asked) == configuration:
            if (due := configuration - self._plan.search.lag) >= 0:
                ended = self._ended(position, due)
                if len(ended) < len(self._plan.repeats):
                    return None
                study.tell(due, ended)
            begun = self._ended(position, configuration)
            recorded = {name: begun[0].params[name] for name in self._first} if begun else None
            study.ask(self._first if configuration == 0 else None, recorded)
        params = study.asked[configuration][0]
        return {name: params[name] for name in self._plan.space}, study.bars


class _Study:
    def __init__(self, space: Mapping[str, Range | list[Any]], search: Search) -> None:
        self._space = {name: space[name] for name in sorted(space)}
        self._distributions = {name: _distribution(dimension) for name, dimension in self._space.items()}
        self._study = optuna.create_study(direction="maximize", sampler=_sampler(search))
        self._seeds = random.Random(search.seed)
        self._seen: set[str] = set()
        self._curves: dict[int, list[float]] = defaultdict(list)
        self.asked: list[tuple[Values, optuna.Trial | None]] = []
        self.bars: dict[int, float] = {}

    def ask(self, given: Values | None, recorded: Values | None) -> None:
        """Choose the next configuration. What is on record wins, should another Optuna propose otherwise."""
        trial = None if given else self._study.ask(self._distributions)
        drawn = given if trial is None else self._rounded(trial.params)
        params = dict(drawn or {})
        if json.dumps(params) in self._seen:
            params = self._draw_unseen() or params
        params = recorded or params
        if trial is not None and params != drawn:
            self._study.tell(trial, state=TrialState.FAIL)
            trial = None
        if trial is None and all(_contains(self._space[name], value) for name, value in params.items()):
            self._study.enqueue_trial(params)
            trial = self._study.ask(self._distributions)
        self._seen.add(json.dumps(params))
        self.asked.append((params, trial))

    def tell(self, configuration: int, ended: list[TrialRecord]) -> None:
        finished = [record for record in ended if record.objective is not None]
        for record in finished:
            for passes, value in record.curve.items():
                self._curves[passes] += [value] if math.isfinite(value) else []
        self.bars = {n: median(values) for n, values in self._curves.items() if len(values) >= _CURVES_NEEDED}
        trial = self.asked[configuration][1]
        if trial is None:  # defaults that lie outside the space
            return
        if len(finished) == len(ended):
            self._study.tell(trial, fmean(record.objective or 0 for record in finished))
        else:  # as pruned, so that the sampler steers away; it would ignore a failure
            self._study.tell(trial, state=TrialState.PRUNED)

    def _draw_unseen(self) -> Values | None:
        """A trial gives the same numbers again, so a repeated proposal is replaced by a random new one."""
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(self._seeds.getrandbits(31)))
        draws = (self._rounded(study.ask(self._distributions).params) for _ in range(_REDRAWS))
        return next((params for params in draws if json.dumps(params) not in self._seen), None)

    def _rounded(self, params: Values) -> Values:
        """Without the last bits that steps leave, as in 0.30000000000000004."""
        stepped = {name for name, found in self._space.items() if isinstance(found, Range) and found.step}
        return {name: round(params[name], 12) if name in stepped else params[name] for name in self._space}


def _sampler(search: Search) -> optuna.samplers.BaseSampler:
    if search.sampler == "random":
        return optuna.samplers.RandomSampler(search.seed)
    if search.sampler == "cmaes":
        return optuna.samplers.CmaEsSampler(seed=search.seed, warn_independent_sampling=False)
    return optuna.samplers.TPESampler(seed=search.seed, n_startup_trials=_RANDOM_FIRST)


def _distribution(dimension: Range | list[Any]) -> BaseDistribution:
    if isinstance(dimension, list):
        return CategoricalDistribution(dimension)
    if isinstance(dimension.low, int):
        return IntDistribution(dimension.low, int(dimension.high), dimension.log, int(dimension.step or 1))
    return FloatDistribution(dimension.low, dimension.high, dimension.log, dimension.step)


def _contains(dimension: Range | list[Any], value: Any) -> bool:
    if isinstance(dimension, list):
        return value in dimension
    if value is None or not dimension.low <= value <= dimension.high:
        return False
    steps = (value - dimension.low) / dimension.step if dimension.step else 0
    return bool(abs(steps - round(steps)) < 1e-8)
