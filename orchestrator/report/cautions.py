"""What a reader should know before believing a sweep's result, in plain words."""

import math
import re
from collections import Counter, defaultdict
from itertools import compress

from orchestrator.common.console import format_value
from orchestrator.report.dead_trials import name_dead_trials
from orchestrator.report.factors import Factor
from orchestrator.report.study import Study
from orchestrator.spec.plan import Range, describe_dimension
from orchestrator.tracking.reader import RecordedSweep
from orchestrator.tracking.splits import warn_of_varied_splits
from workers.errors import UserError
from workers.tasks import load_task
from workers.tasks.outcome import Headline, Outcome

_LEAKY = re.compile(r"\bleaky\b", re.IGNORECASE)
_EDGE = 0.03  # of a range's length
_SAME_CHANCE = 0.1  # relative; beyond it, two trials faced different problems
_NEGLIGIBLE = 0.01  # of the objective's variance


def list_cautions(study: Study) -> list[str]:
    """Whole sentences, the gravest first."""
    if not study.results.ranking:
        return [*_check_data(study), *_check_trials(study.results)]
    idle = _find_idle(study)
    of_search = [*idle.values(), *_check_edges(study, [one for one in study.factors if one.name not in idle])]
    return [
        *_check_data(study),
        *_check_folds(study),
        *_check_outcome(study.outcome),
        *list_sweep_cautions(study.results),
        *_check_trials(study.results),
        *(f"In fold {study.fold}: {caution}" if study.fold else caution for caution in of_search),
    ]


def list_sweep_cautions(results: RecordedSweep) -> list[str]:
    """Those that no single trial can tell of. A sweep's summary has them too."""
    return [*list_reservations(results), *name_dead_trials(results)]


def list_reservations(results: RecordedSweep) -> list[str]:
    """Why the way in which the winner was chosen may flatter its score."""
    return [*warn_of_varied_splits(results.sweep.plan), *_check_fairness(results)]


def check_chance(headline: Headline) -> str:
    """A sentence if the score is not known to be above chance, else nothing."""
    value, interval, chance = headline.value, headline.interval, headline.chance
    if not math.isfinite(value):
        return "The held-out score is undefined on this data, so it cannot be told from chance."
    if interval is None:
        unclear = f"The result cannot be told from chance: {value:.3f} is no higher than {chance:.3f}."
        return unclear if value <= chance else "The held-out score has no interval, so it may be luck."
    if interval[1] < chance:
        return f"The result is worse than chance: its whole interval lies below {chance:.3f}."
    if interval[0] <= chance:
        return f"The result cannot be told from chance: its interval includes {chance:.3f}."
    return ""


def _check_folds(study: Study) -> list[str]:
    if study.fold is None or study.results.pooled:
        return []
    return [f"The folds are not joined yet. This is the best so far of fold {study.fold} alone."]


def _check_outcome(outcome: Outcome) -> list[str]:
    headline, found = outcome.headline, []
    if _LEAKY.search(headline.protocol) and not any(map(_LEAKY.search, outcome.warnings)):
        found.append("The protocol is leaky: its test data is more like its training data than new data is.")
    if sentence := check_chance(headline):
        found.append(sentence)
    if better := {name: score for name, score in headline.baselines.items() if score > headline.value}:
        name = max(better, key=better.__getitem__)
        found.append(
            f"A baseline scores higher: {name} has {better[name]:.3f}, against {headline.value:.3f}."
        )
    return found + outcome.warnings


def _check_data(study: Study) -> list[str]:
    found = []
    if study.data["synthetic"]:
        found.append("The data is synthetic, not real ECG. These scores say nothing about real recordings.")
    if skipped := study.list_problems("skipped"):
        found.append(f"Unusable recordings were skipped: {len(skipped)}. The section Data names them.")
    return found


def _check_trials(results: RecordedSweep) -> list[str]:
    sweep, ended = results.sweep, len(results.trials)
    found = []
    if failed := Counter(trial.status for trial in results.trials)["failed"]:
        found.append(f"{failed} of {ended} trials failed. The section Trials gives the causes.")
    if ended < sweep.planned:
        found.append(f"The sweep is not complete: {ended} of {sweep.planned} trials have ended.")
    if sweep.skipped_cells:
        counts = f"{len(sweep.skipped_cells)} of the grid's {len(sweep.plan.cells)} cells"
        found.append(f"The data could not fill {counts}. The section Cells gives the reasons.")
    return found


def _list_chances(results: RecordedSweep) -> list[float]:
    return [configuration.first.metrics.get("chance", 0) for configuration in results.ranking]


def _check_fairness(results: RecordedSweep) -> list[str]:
    chances = _list_chances(results)
    if (
        results.pooled and not results.sweep.plan.space
    ):  # Such cells do not compete once the folds are joined.
        return []
    if math.isclose(min(chances), max(chances), rel_tol=_SAME_CHANCE):
        return []
    return [
        f"The trials did not all face the same problem: chance ranges from {min(chances):.3g} to "
        f"{max(chances):.3g}. The winner may only have had the easiest one."
    ]


def _find_idle(study: Study) -> dict[str, str]:
    """The factors that had no effect, each with its sentence. Several may share one."""
    if len(study.factors) > 1 and len(set(study.objectives)) == 1:
        names = ", ".join(factor.name for factor in study.factors)
        sentence = f"Varying {names} changed nothing: the objective is always {study.objectives[0]:.3f}."
        return {study.factors[0].name: sentence}
    found = {}
    for factor in study.factors:
        twins = defaultdict(list)
        for trial in study.trials:
            if trial.status == "finished":
                others = tuple(item for item in sorted(trial.settings.items()) if item[0] != factor.name)
                twins[others].append(trial)
        compared = [alike for alike in twins.values() if len({t.settings[factor.name] for t in alike}) > 1]
        if compared and all(len({trial.objective for trial in alike}) == 1 for alike in compared):
            found[factor.name] = (
                f"Varying {factor.name} changed nothing: trials that differ only in it "
                "have the same objective."
            )
        elif study.importance.get(factor.name, 1) < _NEGLIGIBLE and not study.is_importance_noisy:
            found[factor.name] = (
                f"Varying {factor.name} changed next to nothing: it explains under {_NEGLIGIBLE:.0%} "
                "of the differences between trials."
            )
    return found


def _check_edges(study: Study, factors: list[Factor]) -> list[str]:
    found = [
        f"{factor.name} = {format_value(factor.values[0])} ({describe_dimension(factor.offered)})"
        for factor in factors
        if _is_on_edge(study, factor)
    ]
    if not found:
        return []
    subject = (
        "value lies on the edge of its range" if len(found) == 1 else "values lie on the edge of their ranges"
    )
    return [f"The best {subject}, so a wider range may do better: {'; '.join(found)}."]


def _is_on_edge(study: Study, factor: Factor) -> bool:
    """Of two values one is always an edge, so it takes three. A tie with an inner value does not count."""
    best = factor.values[0]
    if not factor.is_ordered or best is None or len(set(factor.values)) < 3:
        return False
    margin = _EDGE if isinstance(factor.offered, Range) else 0
    tied = (
        v for v, score in zip(factor.values, study.objectives, strict=True) if score == study.objectives[0]
    )
    if any(margin < factor.place(value) < 1 - margin for value in tied):
        return False
    chances = _list_chances(study.results)
    alike = [math.isclose(chance, chances[0], rel_tol=_SAME_CHANCE) for chance in chances]
    same_problem = set(compress(factor.values, alike))
    end = factor.ends[factor.place(best) > 0.5]
    return len(same_problem) > 1 and end not in _find_limits(study.results.sweep.plan.task, factor.name)


def _find_limits(task: str, name: str) -> list[float]:
    """The least and the most that a setting takes, as far as this installation knows."""
    try:
        field = load_task(task).settings.model_fields[name]
    except (UserError, KeyError):
        return []
    return [getattr(rule, key) for rule in field.metadata for key in ("ge", "le") if hasattr(rule, key)]
