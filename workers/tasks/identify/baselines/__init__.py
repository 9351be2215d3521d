"""The baselines of identification, on the same beats and split as the HTM.

Each one's choices and scores are computed once, and kept in the store for later trials.
"""

from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

from workers.tasks.core.cache import CachedResult, compute_once, find_cached, keep
from workers.tasks.core.rivals import Choice, Rival, choose_best, find_own_rivals
from workers.tasks.dataset import Dataset
from workers.tasks.identify.baselines.cohort import Cohort, select_for_scoring, select_for_tuning
from workers.tasks.identify.baselines.estimators import tally_estimator, try_estimator
from workers.tasks.identify.baselines.inputs import AT_125_HZ, AT_250_HZ, OFFERED, describe_inputs
from workers.tasks.identify.baselines.matchers import Matcher, tally_matchers
from workers.tasks.identify.baselines.tuning import TUNED, try_matchers
from workers.tasks.identify.protocols import IdentifySplit
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.tally import ProbeTally
from workers.tasks.shards import Shards

VERSION = 1  # Raise it when a change in this package, or in how probes are tallied, changes a number.

FIXED = {
    # Distances at 125 Hz find the same neighbours as at 250 Hz, at half the cost.
    "nearest_neighbour": Matcher("nearest", AT_125_HZ),
    "lda": Matcher("mean", AT_250_HZ, shrinkage=1e-4),
    "lda_unshrunk": Matcher("mean", AT_250_HZ, shrinkage=1e-10),
}
_FULL_RANK = "_full_rank"
BUILT_IN = (*FIXED, *TUNED, *(name + _FULL_RANK for name in TUNED))


def describe_baselines(settings: IdentifySettings, data: Dataset, split: IdentifySplit) -> dict[str, Any]:
    """Return what each tuned baseline chose, and its top-1 on the probes that it chose by."""
    cohort = select_for_tuning(data, split)
    choices = _choose(settings, cohort, None)
    for rival in find_own_rivals(settings, BUILT_IN):
        choices |= _choose(settings, cohort, rival)
    return {name: choice.parameters | {"tuning_top1": choice.score} for name, choice in choices.items()}


def tally_baselines(
    settings: IdentifySettings,
    data: Dataset,
    split: IdentifySplit,
    shards: Shards,
    test: tuple[Dataset, IdentifySplit] | None = None,
) -> dict[str, ProbeTally]:
    """Score every baseline. This replaces the shards, unless the store has all the scores already.

    With `test`, they learn and choose on `data` as without it, and that cohort is enrolled and probed.
    """
    first = select_for_scoring(data, split, settings.baseline_subjects)
    scored = select_for_scoring(*test, settings.baseline_subjects) if test else first
    choices = describe_baselines(settings, data, split)
    tuned = {name: Matcher(*(choices[name][field.name] for field in fields(Matcher))) for name in TUNED}
    if test:
        # A small first cohort allows only a low rank, which could starve a baseline on a larger second one.
        capped = [name for name in TUNED if choices[name]["rank"] >= len(split.names) - 1]
        tuned |= {name + _FULL_RANK: replace(tuned[name], rank=None) for name in capped}
    tallies = _recall_matchers(settings, FIXED | tuned, first, scored, shards)
    for rival in find_own_rivals(settings, BUILT_IN):
        tallies[rival.name] = tally_classifier(settings, data, split, rival, test)
    return tallies


def tally_classifier(
    settings: IdentifySettings,
    data: Dataset,
    split: IdentifySplit,
    rival: Rival,
    test: tuple[Dataset, IdentifySplit] | None = None,
) -> ProbeTally:
    """Score one scikit-learn classifier, as `tally_baselines` does."""
    scored = select_for_scoring(*(test or (data, split)), settings.baseline_subjects)
    choice = _choose(settings, select_for_tuning(data, split), rival)[rival.name].parameters

    def score() -> CachedResult:
        return CachedResult(arrays=vars(tally_estimator(settings, rival, choice, scored)))

    recipe = _write_recipe(settings, choice | {"rival": rival.recipe}, scored, scored)
    return ProbeTally(**compute_once(scored.data, recipe, score).arrays)


def _choose(settings: IdentifySettings, cohort: Cohort, rival: Rival | None) -> dict[str, Choice]:
    """Tune this classifier, or with None the two tuned matchers, which share their work."""
    recipe = {
        "tuning": [VERSION, rival and rival.recipe],
        "cohort": cohort.key,
        "inputs": describe_inputs(settings, OFFERED),
    }
    if rival is None:
        return choose_best(cohort.data, recipe, partial(try_matchers, settings, cohort))
    return choose_best(cohort.data, recipe, partial(try_estimator, settings, rival, cohort))


def _recall_matchers(
    settings: IdentifySettings, matchers: dict[str, Matcher], first: Cohort, scored: Cohort, shards: Shards
) -> dict[str, ProbeTally]:
    """Take the tallies from the store, and compute those that it lacks in one go."""
    recipes = {name: _write_recipe(settings, asdict(one), first, scored) for name, one in matchers.items()}
    found = {name: find_cached(first.data, recipe) for name, recipe in recipes.items()}
    tallies = {name: ProbeTally(**kept.arrays) for name, kept in found.items() if kept}
    if missing := {name: matcher for name, matcher in matchers.items() if name not in tallies}:
        for name, tally in tally_matchers(settings, missing, first, scored, shards).items():
            keep(first.data, recipes[name], CachedResult(arrays=vars(tally)))
            tallies[name] = tally
    return {name: tallies[name] for name in matchers}


def _write_recipe(
    settings: IdentifySettings, baseline: dict[str, Any], first: Cohort, scored: Cohort
) -> dict[str, Any]:
    """Return all that a baseline's tally depends on. The shards matter since each draws its own copies."""
    return {
        "tally": [VERSION, *(field.name for field in fields(ProbeTally))],
        "baseline": baseline,
        "cohorts": [first.key, scored.key],
        "inputs": describe_inputs(settings, [baseline["inputs"]]),
        "settings": [settings.shards, settings.shortlist, settings.vote_beats],
    }
