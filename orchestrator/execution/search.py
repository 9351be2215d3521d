"""Which trial comes next: the grid's cells and their folds in turn, each with an Optuna study of its own.

A configuration depends only on the seed, the earlier configurations, and which of their results were known.
With a fixed concurrency those are the results at least `lag` configurations back, so the proposals are the
same whichever trial finishes first. With `auto` they are all that have ended. Either way the journal records
what each proposal knew, so a resumed sweep retraces its steps and goes on from the very same state.
"""

import json
import math
import random
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from orchestrator.spec.plan import Range, Search, Values
from orchestrator.tracking.journal import Journal
from orchestrator.tracking.records import ProposalRecord, Ranked, SweepRecord, TrialRecord

_RANDOM_FIRST = 5  # TPE draws at random until it has this many results.
_CURVES_NEEDED = 3  # A median needs this many finished trials.
_REDRAWS = 30
# CMA-ES uses only the order of results. These put a trial without a result below any real objective.
_STOPPED_MERIT, _FAILED_MERIT = -1e20, -1e25


@dataclass(frozen=True)
class Proposal:
    number: int
    cell: int
    configuration: int
    params: Values
    cutoffs: dict[int, float]  # Passes done -> the median objective of the earlier trials that it knew.
    under_way: list[int] | None  # The earlier configurations of its cell that it did not know.
    fold: int | None = None


class Proposer:
    def __init__(self, sweep: SweepRecord, journal: Journal, stops_early: bool = True) -> None:
        """The journal's trials are looked at again on every call, and each new proposal is added to it."""
        self._plan, self._lanes, self._planned = sweep.plan, sweep.lanes, sweep.planned
        self._first = {name: sweep.settings[name] for name in sorted(sweep.plan.space)}
        self._journal = journal
        self._studies: dict[int, _Study] = {}
        self._next = 1
        search = sweep.plan.search
        # A random search uses earlier results only for the medians that stop a weak trial.
        uses_results = bool(sweep.plan.space) and (search.sampler != "random" or stops_early)
        self._lag = search.lag if uses_results else None

    @property
    def most_at_once(self) -> int:
        """How many trials can be under way before a proposal has to wait for a result."""
        if self._lag is None:
            return self._planned
        return len(self._lanes) * len(self._plan.repeats) * self._lag

    def propose(self) -> Proposal | None:
        """The next trial that has not ended. None if there is none, or if it waits for a running one."""
        repeats = self._plan.repeats
        while self._next <= self._planned:
            turn, repeat = divmod(self._next - 1, len(repeats))
            configuration, position = divmod(turn, len(self._lanes))
            number, lane = self._next, self._lanes[position]
            values, cutoffs, under_way = {}, {}, None
            if self._plan.space:
                study = self._advance(position, configuration)
                if study is None:
                    return None
                values = {name: study.asked[configuration][0][name] for name in self._plan.space}
                cutoffs, under_way = study.cutoffs, sorted(study.untold - {configuration})
            self._next += 1
            if number not in self._journal.trials:
                params = self._plan.cells[lane.cell] | values | repeats[repeat]
                return Proposal(number, lane.cell, configuration, params, cutoffs, under_way, lane.fold)
        return None

    def _advance(self, position: int, configuration: int) -> "_Study | None":
        """Return the cell's study once it has chosen this configuration, or None if it lacks a result."""
        if position not in self._studies:
            self._studies[position] = _Study(self._plan.space, self._plan.search, self._first)
        study = self._studies[position]
        if len(study.asked) > configuration:
            return study
        recorded_values, recorded_under_way = self._look_up(position, configuration)
        ended = {earlier for earlier in study.untold if self._has_ended(position, earlier)}
        if recorded_under_way is not None:
            known = study.untold - set(recorded_under_way)
        elif self._lag is not None:
            known = {earlier for earlier in study.untold if earlier <= configuration - self._lag}
        else:
            known = ended
        if not known <= ended:
            return None
        for earlier in sorted(known):
            study.tell(earlier, self._list_ended(position, earlier))
        under_way = sorted(study.untold)
        values = study.ask(self._first if configuration == 0 else None, recorded_values)
        if recorded_under_way is None and not self._has_ended(position, configuration):
            self._journal.add_proposal(
                ProposalRecord(
                    cell=self._lanes[position].number,
                    configuration=configuration,
                    values=values,
                    under_way=under_way,
                )
            )
        return study

    def _look_up(self, position: int, configuration: int) -> tuple[Values | None, list[int] | None]:
        """A configuration's values, and what was under way when it was chosen, if they are on record."""
        proposal = self._journal.proposals.get((self._lanes[position].number, configuration))
        # A journal that was restored from MLflow has the trials, but no proposals.
        if begun := self._list_ended(position, configuration):
            values = {name: begun[0].params[name] for name in self._first}
            return values, begun[0].under_way
        return (proposal.values, proposal.under_way) if proposal else (None, None)

    def _has_ended(self, position: int, configuration: int) -> bool:
        return len(self._list_ended(position, configuration)) == len(self._plan.repeats)

    def _list_ended(self, position: int, configuration: int) -> list[TrialRecord]:
        count, trials = len(self._plan.repeats), self._journal.trials
        first = (configuration * len(self._lanes) + position) * count + 1
        return [trials[number] for number in range(first, first + count) if number in trials]


class _Study:
    def __init__(self, space: Mapping[str, Range | list[Any]], search: Search, defaults: Values) -> None:
        self._space = {name: space[name] for name in sorted(space)}
        self._distributions = {name: _distribution(dimension) for name, dimension in self._space.items()}
        self._is_cmaes = search.sampler == "cmaes"
        self._study = optuna.create_study(
            direction="maximize", sampler=_sampler(search, self._space, defaults)
        )
        self._feasible: list[Values] = []  # The configurations that are known not to fail.
        self._seeds = random.Random(search.seed)
        self._seen: set[str] = set()
        self._curves: dict[int, list[float]] = defaultdict(list)
        self.asked: list[tuple[Values, optuna.Trial | None]] = []
        self.untold: set[int] = set()  # The configurations whose results the study does not know.
        self.cutoffs: dict[int, float] = {}

    def ask(self, given: Values | None, recorded: Values | None) -> Values:
        """Choose the next configuration. What is on record wins, should another Optuna propose otherwise."""
        trial = None if given else self._study.ask(self._distributions)
        drawn = given if trial is None else self._rounded(trial.params)
        params = dict(drawn or {})
        # While every result is a failure, CMA-ES has no direction, so the whole space is tried.
        is_lost = self._is_cmaes and len(self.asked) > len(self.untold) and not self._feasible
        if is_lost or json.dumps(params) in self._seen:
            params = self._draw_unseen() or params
        params = recorded or params
        if trial is not None and params != drawn:
            self._study.tell(trial, state=TrialState.FAIL)
            trial = None
        if trial is None and all(_contains(self._space[name], value) for name, value in params.items()):
            self._study.enqueue_trial(params)
            trial = self._study.ask(self._distributions)
            if self._is_cmaes:  # It learns only from the trials for which it was asked to propose.
                _ = trial.relative_params
        self._seen.add(json.dumps(params))
        self.untold.add(len(self.asked))
        self.asked.append((params, trial))
        return params

    def tell(self, configuration: int, ended: list[TrialRecord]) -> None:
        self.untold.remove(configuration)
        finished = [record for record in ended if record.objective is not None]
        for record in finished:
            for passes, value in record.curve.items():
                self._curves[passes] += [value] if math.isfinite(value) else []
        self.cutoffs = {
            passes: median(values) for passes, values in self._curves.items() if len(values) >= _CURVES_NEEDED
        }
        params, trial = self.asked[configuration]
        has_failed = any(record.status == "failed" for record in ended)
        if not has_failed:
            self._feasible.append(params)
        if trial is None:  # These are the defaults, and they lie outside the space.
            return
        if len(finished) == len(ended):
            self._study.tell(trial, Ranked(finished).merit)
        elif self._is_cmaes:
            # It ignores pruned trials. Ranking these by their distance leads it back to what works.
            merit = _FAILED_MERIT if has_failed else _STOPPED_MERIT
            self._study.tell(trial, merit * (1 + self._measure_distance(params)))
        else:  # TPE steers away from a pruned trial, whereas it would ignore a failed one.
            self._study.tell(trial, state=TrialState.PRUNED)

    def _measure_distance(self, params: Values) -> float:
        """How far the nearest configuration lies that did not fail, with each range scaled from 0 to 1."""
        ranges = {name: found for name, found in self._space.items() if isinstance(found, Range)}

        def locate(values: Values) -> list[float]:
            return [_scale(dimension, values[name]) for name, dimension in ranges.items()]

        here = locate(params)
        # Rounding keeps the last bit of a logarithm from deciding the order.
        return round(min((math.dist(here, locate(other)) for other in self._feasible), default=0), 9)

    def _draw_unseen(self) -> Values | None:
        """A trial gives the same numbers again, so a repeated proposal is replaced by a random new one."""
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(self._seeds.getrandbits(31)))
        draws = (self._rounded(study.ask(self._distributions).params) for _ in range(_REDRAWS))
        return next((params for params in draws if json.dumps(params) not in self._seen), None)

    def _rounded(self, params: Values) -> Values:
        """Without the last bits that steps leave, as in 0.30000000000000004."""
        stepped = {name for name, found in self._space.items() if isinstance(found, Range) and found.step}
        return {name: round(params[name], 12) if name in stepped else params[name] for name in self._space}


def _sampler(
    search: Search, space: Mapping[str, Range | list[Any]], defaults: Values
) -> optuna.samplers.BaseSampler:
    if search.sampler == "random":
        return optuna.samplers.RandomSampler(search.seed)
    # The constant liar counts a trial under way as a poor one, so that the next proposal lies elsewhere.
    tpe = optuna.samplers.TPESampler(seed=search.seed, n_startup_trials=_RANDOM_FIRST, constant_liar=True)
    if search.sampler == "tpe":
        return tpe
    start = {name: _clip(found, defaults[name]) for name, found in space.items() if isinstance(found, Range)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # Optuna 5 deprecates `x0`, and has no successor.
        # CMA-ES moves only numbers. TPE draws the choices, so that those that fail are avoided too.
        return optuna.samplers.CmaEsSampler(
            x0=start, seed=search.seed, independent_sampler=tpe, warn_independent_sampling=False
        )


def _clip(dimension: Range, value: Any) -> float:
    """The nearest number within a range, or its middle for a value that is no number."""
    if isinstance(value, int | float):
        return min(max(value, dimension.low), dimension.high)
    if dimension.log:
        return math.sqrt(dimension.low * dimension.high)
    return (dimension.low + dimension.high) / 2


def _scale(dimension: Range, value: Any) -> float:
    """Where a value lies in a range, from 0 to 1."""
    place, low, high = _clip(dimension, value), dimension.low, dimension.high
    if dimension.log:
        place, low, high = math.log(place), math.log(low), math.log(high)
    return (place - low) / (high - low) if high > low else 0.0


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
