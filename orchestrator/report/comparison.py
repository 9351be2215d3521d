"""Two trials on the same held-out subjects: any two, or a search's first trial and its winner."""

import math
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Any

from orchestrator.tracking.reader import RecordedSweep, TrialResult
from workers.errors import UserError
from workers.tasks.evaluation import compare_outcomes
from workers.tasks.outcome import Outcome
from workers.tasks.verdict import Verdict
from workers.tasks.wording import compare_in_words, explain_verdict, format_signed

# These change which beats are scored, without always showing in a headline. Each has its value when absent.
SPLIT_SETTINGS = {"split_seed": 0, "leave_out": None, "classes": None, "warmup": None}


@dataclass(frozen=True)
class Side:
    results: RecordedSweep
    trial: TrialResult
    outcome: Outcome

    @classmethod
    def of(cls, results: RecordedSweep, trial: TrialResult) -> "Side":
        return cls(results, trial, results.outcome(trial))

    @property
    def name(self) -> str:
        if self.trial.is_pooled:
            return f"the folds' winners of {self.results.sweep.plan.name}"
        return f"trial {self.trial.number} of {self.results.sweep.plan.name}"

    def describe(self) -> dict[str, Any]:
        about = {
            "sweep": self.results.sweep.plan.name,
            "trial": self.trial.number,
            "run_id": self.trial.run_id,
        }
        return about | {"value": self.outcome.headline.value}


@dataclass(frozen=True)
class Comparison:
    first: Side
    second: Side
    verdict: Verdict  # Of the first against the second.

    def describe(self) -> dict[str, Any]:
        """The JSON of `compare`."""
        headline = self.first.outcome.headline
        about = {"metric": headline.metric, "held_out": headline.held_out}
        return self.verdict.model_dump() | about | {"a": self.first.describe(), "b": self.second.describe()}

    def __str__(self) -> str:
        conclusion = compare_in_words(self.verdict, self.first.name, self.second.name)
        ours, theirs = self.first.outcome.headline, self.second.outcome.headline
        scores = f"They score {ours.value:.3f} and {theirs.value:.3f} in {ours.metric} on {ours.held_out}."
        return f"{conclusion} {explain_verdict(self.verdict)} {scores}"


def compare_trials(first: Side, second: Side) -> Comparison:
    """Raise UserError unless both were scored on the same data, split and metric."""
    if mismatch := _find_mismatch(first, second):
        raise UserError(f"Cannot compare {first.name} with {second.name}: {mismatch}.")
    return Comparison(first, second, compare_outcomes(first.outcome, second.outcome, second.name))


def _find_mismatch(first: Side, second: Side) -> str:
    ours, theirs = _describe_problem(first), _describe_problem(second)
    for what in ours:
        if ours[what] != theirs[what]:
            return f"the {what} differs ({ours[what]}, against {theirs[what]})"
    counted = [set(side.outcome.per_subject.subjects) for side in (first, second) if side.outcome.per_subject]
    if len(counted) == 2 and (lone := counted[0] ^ counted[1]):
        return f"the split differs (only one of them holds out the subject {min(lone)})"
    return ""


def _describe_problem(side: Side) -> dict[str, Any]:
    sweep, headline = side.results.sweep, side.outcome.headline
    return {
        "task": sweep.plan.task,
        "data": f"fingerprint {sweep.datasets[side.trial.data_key]['fingerprint'][:12]}",
        **{f"split's {name}": side.trial.settings.get(name, unset) for name, unset in SPLIT_SETTINGS.items()},
        "split's protocol": headline.protocol,
        "split": headline.held_out,
        "metric": headline.metric,
        "part that was scored": "a search's stretches" if side.outcome.quick else "all",
    }


@dataclass(frozen=True)
class SearchGain:
    """What the winner gained over the sweep's first trial."""

    comparison: Comparison
    by_seed: list[float]  # The held-out difference, for each seed with which both finished.

    def describe(self) -> dict[str, Any]:
        first = self.comparison.second.describe()
        return self.comparison.verdict.model_dump() | {"first": first, "seeds": describe_spread(self.by_seed)}

    def __str__(self) -> str:
        winner, first, verdict = self.comparison.first, self.comparison.second, self.comparison.verdict
        if winner.trial is first.trial:
            return f"No. Trial {first.trial.number}, with which it began, stayed the best."
        rival = f"trial {first.trial.number}, which scores {first.outcome.headline.value:.3f} held out"
        text = f"{compare_in_words(verdict, 'the winner', rival)} {explain_verdict(verdict)}"
        if len(self.by_seed) > 1:
            each = ", ".join(map(format_signed, self.by_seed))
            text += f" Seed by seed it is {each} (SD {stdev(self.by_seed):.3f})."
        return text


def measure_search_gain(results: RecordedSweep) -> SearchGain | None:
    """Compare the winner with the first trial that finished. None if the sweep had nothing to choose from.

    If that trial faced another problem, as in a grid over protocols, the first of the winner's cell is used.
    """
    if len(results.ranking) < 2 or results.sweep.plan.cross_validate:  # Folds have it in `selection`.
        return None
    best = results.ranking[0]
    winner = Side.of(results, best.first)
    in_order = sorted(results.ranking, key=lambda group: group.first.number)
    in_cell = [group for group in in_order if group.first.cell == best.first.cell]
    for start in [in_order[0], *in_cell[:1]] if len(in_cell) > 1 else in_order[:1]:
        first = Side.of(results, start.first)
        if not _find_mismatch(winner, first):
            return SearchGain(compare_trials(winner, first), _subtract_by_seed(best.trials, start.trials))
    return None


def describe_spread(values: list[float]) -> dict[str, Any] | None:
    """The values of several seeds, their mean and their standard deviation. None for a single seed."""
    return {"values": values, "mean": fmean(values), "sd": stdev(values)} if len(values) > 1 else None


def list_held_out(trials: list[TrialResult]) -> dict[int, float]:
    """Each seed's held-out score, where it is defined."""
    return {
        trial.settings["seed"]: trial.held_out
        for trial in trials
        if trial.held_out is not None and math.isfinite(trial.held_out)
    }


def _subtract_by_seed(winners: list[TrialResult], firsts: list[TrialResult]) -> list[float]:
    before = list_held_out(firsts)
    return [score - before[seed] for seed, score in list_held_out(winners).items() if seed in before]
